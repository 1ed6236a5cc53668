"""Which problems have a proof about their own numbers, and in what form the proof takes them."""

import numpy as np

from isocvx.kkt.check import Checked, restatement
from isocvx.kkt.proof import bounds, files
from isocvx.problem.problem import Problem
from isocvx.support.display import brief
from isocvx.support.errors import InputError
from isocvx.support.types import Floats


def proved_bounds(x: Floats, best: Checked) -> tuple[float | None, float | None]:
    """The distance and the duality gap of ``x``, if ``best`` has passed the check."""
    if not best.problem.loss.traits.convex:
        return None, None
    if not (best.ok and x.size):
        return (0.0, 0.0) if best.ok else (None, None)
    with np.errstate(all="ignore"):
        if not (best.problem.model or best.problem.design):
            return bounds.proved(best.problem, x, best.certificate)
        try:  # its multipliers belong to the model, so they give no gap
            return bounds.proved(_without_model(best.problem, best.x), x, best.certificate)[0], None
        except InputError:
            return None, None


def certificate(stated: Problem, x: Floats) -> str:
    """The text of the file. Raises InputError for what it does not cover."""
    stated.loss.require_convex("save_certificate()")
    with np.errstate(all="ignore"):
        if not stated.is_general:
            return files.certificate(stated, x)
        problem = _without_model(stated, x)
        if not _has_one_term_each(stated):
            raise files.refuse("a model in which one point has several terms")
        return files.certificate(problem, x)


def _without_model(stated: Problem, x: Floats) -> Problem:
    """As terms of points and of differences, whichever method solved it."""
    from isocvx.reductions.recognition import reading_of, restated  # it loads SciPy

    model = stated.model
    if stated.n == 0:
        raise files.refuse("a model with no points")
    if stated.design:
        raise files.refuse("design=")
    if model and "reading" not in vars(model) and model.has_parameters:
        raise files.refuse("a model whose parameters may have changed since a conic solver read it")
    if (reading := reading_of(stated)).obstacles:
        raise files.refuse(brief(reading.obstacles[0]))
    if others := [r.source for r in reading.rows] + [s.source for s in reading.shapes]:
        raise files.refuse(f"constraints[{others[0].name!r}], which is on no difference")
    if reading.mapped:
        raise files.refuse(
            "a term of several points that is neither a square nor a hinge of a difference"
        )
    problem = restated(stated, reading)
    if model and restatement.fault(stated, problem, x, model.cost(x)).residual:
        raise files.refuse("a model that has changed, overflows or was misread")
    return problem


def _has_one_term_each(stated: Problem) -> bool:
    """Several terms of a point are merged in floats, and would no longer be the user's numbers."""
    from isocvx.reductions.recognition import reading_of

    reading = reading_of(stated)
    counts = np.full(stated.n, int(stated.is_separable or reading.quadratic is not None))
    for points in [s.points for s in reading.squares] + [c.points for c in reading.curves]:
        np.add.at(counts, points, 1)
    return counts.max(initial=0) <= 1 and not (reading.quadratic and stated.is_separable)
