"""The search for the peak of a unimodal fit.

Such a fit is an increasing fit to ``y[:k]`` beside a decreasing fit to ``y[k:]``, and any such
pair is unimodal. So the task is to find the best split ``k``.
"""

import bisect
import heapq
from dataclasses import replace
from functools import cache

import numpy as np

from isocvx.kernels import prefixes
from isocvx.kernels.quantile import prefix_quantile_fits
from isocvx.methods import Answer, Options, partition
from isocvx.methods.result import Result
from isocvx.methods.shared.means import MeanData, finished
from isocvx.order import Order
from isocvx.pipeline.assembly import assemble, solved
from isocvx.problem.describe import describe
from isocvx.problem.problem import Problem
from isocvx.results.solution import Solution
from isocvx.support.errors import TooLargeError
from isocvx.support.progress import Progress
from isocvx.support.types import Floats

MAX_COUPLED = 500  # a loss that couples the points is solved once for every peak


def best_fit(problem: Problem, rises: bool) -> Solution:
    if problem.n == 0:
        return solved(problem)
    if problem.loss.traits.minimax:
        x = _split_fit(problem, _minimax_split(problem, rises), rises)
    elif not problem.is_separable:
        return _best_of_all_peaks(problem, rises)
    else:
        k = _split_by_prefix_costs(problem, rises)
        x = _split_fit(problem, _split_by_bounds(problem, rises) if k is None else k, rises)
    heights = x if rises else -x
    peak = int(
        np.argmax(
            heights if problem.missing is None else np.where(problem.missing, -np.inf, heights)
        )
    )
    problem = _with_peak(problem, peak, rises)
    x = x if problem.missing is None else finished(problem, x)
    return _peaked(assemble(Result.of(problem, Answer(x), "pava")), peak)


def _peaked(fit: Solution, peak: int) -> Solution:
    return Solution(replace(fit.record, peak=peak))


def _with_peak(problem: Problem, peak: int, rises: bool) -> Problem:
    order = Order.umbrella(problem.n, peak)
    return replace(problem, order=order if rises else order.reversed())


def _halves(problem: Problem, k: int, rises: bool) -> tuple[Solution, Solution]:
    return _half(problem, slice(k), rises, rises), _half(problem, slice(k, None), not rises, rises)


def _half(problem: Problem, rows: slice, increasing: bool, rises: bool) -> Solution:
    y, weights = problem.given_y[rows], None if problem.weights is None else problem.weights[rows]
    if weights is not None and not weights.any():
        y, weights = np.full(y.size, problem.y_range[not rises]), None
    return solved(describe(y, Order.chain(y.size, increasing), problem.loss, weights))


def _split_fit(problem: Problem, k: int, rises: bool) -> Floats:
    if not problem.loss.traits.is_per_point:
        return np.concatenate([half.x for half in _halves(problem, k, rises)])
    # A user's loss may hold per-point arrays, so it must see all of y.
    points = np.arange(problem.n)
    edges = np.column_stack(
        [np.r_[points[:k][:-1], points[k + 1 :]], np.r_[points[1:k], points[k:-1]]]
    )
    order = Order.from_edges(edges if rises else edges[:, ::-1], problem.n)
    return partition.run(replace(problem, order=order), Options()).x


def _split_by_prefix_costs(problem: Problem, rises: bool) -> int | None:
    """The best split, if one pass gives the cost of every prefix."""
    loss, level = problem.loss, problem.loss.traits.quantile_level
    if level is None and not loss.traits.fits_mean:
        return None
    data = MeanData.of(problem)
    kept = np.flatnonzero(problem.full_weights)
    y = data.y[kept] - (data.center if loss.traits.of_residual else 0.0)
    if loss.traits.domain[1] < np.inf:  # then the best split depends on the unit
        y = y * data.unit
    w = np.ones(y.size) if data.w is None else data.w[kept]

    def costs(y: Floats, w: Floats) -> Floats:
        if level is not None:
            share = level if rises else 1 - level
            return prefix_quantile_fits(y if rises else -y, w, np.arange(1, y.size + 1), share)[1]
        starts, means, block_weights, squares = prefixes.last_blocks(y if rises else -y, w)
        means = means if rises else -means
        if loss.traits.of_residual:
            return prefixes.prefix_costs(starts, squares)
        # A likelihood is linear in y, so a block costs what its mean would as one observation.
        return prefixes.prefix_costs(starts, loss.terms(means, block_weights).values(means))

    best = int(np.argmin(costs(y, w) + costs(y[::-1].copy(), w[::-1].copy())[::-1]))
    return int(np.append(kept, problem.n)[best])


def _minimax_split(problem: Problem, rises: bool) -> int:
    """The left error grows with the split and the right one shrinks; find where they cross."""

    @cache
    def errors(k: int) -> tuple[float, float]:
        left, right = _halves(problem, k, rises)
        return left.objective, right.objective

    k = bisect.bisect_left(range(problem.n), True, key=lambda k: errors(k)[0] >= errors(k)[1])
    return min(max(k - 1, 0), k, key=lambda k: max(errors(k)))


def _split_by_bounds(problem: Problem, rises: bool) -> int:
    """Branch and bound. Measured from each term's own minimum, the left cost grows with the split
    and the right one shrinks, so no split between ``a`` and ``b`` beats ``left(a) + right(b)``."""
    unordered = replace(problem, order=Order.from_edges([], problem.n))
    least = problem.terms.values(partition.run(unordered, Options()).x)
    left, right = {}, {}

    def cost(k: int) -> tuple[float, int]:
        excess = problem.terms.values(_split_fit(problem, k, rises)) - least
        left[k], right[k] = float(excess[:k].sum()), float(excess[k:].sum())
        return left[k] + right[k], k

    best, ranges = min(cost(0), cost(problem.n)), [(0.0, 0, problem.n)]
    with Progress("peaks", None, "fits") as progress:
        while ranges and ranges[0][0] < best[0] * (1 - 1e-13):
            _, first, last = heapq.heappop(ranges)
            if last - first > 1:
                middle = (first + last) // 2
                best = min(best, cost(middle))
                for a, b in ((first, middle), (middle, last)):
                    heapq.heappush(ranges, (left[a] + right[b], a, b))
            progress.show(len(left))
    return best[1]


def _best_of_all_peaks(problem: Problem, rises: bool) -> Solution:
    if problem.n > MAX_COUPLED:
        raise TooLargeError(
            f"y has length {problem.n:,}, but with {problem.loss} every peak needs its own solve, "
            f"which is limited to {MAX_COUPLED} points. Use Order.umbrella for chosen peaks."
        )
    fits = (_peaked(solved(_with_peak(problem, peak, rises)), peak) for peak in range(problem.n))
    return min(fits, key=lambda fit: fit.objective)
