"""Duality gaps: the objective less the Lagrangian's minimum, for multipliers of the right sign.

Each gap is summed from terms that are zero at an optimum, so that it does not cancel.
"""

import numpy as np

from isocvx.kkt.multipliers import Multipliers
from isocvx.losses import GLS
from isocvx.losses.terms import pick
from isocvx.problem.problem import Problem
from isocvx.support.types import Floats

MAX_GLS = 2_000


def edge_slack_cost(x: Floats, multipliers: Multipliers) -> float:
    tails, heads, _ = multipliers.edges
    return float(np.sum(multipliers.flow * (x[heads] - x[tails])))


def slack_cost(problem: Problem, x: Floats, multipliers: Multipliers) -> float:
    """The sum of every multiplier times its constraint's slack."""
    cost = edge_slack_cost(x, multipliers)
    for values, bound in ((multipliers.lower, problem.lower), (-multipliers.upper, problem.upper)):
        held = np.flatnonzero(values)
        cost += float(values[held] @ (x[held] - pick(bound, held)))
    return cost


def separable_gap(problem: Problem, x: Floats, multipliers: Multipliers) -> float | None:
    """Minimizing within the data's range, which holds an optimum, keeps the gap finite."""
    best = problem.terms.where_slope_is(multipliers.intake)
    if best is None:
        return None
    low, high = problem.box
    least, greatest = min(problem.y_range[0], np.min(high)), max(problem.y_range[1], np.max(low))
    best = np.clip(best, np.maximum(low, least), np.minimum(high, greatest))
    excess = problem.terms.values(x) - problem.terms.values(best) - multipliers.intake * (x - best)
    return float(excess.sum()) + edge_slack_cost(x, multipliers)


def gls_gap(problem: Problem, x: Floats, multipliers: Multipliers) -> float | None:
    """None for a large or nearly singular ``W``."""
    assert isinstance(problem.loss, GLS)
    if problem.n > MAX_GLS:
        return None
    matrix = problem.loss.matrix
    try:
        factor = np.linalg.cholesky(matrix if isinstance(matrix, np.ndarray) else matrix.toarray())
    except np.linalg.LinAlgError:
        return None
    if factor.diagonal().min() < 1e-6 * factor.diagonal().max():
        return None
    whitened = np.linalg.solve(factor, problem.gradient(x) - multipliers.subgradient)
    return float(whitened @ whitened) / 4 + slack_cost(problem, x, multipliers)
