"""Print pip constraints for the oldest declared version of each dependency."""

import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
for requirement in (*project["dependencies"], *project["optional-dependencies"]["plot"]):
    print(requirement.replace(">=", "=="))
# The tests use these. Later versions need NumPy 2, or a later scikit-learn.
print("pyarrow<18\npolars<1.33")
