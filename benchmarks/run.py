"""Time every job, and rewrite the table in docs/benchmarks.md.

With names of suites as arguments, such as ``grids points``, it prints only those.
"""

import os
import platform
import sys
from importlib.metadata import version
from pathlib import Path

import chains
import curves
import models
import orders
import problems
import tools
from harness import HEADER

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


def main(names: list[str]) -> None:
    suites = {
        suite.__name__: suite
        for module in (chains, orders, models, problems, curves, tools)
        for suite in module.SUITES
    }
    if unknown := set(names) - set(suites):
        sys.exit(f"There is no suite {', '.join(unknown)}; choose from {', '.join(suites)}.")
    lines = ["| " + " | ".join(HEADER) + " |", "|---" * len(HEADER) + "|"]
    for name in names or suites:
        for row in suites[name]():
            lines.append("| " + " | ".join(row) + " |")
            print(lines[-1], flush=True)
    if not names:
        introduction = PAGE.read_text().split(MARK)[0]
        PAGE.write_text("\n".join([introduction + MARK, "", machine(), "", *lines, ""]))


if __name__ == "__main__":
    main(sys.argv[1:])
