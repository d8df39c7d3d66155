"""Run the Python in Markdown pages and example scripts, with skboot's warnings as errors.

A page's ``python`` blocks share one namespace. A ``text`` block that follows one directly
must be what it prints, and a picture that follows is what it draws. With --update, both are
written afresh. A block that cannot run alone is marked ``py``.
"""

import contextlib
import io
import re
import runpy
import sys
import warnings
from pathlib import Path

from skboot.exceptions import SkbootWarning

BLOCK = re.compile(
    r"^```python\n(?P<code>.*?)^```\n"
    r"(?:\n```text\n(?P<text>.*?)^```\n)?"
    r"(?:\n!\[[^]]*\]\((?P<picture>[^)]*)\))?",
    re.M | re.S,
)


def run_page(path: Path, update: bool) -> None:
    namespace: dict[str, object] = {"__name__": "__main__"}

    def run(block: re.Match[str]) -> str:
        with contextlib.redirect_stdout(io.StringIO()) as stream:
            exec(compile(block["code"], str(path), "exec"), namespace)
        printed, shown = stream.getvalue(), block["text"]
        if pyplot := sys.modules.get("matplotlib.pyplot"):
            if update and block["picture"] and pyplot.get_fignums():
                pyplot.savefig(path.parent / block["picture"], dpi=100)
            pyplot.close("all")
        if not shown or printed.split() == shown.split():
            return block[0]
        if not update:
            sys.exit(f"{path} shows\n{shown}\nbut its code prints\n{printed}")
        lines = "".join(line.rstrip() + "\n" for line in printed.splitlines())
        return block[0].replace(f"```text\n{shown}", f"```text\n{lines}")

    page = BLOCK.sub(run, path.read_text(encoding="utf-8"))
    if update:
        path.write_text(page, encoding="utf-8")


if __name__ == "__main__":
    warnings.simplefilter("error", SkbootWarning)
    for path in (Path(name) for name in sys.argv[1:] if name != "--update"):
        if path.suffix == ".md":
            run_page(path, "--update" in sys.argv)
        else:
            with contextlib.redirect_stdout(io.StringIO()):
                runpy.run_path(str(path), run_name="__main__")
        print(f"ran {path}")
