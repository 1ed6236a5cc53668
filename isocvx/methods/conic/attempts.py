"""Ask a conic solver about a program, and ask again in other units if its answer does not do."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from isocvx.kkt.search.system import System
from isocvx.methods.conic import solvers
from isocvx.methods.conic.form import ConicForm, Start
from isocvx.methods.conic.scaling import Frame, first_frame, frame_around
from isocvx.support.errors import InputError

ANSWERS = 2  # to one program that are worth refining
MODELS = 60  # the most quadratic stand-ins, one after another, for a loss that is written in NumPy


def attempts(
    system: System, solver: str | None, settings: Mapping[str, Any] | None = None
) -> Iterator[tuple[solvers.Outcome, Start | None]]:
    """With each solver and setting in turn."""
    frame, form, answers = first_frame(system), None, 0
    for name in [solver] if solver else ["CLARABEL", "ECOS"]:
        for options in solvers.SETTINGS.get(name, [{}]):
            form = form or ConicForm(system.program, frame)
            if (reason := solvers.refusal(name, form)) and solver:
                raise InputError(
                    f'solver="{solver}" cannot solve this problem with {system.problem.loss}: '
                    f'{reason}. Use "CLARABEL".'
                )
            if reason:
                return
            own = dict(settings or {}) if name == (solver or "CLARABEL") else {}
            if form.count("exp") and not frame.is_near and name == "CLARABEL":
                options = options | solvers.FOR_EXPONENTIALS
            outcome, start = _run(form, name, options | own)
            for _ in range(0 if system.problem.loss.traits.has_atoms else MODELS):
                if start is None or _is_settled(frame, start):
                    break
                frame = frame_around(system, start.point, frame)
                outcome, start = _run(form := ConicForm(system.program, frame), name, options | own)
            yield outcome, start
            if start is not None:
                if (answers := answers + (outcome.status != "solver_error")) == ANSWERS:
                    return
                frame, form = frame_around(system, start.point, frame), None


def _run(form: ConicForm, name: str, options: Any) -> tuple[solvers.Outcome, Start | None]:
    outcome = solvers.run(form, name, options)
    if outcome.u is None or outcome.y is None or not np.isfinite(outcome.u).all():
        return outcome, None
    return outcome, form.invert(outcome.u, outcome.y)


def _is_settled(frame: Frame, start: Start) -> bool:
    return bool(np.all(np.abs(start.point.z - frame.origin.z) <= 1e-5 * frame.units))
