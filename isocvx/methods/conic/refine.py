"""From a conic solver's answer to one that is right in every block's own digits."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.optimize import linprog

from isocvx.expressions import affine
from isocvx.expressions.program import Point, Program, Tangents
from isocvx.kkt.check import Checked
from isocvx.kkt.search import certify, faces
from isocvx.kkt.search.system import System
from isocvx.losses import Squared
from isocvx.methods import partition
from isocvx.methods.conic import path, remainder
from isocvx.methods.conic.polish import polished
from isocvx.methods.method import Options
from isocvx.problem.problem import Problem
from isocvx.support.errors import InputError
from isocvx.support.types import Floats

CLOSENESS = (1e-7, 1e-5, 1e-3)  # how near a row must be to count as tight, in spreads of x


def refined(problem: Problem, x: Floats, tol: float) -> Checked:
    """A certificate that passes; or, if none is found, one for ``x`` as it is."""
    found = (_general if problem.is_general else _plain)(problem, x, tol)
    return found or unrefined(problem, x, tol)


def unrefined(problem: Problem, x: Floats, tol: float) -> Checked:
    if not problem.is_general:
        return certify(problem, x, tol)
    with np.errstate(all="ignore"):
        system = System(problem, problem.statement.program)
        point = system.start(x)
        checked = system.checked(point, np.zeros(point.duals.size, bool), tol)
    return remainder.doubted(problem, checked)


def _spread(x: Floats) -> float:
    return float(np.ptp(x) or np.abs(x).max())


def minimize(
    problem: Problem, program: Program, x: Floats, tol: float, is_near: bool = True
) -> Checked | None:
    """The certified optimum of a program under the problem's order and bounds, from ``x``."""
    system, starts = System(problem, program), []
    for start in _starts(problem, x):
        with np.errstate(all="ignore"):
            starts.append(point := system.start(start))
            active = faces.near_rows(system, point, CLOSENESS[0] * _spread(x) * (start is x))
        found = faces.settle(system, point, active, tol) if is_near else None
        if found or (start is x and (found := _from_a_vertex(system, point, tol))):
            return found
    return next(filter(None, (path.follow(system, point, tol) for point in starts)), None)


def _from_a_vertex(system: System, start: Point, tol: float) -> Checked | None:
    """For a linear program, the simplex method names the active rows."""
    program = system.program
    if program.weights.nnz:
        return None
    rows, matrix = Tangents(program, start).rows, program.linear[:, 1:]
    sizes = abs(matrix).max(axis=1).toarray().ravel()
    sizes = np.where(sizes > 0, sizes, 1.0)
    rows, matrix, is_equality = rows / sizes, affine.times(1 / sizes, matrix), program.is_equality
    unit = (
        np.where(is_equality, np.abs(rows), rows)[1:].max(initial=0.0) or np.abs(rows).max() or 1.0
    )
    if not (np.isfinite(rows).all() and np.isfinite(matrix.data).all()):
        return None
    masks = system.is_inequality, is_equality
    stated = [part for mask in masks for part in (matrix[mask], -rows[mask] / unit)]
    result = linprog(matrix[[0]].toarray().ravel(), *stated, bounds=(None, None), method="highs-ds")
    if result.status != 0:
        return None
    duals = start.duals.copy()
    for mask, found in zip(masks, (result.ineqlin, result.eqlin), strict=True):
        duals[mask] = -found.marginals * sizes[0] / sizes[mask]
    active = is_equality.copy()
    active[system.is_inequality] = result.ineqlin.residual <= 1e-9
    return faces.settle(
        system, Point(start.z + np.r_[0, unit * result.x], start.touch, duals), active, tol, 4
    )


def _starts(problem: Problem, x: Floats) -> Iterator[Floats]:
    """The fit without the design and the model is right on every scale, and is the answer if they are idle."""
    yield x
    plain = replace(
        problem,
        design=None,
        model=None,
        loss=Squared() if problem.loss.traits.quadratic_form else problem.loss,
    )
    if problem.is_general and partition.METHOD.refusal(plain, Options()) is None:
        with suppress(InputError):
            yield partition.run(plain, Options()).x


def _general(problem: Problem, x: Floats, tol: float) -> Checked | None:
    statement = problem.statement
    if statement.remainder.names:
        return remainder.settle(problem, x, lambda program, x: minimize(problem, program, x, tol))
    return minimize(problem, statement.program, x, tol)


def _plain(problem: Problem, x: Floats, tol: float) -> Checked | None:
    """Where a formula gives the subgradients, the certificate rests on it."""

    def by_blocks(x: Floats, slacks: list[Floats | float]) -> Checked | None:
        fits = (polished(problem, x, slack) for slack in slacks) if problem.is_separable else [x]
        return next((c for fit in fits if (c := certify(problem, fit, tol)).ok), None)

    if found := by_blocks(x, [closeness * _spread(x) for closeness in CLOSENESS]):
        return found
    twin = replace(problem, loss=Squared()) if problem.loss.traits.fits_mean else problem
    twin = replace(twin, lower=problem.box[0], upper=problem.box[1])
    if twin.statement.remainder.names:
        return by_blocks(x, [0.0])
    better = minimize(twin, twin.statement.program, x, tol)
    return by_blocks(x if better is None else better.x, [0.0])
