"""The facts that set the tolerances of ``verify``. They are the same however a model is stated."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from isocvx.kkt.check.tolerances import Scales
from isocvx.order import Order
from isocvx.pipeline import dispatch
from isocvx.problem.problem import Problem
from isocvx.support.errors import InputError, SolverError
from isocvx.support.floats import bisect
from isocvx.support.types import Floats

FAR = 1e100


def of(problem: Problem, best: Floats) -> Scales:
    """``best`` is an optimum."""
    if not problem.is_general:
        return Scales(problem, problem, _data(problem, best), False)
    from isocvx.reductions.recognition import reading_of, restated  # it loads SciPy

    if problem.loss.traits.expression:  # its y is no part of it
        problem = replace(problem, has_y=False).with_data(np.zeros(problem.n), None)
    reading = reading_of(problem)
    whole = restated(problem, reading)
    separable, coupling = whole.separable_part, whole.coupling
    data = _data(separable, best)
    has_more_cost = not reading.has_whole_cost or bool(coupling and coupling.has_costs)
    if reading.quadratic and data is None:
        data = separable.with_data(reading.quadratic.center, None)
    if has_more_cost and (data is None or data.units.scale == 0):
        data = _unconstrained(problem) or data
    is_coupled = bool(
        reading.obstacles or problem.design or (coupling and not coupling.is_separable)
    )
    return Scales(separable, problem if has_more_cost else separable, data, is_coupled)


def _data(problem: Problem, best: Floats) -> Problem | None:
    """The problem with ``y`` where each term is least, and no weight where it has no minimum."""
    if problem.loss.traits.least_at_y:
        return problem if problem.weight_range[1] > 0 else None
    if not problem.is_separable:
        return None
    terms, y = problem.terms, problem.y
    low, high = (np.broadcast_to(np.clip(end, -FAR, FAR), y.shape) for end in terms.domain)
    is_least = (terms.slopes(y, side=-1) <= 0) & (terms.slopes(y) >= 0) & (low < y) & (y < high)
    if not is_least.all():
        y = np.where(is_least, y, bisect(lambda x: terms.slopes(x) < 0, low.copy(), high.copy())[1])
    reach = 1e3 * (np.abs(y) + np.abs(best) + np.ptp(best) + 1e-100)
    rises = [
        (way * terms.slopes(y + way * reach) > 0) | (np.abs(end) < FAR)
        for way, end in ((-1, low), (1, high))
    ]
    is_flat = (terms.slopes(y - reach) == 0) & (terms.slopes(y + reach) == 0)
    has_least = rises[0] & rises[1] & (np.abs(y) < FAR / 2) & ~is_flat
    if not has_least.any():
        return None
    y = np.where(np.abs(y) < 1e-290, 0.0, y)
    return problem.with_data(np.where(has_least, y, best), 1.0 * has_least)


def _unconstrained(problem: Problem) -> Problem | None:
    """The same, from the least of the whole objective."""
    model = problem.model and replace(problem.model, constraints={})
    free = replace(
        problem,
        order=Order.from_edges([], problem.n),
        lower=-np.inf,
        upper=np.inf,
        design=None,
        model=model,
    )
    with suppress(InputError, SolverError):
        if (result := dispatch.solve(free)).checked().ok:
            return problem.with_data(result.x, None)
    return None
