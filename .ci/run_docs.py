"""Run the Python in Markdown pages and example scripts, with skboot's warnings as errors.

A page's ``python`` blocks share one namespace. A ``text`` block that follows one
directly must be what it prints. A block that cannot run alone is marked ``py``.
"""

import contextlib
import io
import re
import runpy
import sys
import warnings
from pathlib import Path

from skboot.exceptions import SkbootWarning

BLOCK = re.compile(r"^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.M | re.S)


def run_page(path: Path) -> None:
    namespace: dict[str, object] = {"__name__": "__main__"}
    for code, expected in BLOCK.findall(path.read_text(encoding="utf-8")):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(code, str(path), "exec"), namespace)
        if expected and printed.getvalue().split() != expected.split():
            sys.exit(f"{path} shows\n{expected}\nbut its code prints\n{printed.getvalue()}")


if __name__ == "__main__":
    warnings.simplefilter("error", SkbootWarning)
    for path in map(Path, sys.argv[1:]):
        if path.suffix == ".md":
            run_page(path)
        else:
            with contextlib.redirect_stdout(io.StringIO()):
                runpy.run_path(str(path), run_name="__main__")
        print(f"ran {path}")
