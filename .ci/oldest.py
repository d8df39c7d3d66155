"""Print pip constraints for the oldest declared series of each dependency."""

import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
for requirement in (*project["dependencies"], *project["optional-dependencies"]["plot"]):
    name, floor = requirement.split(">=")
    print(f"{name}=={floor}.0")
