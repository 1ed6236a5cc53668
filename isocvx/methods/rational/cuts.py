"""Separable losses: cut each group at its own best constant."""

from bisect import bisect_left
from fractions import Fraction

import numpy as np

from isocvx.kkt.search.exact import pass_on
from isocvx.methods.rational.journal import ExactJournal
from isocvx.order.graphs import Network
from isocvx.problem.rational import RationalProblem
from isocvx.support.display import fraction, preview
from isocvx.support.progress import Progress
from isocvx.support.rationals import Rationals
from isocvx.support.types import Bools, Ints


def partition(problem: RationalProblem, journal: ExactJournal | None = None) -> Rationals:
    """An optimal fit of the points that have weight; for quantiles, the least one.

    The right slopes at a level cut off the points above it, and the left slopes those below.
    """
    (floor, ceiling), x = problem.limits, problem.y.copy()
    groups = [(np.arange(x.size), problem.edges)]
    with Progress("exact cuts", x.size) as progress:
        while groups:
            points, network = groups.pop()
            if not problem.w[points].any():
                continue
            low, high = floor[points], ceiling[points]
            x[points] = level = level_of(problem, points)
            if journal:
                _note(journal, x, points)
            above = _cut(network, -problem.slopes(level, 1, points), low > level, high <= level)
            reaches = _cut(network, -problem.slopes(level, -1, points), low >= level, high < level)
            parts = (above, ~reaches) if reaches.any() else ()
            groups += [(points[part], _within(network, part)) for part in parts]
            progress.show(x.size - sum(points.size for points, _ in groups))
    return x


def level_of(problem: RationalProblem, points: Ints) -> Fraction:
    """The best constant for these points, within their limits."""
    floor, ceiling = problem.limits
    return min(max(_best_constant(problem, points), floor[points].max()), ceiling[points].min())


def _note(journal: ExactJournal, x: Rationals, points: Ints) -> None:
    level = fraction(x[points[0]])
    if not journal.steps:
        return journal.note("start", x, f"All points start at their best constant, {level}.")
    way = "up" if x[points[0]] > journal.steps[-1].x.flat[points[0]] else "down"
    reason = f"A cut sets apart the points {preview(points)}, which go {way} to {level}."
    return journal.note("cut", x, reason)


def _within(network: Network, kept: Bools) -> Network:
    tails, heads, _ = network.only(kept[network.tails] & kept[network.heads])
    number = np.cumsum(kept) - 1
    return Network(number[tails], number[heads], int(kept.sum()))


def _cut(network: Network, gains: Rationals, must: Bools, cannot: Bools) -> Bools:
    """The smallest upper set with the greatest gain."""
    free, upper = ~(must | cannot), must.copy()
    inner = _within(network, free)
    upper[free] = pass_on(inner, gains[free], np.zeros(inner.tails.size, object), 1)
    return upper


def _best_constant(problem: RationalProblem, points: Ints) -> Fraction:
    """The least one. The total slope is linear between knots, so find the two around its zero."""
    assert problem.pieces is not None
    knots = sorted(
        {problem.y[k] + knot for k in points for knot in problem.pieces[k].knots} or {Fraction(0)}
    )

    def slope(level: Fraction, side: int) -> Fraction:
        return problem.slopes(level, side, points).sum()

    k = bisect_left(knots, True, key=lambda knot: slope(knot, 1) >= 0)
    if k < len(knots) and slope(knots[k], -1) < 0:
        return knots[k]
    left = knots[k - 1] if k else knots[0] - 1
    right = knots[k] if k < len(knots) else knots[-1] + 1
    start, end = slope(left, 1), slope(right, -1)
    return left + (right - left) * start / (start - end)
