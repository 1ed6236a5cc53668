"""Redraw the manual's pictures by running the code on its pages.

A block of Python gets the picture that follows it, or follows its printed output.
"""

import contextlib
import io
import os
import re
import tempfile
from pathlib import Path

import matplotlib
from matplotlib import pyplot

FOLDER = Path(__file__).resolve().parent
BLOCK = re.compile(r"```python\n(.*?)```(?:\n\n```text\n.*?```)?(?:\n\n!\[[^]]*\]\((.*?)\))?", re.S)


def redraw(page: Path) -> None:
    names: dict[str, object] = {}
    for code, picture in BLOCK.findall(page.read_text(encoding="utf-8")):
        with contextlib.redirect_stdout(io.StringIO()):
            exec(code, names)
        if picture:
            pyplot.savefig(page.parent / picture, dpi=100)
        pyplot.close("all")


if __name__ == "__main__":
    matplotlib.use("Agg")
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        for path in sorted([*FOLDER.glob("*.md"), *FOLDER.glob("course/*.md")]):
            if "figures/" in path.read_text(encoding="utf-8"):
                redraw(path)
        os.chdir(FOLDER)
