"""Find a conflict in each infeasible public program, and hold it against HiGHS.

``python benchmarks/diagnoses.py PATH...`` takes files and folders, as public.py does. Each line has
the time of ``iso.diagnose`` with its conflict, over that of one plain solve by Clarabel. It also
has what HiGHS says of the conflict, and of the conflict without each of its entries in turn.
"""

import sys
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
from harness import best, spell
from public_files import INFINITE, Program, files_in, read
from scipy import sparse
from scipy.optimize import linprog

import isocvx as iso

STATUS = {0: "feasible", 2: "infeasible"}


def by_highs(program: Program, conflict: Any) -> tuple[str, Counter[str]]:
    is_fixed = program.lower == program.upper
    kinds = (
        (is_fixed, 1, program.upper),
        (~is_fixed & (program.lower > -INFINITE), -1, program.lower),
        (~is_fixed & (program.upper < INFINITE), 1, program.upper),
    )
    stated = [kind for kind in kinds if kind[0].any()]
    picks = [(np.flatnonzero(stated[k][0])[own], *stated[k][1:]) for k, own in conflict.items()]
    matrix = sparse.vstack([way * program.rows[own] for own, way, _ in picks], format="csr")
    limit = np.concatenate([way * limits[own] for own, way, limits in picks])
    is_equality = np.concatenate([is_fixed[own] for own, _, _ in picks])

    def status(kept: np.ndarray) -> str:
        parts = kept & ~is_equality, kept & is_equality
        rows = [side for own in parts for side in (matrix[own], limit[own])]
        found = linprog(np.zeros(matrix.shape[1]), *rows, bounds=(None, None))
        return STATUS.get(found.status, "undecided")

    return status(np.ones(limit.size, bool)), Counter(map(status, ~np.eye(limit.size, dtype=bool)))


def main(paths: list[str]) -> None:
    warnings.simplefilter("ignore")
    for path in (file for given in paths for file in files_in(Path(given))):
        program = read(path)
        if (found := iso.diagnose(program.stated())).status != "infeasible":
            continue
        ours, theirs = best(
            lambda own=program: iso.diagnose(own.stated()).conflict,
            lambda own=program: own.stated().solve("CLARABEL"),
        )
        whole, others = by_highs(program, found.conflict)
        print(
            f"{path.name:18} {others.total():4} entries in {spell(ours):8} {ours / theirs:5.1f}x  "
            f"irreducible: {found.is_irreducible}; HiGHS: {whole}, and without one {dict(others)}"
        )


if __name__ == "__main__":
    main(sys.argv[1:])
