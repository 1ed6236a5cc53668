"""Ask a conic solver about a program as it is stated, and then in units taken from its answer."""

from collections.abc import Iterator

import numpy as np

from isocvx.expressions.curves import Given
from isocvx.expressions.program import Program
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
    solver, frame = options.solver or "CLARABEL", None
    if guess is not None:
        frame = frame_around(program, guess, program_start := None or _start(program, guess))
    is_modelled = any(isinstance(curve, Given) for _, curve in program.curves) and frame
    for settings in solvers.SETTINGS.get(solver, [{}, {}]):
        for _ in range(MODELS if is_modelled else 1):
            outcome, start = _run(ConicForm(program, frame), solver, settings, options)
            if start is None or start.is_ray or not frame or _is_settled(frame, start) or options.budget.is_spent:
                break
            if is_modelled:
                frame = frame_around(program, start.point.z[1 : n + 1], start.point)
        yield outcome, start
        if options.budget.is_spent:
            return
        if start is not None and not start.is_ray:
            frame = frame_around(program, start.point.z[1 : n + 1], start.point)
        elif frame is None:
            frame = frame_around(program, np.zeros(n))


def _start(program, guess):
    from isocvx.expressions.program import point_at
    return point_at(program, guess)


def _run(form: ConicForm, solver: str, settings: dict, options: Options) -> Attempt:
    settings = solvers.limited(solver, settings | dict(options.settings), options.budget)
    outcome = solvers.run(form, solver, settings)
    import os
    if os.environ.get("DBG"): print(outcome.status, outcome.iterations, form._frame and form._frame.units[1], form._unit)
    options.budget.spend(max(outcome.iterations, 1))
    if outcome.u is None or outcome.y is None or not np.isfinite(outcome.u).all():
        return outcome, None
    return outcome, form.invert(outcome.u, outcome.y, outcome.claim == "infeasible")


def _is_settled(frame: Frame, start: Iterate) -> bool:
    return bool(np.all(np.abs(start.point.z - frame.origin.z) <= 1e-5 * frame.units))
