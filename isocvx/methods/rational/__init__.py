"""Optimal fits in exact fractions."""

from fractions import Fraction

import numpy as np

from isocvx.methods.pava.pooling import pool_blocks
from isocvx.methods.rational import cuts, quadratic
from isocvx.methods.rational.journal import ExactJournal
from isocvx.methods.shared.minimax import midrange
from isocvx.methods.shared.weightless import settled
from isocvx.order.structure import Chain
from isocvx.problem.rational import RationalProblem
from isocvx.support.display import fraction
from isocvx.support.rationals import Rationals
from isocvx.support.types import Floats


def fit(problem: RationalProblem, guess: Floats, journal: ExactJournal | None = None) -> Rationals:
    """``guess`` is a fit in floats, which can only save time."""
    chain = problem.rough.structure.chain
    if journal and chain and problem.pieces and problem.w.all():
        return _pooled(problem, chain, journal)
    if problem.rough.loss.traits.quadratic_form:
        x = quadratic.descend(problem, guess, journal)
    else:
        found = (_minimax if problem.pieces is None else cuts.partition)(problem, journal)
        x = settled(problem.rough, problem, found, problem.y, problem.lower, problem.upper)
        if journal and np.any(x != found):
            journal.note(
                "move", x, "The points that have no weight take values that suit the order."
            )
    if journal:
        journal.note("stop", x, "These multipliers balance the slopes, so the fit is optimal.")
    return x


def _pooled(problem: RationalProblem, chain: Chain, journal: ExactJournal) -> Rationals:
    """PAVA, which is slower than cuts in the worst case, but is what one does by hand."""
    points = np.arange(chain.n)[chain.ascending]
    x, steps = pool_blocks(chain, lambda a, b: cuts.level_of(problem, points[a:b]), trace=True)
    for step in steps:
        journal.add(step, not problem.rough.has_bounds)
    return x


def _minimax(problem: RationalProblem, journal: ExactJournal | None) -> Rationals:
    """Raise the error until the intervals that it allows no longer clash along the order."""
    y, lower, upper, weighted = problem.y, problem.lower, problem.upper, problem.w > 0
    give = np.array([1 / w if w else w for w in problem.w])
    error = Fraction(0)
    if journal:
        journal.note("start", y, "No error is allowed at first, so each point is at its datum.")
    while True:
        floor = np.maximum(np.where(weighted, y - error * give, -np.inf), lower)
        ceiling = np.minimum(np.where(weighted, y + error * give, np.inf), upper)
        below = problem.argmax_below(floor)
        clash = np.flatnonzero(floor[below] > ceiling)
        if clash.size == 0:
            middle = midrange(problem, y, problem.rough.missing)
            x = np.minimum(np.maximum(middle, floor[below]), problem.running_min(ceiling))
            if journal:
                reason = f"Within the error {fraction(error)}, the points can be put in order."
                journal.note("move", x, reason)
            return x
        rate = np.where(floor > lower, give, 0)[below] + np.where(ceiling < upper, give, 0)
        rises = (floor[below] - ceiling)[clash] / rate[clash]
        error, j = error + rises.max(), int(clash[np.argmax(rises)])
        if journal:
            x, i = np.array(y), int(below[j])
            x[[i, j]] = ceiling[j] + rises.max() * give[j] * (ceiling[j] < upper[j])
            reason = (
                f"To meet at {fraction(x[j])}, x[{i}] and x[{j}] need the error {fraction(error)}."
            )
            journal.note(
                "move", x, reason if i != j else reason.replace(f"x[{i}] and", "its bound and")
            )
