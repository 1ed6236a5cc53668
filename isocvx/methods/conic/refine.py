"""From a conic solver's answer to one that is right in every block's own digits."""

import itertools
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from isocvx.expressions.program import Point
from isocvx.kkt.check import TOL, Checked
from isocvx.kkt.search import certify, faces
from isocvx.kkt.search.system import System
from isocvx.losses import Squared
from isocvx.methods import partition
from isocvx.methods.conic import path
from isocvx.methods.conic.form import Start
from isocvx.methods.conic.polish import polished
from isocvx.methods.conic.scaling import first_frame
from isocvx.methods.method import Options
from isocvx.problem.problem import Problem
from isocvx.support.errors import InputError
from isocvx.support.types import Floats

CLOSENESS = (1e-7, 1e-5, 1e-3)  # how near a row must be to count as tight, in spreads of x


def refined(problem: Problem, system: System, start: Start | None) -> Checked:
    """A certificate that passes; or, if none is found, one for the solver's answer as it is."""
    x = (first_frame(system).origin if start is None else start.point).z[1 : problem.n + 1]
    x = problem.made_feasible(np.exp(x) if problem.loss.traits.logarithmic else x)
    if not problem.is_general:
        return _plain(problem, system, start, x) or certify(problem, x, TOL)
    if found := minimize(system, start, x):
        return found
    return (
        unrefined(problem, x)
        if start is None
        else system.checked(start.point, system.program.is_equality, TOL)
    )


def unrefined(problem: Problem, x: Floats) -> Checked:
    if not problem.is_general:
        return certify(problem, x, TOL)
    system = System(problem, problem.statement.program)
    return system.checked(system.start(x), system.program.is_equality, TOL)


def _spread(x: Floats) -> float:
    return float(np.ptp(x) or np.abs(x).max())


def minimize(system: System, start: Start | None, x: Floats) -> Checked | None:
    """Newton's method from a solver's answer, or else from ``x``; and then the central path."""
    if start is None:
        start = _start_at(system, x, CLOSENESS[0] * _spread(x))
    starts = []
    for point, active in itertools.chain([start], _without_the_model(system)):
        if found := faces.settle(system, point, active, TOL):
            return found
        starts.append(Point(*map(np.copy, point)))
    if system.program.is_cone_row.any():
        return None
    return next(filter(None, (path.follow(system, point, TOL) for point in starts)), None)


def _start_at(system: System, x: Floats, reach: float) -> Start:
    return Start(point := system.start(x), faces.near_rows(system, point, reach))


def _without_the_model(system: System) -> Iterator[Start]:
    """That fit is right on every scale, and is the answer if the design and the model are
    inactive."""
    problem = system.problem
    loss = Squared() if problem.loss.traits.quadratic_form else problem.loss
    plain = replace(problem, design=None, model=None, loss=loss)
    if problem.is_general and partition.METHOD.refusal(plain, Options()) is None:
        with suppress(InputError):
            yield _start_at(system, partition.run(plain, Options()).x, 0.0)


def _plain(problem: Problem, system: System, start: Start | None, x: Floats) -> Checked | None:
    """Where a formula gives the subgradients, the certificate rests on it."""

    def by_blocks(x: Floats, slacks: list[Floats | float]) -> Checked | None:
        fits = (polished(problem, x, slack) for slack in slacks) if problem.is_separable else [x]
        return next((c for fit in fits if (c := certify(problem, fit, TOL)).ok), None)

    if found := by_blocks(x, [closeness * _spread(x) for closeness in CLOSENESS]):
        return found
    if problem.loss.traits.fits_mean and not problem.loss.traits.of_residual:
        twin = replace(problem, loss=Squared(), lower=problem.box[0], upper=problem.box[1])
        system, start = System(twin, twin.statement.program), None
    better = minimize(system, start, x)
    return by_blocks(x if better is None else better.x, [0.0])
