"""Ask a conic solver about a program as it is stated, and then in units taken from its answer."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from isocvx.expressions.program import Program, point_at
from isocvx.kkt.search.faces import Iterate
from isocvx.methods.conic import solvers
from isocvx.methods.conic.form import ConicForm
from isocvx.methods.conic.scaling import Frame, frame_around
from isocvx.methods.method import Options
from isocvx.support.types import Floats

MODELS = 60  # the most quadratic stand-ins, one after another, for a loss that is written in NumPy
Attempt = tuple[solvers.Outcome, Iterate | None]


def attempts(
    program: Program, n: int, options: Options, guess: Floats | None = None
) -> Iterator[Attempt]:
    """``n`` counts the points. A loss in NumPy needs a ``guess`` at them, for its first model."""
    solver, budget = options.solver or "CLARABEL", options.budget
    frame = None if guess is None else frame_around(program, guess, point_at(program, guess))
    for settings in solvers.SETTINGS.get(solver, [{}, {}]):
        if budget.is_spent:
            return
        work = budget.work
        for _ in range(1 if guess is None else MODELS):
            budget.work = work  # the models of one loss count as one solve
            outcome, start = _run(ConicForm(program, frame), solver, settings, options)
            if guess is None or start is None or start.is_ray or budget.is_at_users_limit:
                break
            if frame and _is_settled(frame, start):
                break
            frame = frame_around(program, start.point.z[1 : n + 1], start.point)
        yield outcome, start
        if not budget.covers_another_solve:
            return
        if start and not start.is_ray and (not frame or outcome.has_solved):
            frame = frame_around(program, start.point.z[1 : n + 1], start.point)
        elif frame is None:  # with no answer to go by, the data give the units
            reach = program.longest if outcome.claim == "unbounded" else 0.0  # a far bound's
            frame = frame_around(program, np.zeros(n), least=reach)


def _run(form: ConicForm, solver: str, settings: dict[str, Any], options: Options) -> Attempt:
    settings = solvers.limited(solver, settings | dict(options.settings), options.budget)
    outcome = solvers.run(form, solver, settings)
    options.budget.spend_on_solve(form.size, outcome.iterations)
    if outcome.u is None or outcome.y is None or not np.isfinite(np.r_[outcome.u, outcome.y]).all():
        return outcome, None
    return outcome, form.invert(outcome.u, outcome.y, outcome.claim == "infeasible")


def _is_settled(frame: Frame, start: Iterate) -> bool:
    return bool(np.all(np.abs(start.point.z - frame.origin.z) <= 1e-5 * frame.units))
