"""Ask a conic solver about a program, and ask again in other units if its answer does not do."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from isocvx.kkt.search.system import System
from isocvx.methods.conic import solvers
from isocvx.methods.conic.form import ConicForm, Start
from isocvx.methods.conic.scaling import first_frame, frame_around
from isocvx.support.errors import InputError

ANSWERS = 2  # to one program that are worth refining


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
            outcome, start = solvers.run(form, name, options | own), None
            if outcome.u is not None and outcome.y is not None and np.isfinite(outcome.u).all():
                start = form.invert(outcome.u, outcome.y)
            yield outcome, start
            if start is not None:
                if (answers := answers + (outcome.status != "solver_error")) == ANSWERS:
                    return
                frame, form = frame_around(system, start.point, frame), None
