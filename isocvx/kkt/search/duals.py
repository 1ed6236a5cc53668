"""The duals of a program, for an optimum whose multipliers on the order's edges are known."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from isocvx.expressions.affine import Matrix
from isocvx.expressions.program import Linearization
from isocvx.kkt.check import Checked
from isocvx.kkt.search import faces
from isocvx.kkt.search.linear import Factors
from isocvx.kkt.search.system import System
from isocvx.problem.problem import Problem
from isocvx.support.types import Bools, Floats


def completed(problem: Problem, x: Floats, intake: Floats, tol: float) -> Checked | None:
    """A certificate that passes, if one is found. ``intake`` is what the edges add up to."""
    system = System(problem, problem.statement.program)
    point = system.start(x)
    at, active = Linearization(system.program, point), faces.near_rows(system, point, 0.0)
    active[system.edges] = problem.structure.tight(x)
    is_unknown = active.copy()
    is_unknown[system.edges] = False
    target = np.pad(intake, (0, point.z.size - 1 - x.size)) - at.gradient[1:]
    for found in _solutions(
        at.jacobian[is_unknown][:, 1:], target, system.is_inequality[is_unknown]
    ):
        point.duals[is_unknown] = found * (np.abs(found) > 1e-14 * np.abs(found).max(initial=0.0))
        if (checked := system.checked(point, active, tol)).ok:
            return checked
        point.duals[system.edges] = checked.certificate.multipliers.flow
        if settled := faces.settle(system, point, active, tol, rounds=3):
            return settled
    return None


def _solutions(jacobian: Matrix, target: Floats, is_signed: Bools) -> Iterator[Floats]:
    """Of ``duals @ jacobian = target``: the shortest, and if its signs are wrong, a vertex."""
    gram = (jacobian.T @ jacobian + sparse.eye_array(target.size) * 1e-300).tocsr()
    sizes = np.maximum(gram.diagonal(), 1e-100)
    with suppress(RuntimeError):
        shortest = jacobian @ Factors(gram, 1e-10 * sizes, sizes).solve(target)
        if np.all(shortest[is_signed] >= -1e-14 * np.abs(shortest).max(initial=0.0)):
            yield shortest
            return
    unit = np.abs(target).max() or 1.0
    bounds = np.column_stack([np.where(is_signed, 0, -np.inf), np.full(is_signed.size, np.inf)])
    result = linprog(np.zeros(is_signed.size), A_eq=jacobian.T, b_eq=target / unit, bounds=bounds)
    if result.status == 0:
        yield unit * result.x
