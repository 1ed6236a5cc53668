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
import numpy as np
from matplotlib import pyplot

import isocvx as iso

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


def overview() -> None:
    random = np.random.default_rng(4)
    figure, axes = pyplot.subplots(1, 3, figsize=(12.5, 3.9), layout="constrained")
    y = np.linspace(0, 5, 40) + 0.7 * random.standard_t(3, 40)
    iso.solve(y, loss=iso.Huber(1.0)).plot(axes[0]).set_title("Huber loss on a chain")
    tree = iso.Order.tree([-1, 0, 0, 1, 1, 2, 2])
    iso.solve([3, 1, 8, 4, 7, 6, 4], tree).plot(axes[1]).set_title("A tree, with its multipliers")
    table = np.add.outer(np.arange(20), np.arange(24)) / 10 + random.normal(size=(20, 24))
    iso.solve(table, iso.Order.grid(table.shape)).plot(axes[2]).set_title("A grid, with its blocks")
    figure.savefig(FOLDER / "overview.png", dpi=90)


if __name__ == "__main__":
    matplotlib.use("Agg")
    overview()
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        for path in sorted([*FOLDER.glob("*.md"), *FOLDER.glob("course/*.md")]):
            if "figures/" in path.read_text(encoding="utf-8"):
                redraw(path)
        os.chdir(FOLDER)
