"""The check for least squares on chains, which finds its multipliers as it goes."""

from collections.abc import Callable
from typing import Any

import numpy as np

from isocvx.kernels import balance
from isocvx.kkt.certificate import Multipliers
from isocvx.losses import Squared
from isocvx.order.batch import Batch
from isocvx.order.chain import Chain
from isocvx.problem.problem import Problem
from isocvx.support.inputs import read_only
from isocvx.support.types import Floats


def _lines(problem: Problem) -> tuple[Callable[[Any], Any], int] | None:
    """How to lay values out as consecutive rising chains, and the length of each."""
    batch = problem.structure if isinstance(problem.structure, Batch) else None
    if not isinstance(problem.loss, Squared) or problem.extras or problem.n == 0:
        return None
    chain = (batch.single if batch else problem.structure).chain
    if chain is None or chain.tied is not None:
        return None

    def lay_out(values: Any) -> Any:
        if not isinstance(values, np.ndarray):
            return None if values is None else read_only(np.array([values]))
        return read_only(chain.take(values) if batch is None else batch.in_lines(values))

    return lay_out, chain.n


def _is_bounded(problem: Problem) -> bool:
    return problem.has_point_bounds or problem.lower > -np.inf or problem.upper < np.inf


def is_proved(problem: Problem, x: Floats) -> bool:
    """False if the problem is of another kind, too."""
    if (found := _lines(problem)) is None:
        return False
    lay_out, length = found
    bounds = (lay_out(problem.lower), lay_out(problem.upper)) if _is_bounded(problem) else None
    x, y, w = map(lay_out, (x, problem.y, problem.weights))
    return balance.is_optimal(x, y, w, bounds, length, None)


def proved_multipliers(problem: Problem, x: Floats) -> Multipliers | None:
    """On one chain without bounds, whose edges join its neighbours in turn."""
    chain = problem.structure
    if not isinstance(chain, Chain) or _is_bounded(problem) or (found := _lines(problem)) is None:
        return None
    (x, y, w), ranges = map(found[0], (x, problem.y, problem.weights)), np.empty((2, x.size))
    if not balance.is_optimal(x, y, w, None, x.size, ranges):
        return None
    balance.settle_multipliers(x, y, w, ranges)
    flow = ranges[0, :-1] if chain.increasing else ranges[0, :-1][::-1]
    return Multipliers(chain.network, flow.copy(), np.zeros(x.size), np.zeros(x.size))
