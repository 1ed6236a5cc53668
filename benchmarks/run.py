"""Time every job, and rewrite the table in docs/benchmarks.md.

With names of suites as arguments, such as ``grids points``, it prints only those. With
``--rows`` and parts of names, such as ``--rows max-cut "peak memory"``, it measures the rows whose
names hold one of them, and keeps the other rows of the table.
"""

import os
import platform
import sys
from importlib.metadata import version
from pathlib import Path

import chains
import curves
import general
import models
import orders
import problems
import robust
import tools
from harness import CHOSEN, HEADER, Row, is_chosen

PAGE = Path(__file__).parents[1] / "docs" / "benchmarks.md"
MARK = "<!-- benchmarks/run.py writes everything below this line. -->"


def machine() -> str:
    info = Path("/proc/cpuinfo")
    names = (
        [line for line in info.read_text().splitlines() if "model name" in line]
        if info.exists()
        else []
    )
    processor = names[0].split(":")[1].strip() if names else platform.machine()
    packages = ("numpy", "scipy", "numba", "cvxpy", "clarabel", "scikit-learn")
    versions = ", ".join(f"{name} {version(name)}" for name in packages)
    python = platform.python_version()
    return f"Measured on {os.cpu_count()} cores of {processor}, with Python {python},\n{versions}."


def spelt(row: Row, old: list[str]) -> str:
    """A row that is not chosen keeps its old line, if it has one. Namesakes take theirs in turn."""
    kept = next((line for line in old if line.startswith(f"| {row.job} |")), "")
    if kept:
        old.remove(kept)
    return "| " + " | ".join(row) + " |" if is_chosen(row.job) else kept


def main(names: list[str]) -> None:
    if names[:1] == ["--rows"] and names[1:]:
        CHOSEN[:], names = names[1:], []
    suites = {
        suite.__name__: suite
        for module in (chains, orders, robust, models, problems, general, curves, tools)
        for suite in module.SUITES
    }
    if unknown := set(names) - set(suites):
        sys.exit(f"There is no suite {', '.join(unknown)}; choose from {', '.join(suites)}.")
    lines = ["| " + " | ".join(HEADER) + " |", "|---" * len(HEADER) + "|"]
    introduction, table = PAGE.read_text().split(MARK)
    old, count = table.splitlines(), 0
    for name in names or suites:
        for row in suites[name]():
            lines += filter(None, [spelt(row, old)])
            if is_chosen(row.job):
                count += 1
                print(lines[-1], flush=True)
    if CHOSEN and not count:
        sys.exit(f"No row has {' or '.join(map(repr, CHOSEN))} in its name.")
    if not names:
        PAGE.write_text("\n".join([introduction + MARK, "", machine(), "", *lines, ""]))


if __name__ == "__main__":
    main(sys.argv[1:])
