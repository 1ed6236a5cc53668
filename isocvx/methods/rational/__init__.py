"""Optimal fits in exact fractions."""

from fractions import Fraction

import numpy as np

from isocvx.methods.rational import cuts, quadratic
from isocvx.methods.shared.minimax import midrange
from isocvx.methods.shared.weightless import settled
from isocvx.problem.rational import RationalProblem
from isocvx.support.rationals import Rationals
from isocvx.support.types import Floats


def fit(problem: RationalProblem, guess: Floats) -> Rationals:
    """``guess`` is a fit in floats, which can only save time."""
    if problem.rough.loss.traits.quadratic_form:
        return quadratic.descend(problem, guess)
    x = _minimax(problem) if problem.pieces is None else cuts.partition(problem)
    return settled(problem.rough, problem, x, problem.y, problem.lower, problem.upper)


def _minimax(problem: RationalProblem) -> Rationals:
    """Raise the error until the intervals that it allows no longer clash along the order."""
    y, lower, upper, weighted = problem.y, problem.lower, problem.upper, problem.w > 0
    give = np.array([1 / w if w else w for w in problem.w])
    error = Fraction(0)
    while True:
        floor = np.maximum(np.where(weighted, y - error * give, -np.inf), lower)
        ceiling = np.minimum(np.where(weighted, y + error * give, np.inf), upper)
        below = problem.argmax_below(floor)
        clash = np.flatnonzero(floor[below] > ceiling)
        if clash.size == 0:
            middle = midrange(problem, y, problem.rough.missing)
            return np.minimum(np.maximum(middle, floor[below]), problem.running_min(ceiling))
        rate = np.where(floor > lower, give, 0)[below] + np.where(ceiling < upper, give, 0)
        error += ((floor[below] - ceiling)[clash] / rate[clash]).max()
