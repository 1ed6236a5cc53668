"""The search for the peak of a unimodal fit.

Such a fit is an increasing fit to ``y[:k]`` beside a decreasing fit to ``y[k:]``, and any such
pair is unimodal. So the task is to find the best split ``k``.
"""

import bisect
import heapq
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from isocvx.kernels import prefixes
from isocvx.kernels.prefixes import prefix_quantile_fits
from isocvx.losses import Loss
from isocvx.losses.terms import pick
from isocvx.methods import Options, partition
from isocvx.methods.result import Result
from isocvx.methods.shared.means import MeanData, finished
from isocvx.order import Order
from isocvx.order.batch import Batch
from isocvx.pipeline.assembly import assemble, solved
from isocvx.problem.describe import describe, refuse_infeasible
from isocvx.problem.problem import Problem
from isocvx.procedures.batch import SplitBatch, by_slices
from isocvx.results.diagnosis import Repair
from isocvx.results.solution import Solution
from isocvx.support.errors import InfeasibleError, TooLargeError, UnboundedError
from isocvx.support.inputs import read_only
from isocvx.support.progress import Progress
from isocvx.support.types import Floats, Ints

MAX_COUPLED = 500  # a loss that couples the points is solved once for every peak


def best_fit(problem: Problem, rises: bool) -> Solution:
    if problem.n == 0:
        return solved(problem)
    if not (problem.is_separable or problem.loss.traits.minimax):
        return _best_of_all_peaks(problem, rises)
    x, peak = _search(problem, rises)
    return _peaked(_assembled(_with_peak(problem, peak, rises), x), peak)


def best_fits(whole: Problem, loss: Loss, rises: bool) -> Solution:
    """One for each slice of a batch. A loss that is not separable is not yet that of ``whole``."""
    batch = whole.structure
    assert isinstance(batch, Batch)
    shape = np.delete(whole.shape, batch.axis)
    if whole.n == 0:
        return _peaked(solved(whole), np.zeros(shape, int))

    def order(peaks: Ints) -> Order:
        return Order.from_edges(_edges(batch.take(np.arange(whole.n)), peaks, rises), whole.n)

    if loss.traits.separable:
        parts = SplitBatch(whole, whole.loss).problems
        found = by_slices(parts, lambda part: _search(part, rises))
        x, peaks = map(np.array, zip(*found, strict=True))
        fit = _assembled(whole.changed(order=order(peaks)), batch.put(x))
    else:
        slices = SplitBatch(whole, loss)
        fits = by_slices(slices.problems, lambda part: best_fit(part, rises))
        peaks = np.array([fit.peak for fit in fits])
        fit = Solution(replace(slices.joined(fits).record, order=order(peaks)))
    return _peaked(fit, read_only(peaks.reshape(shape)))


def _edges(cells: Ints, peaks: Ints, rises: bool) -> Ints:
    """Between the neighbours in each row of ``cells``, pointing to its peak or from its valley."""
    ends = np.stack([cells[:, :-1], cells[:, 1:]], -1)
    is_before = np.arange(ends.shape[1]) < peaks[:, None]
    return np.where((is_before == rises)[..., None], ends, ends[..., ::-1]).reshape(-1, 2)


def _search(problem: Problem, rises: bool) -> tuple[Floats, int]:
    """The fit, and its peak."""
    first, last = _feasible_splits(problem, rises)
    if (k := _split_by_prefix_costs(problem, rises)) is None:
        split = _split_by_bounds if problem.is_separable else _minimax_split
        try:
            k = split(problem, rises, first, last)
        except UnboundedError:  # its bounds drop the order, which may be all that stops a fall
            fit = _best_of_all_peaks(problem, rises)
            return fit.x.copy(), fit.peak
    x = _split_fit(problem, k, rises)
    heights = x if rises else -x
    if problem.missing is not None and not problem.has_point_bounds:
        heights = np.where(problem.missing, -np.inf, heights)
    return x, int(np.argmax(heights))


def _feasible_splits(problem: Problem, rises: bool) -> tuple[int, int]:
    """The first and the last split at which both halves can keep their bounds."""
    low, high = (np.broadcast_to(end, problem.n) for end in problem.box)
    if problem.has_bounds:
        _refuse_a_clash_at_one_point(problem)
    if problem.has_point_bounds:
        floor, ceiling = problem.finite_domain
        low, high = np.maximum(low, floor), np.minimum(high, ceiling)
    low, high = (low, high) if rises else (-high, -low)
    last, after = (
        int(np.argmax(np.r_[np.maximum.accumulate(low[::way]) > high[::way], True]))
        for way in (1, -1)
    )
    if (first := problem.n - after) > last:
        error = InfeasibleError(
            f"lower and upper allow no unimodal fit: it would have to turn before point {last}, "
            f"and also after point {first - 1}."
        )
        middle = min(last, first - 1, key=lambda k: high[k])
        sides = np.array([np.argmax(low[:middle]), middle + np.argmax(low[middle:])])
        held = zip(
            ("lower", "upper")[:: 1 if rises else -1], (sides, np.array([middle])), strict=True
        )
        raise _diagnosed(error, problem, dict(held))
    return first, last


def _refuse_a_clash_at_one_point(problem: Problem) -> None:
    try:
        refuse_infeasible(problem.changed(order=Order.from_edges([], problem.n)))
    except InfeasibleError as error:
        points = np.array(error.evidence[:1])
        raise _diagnosed(error, problem, {"lower": points, "upper": points}) from None


def _diagnosed(error: InfeasibleError, problem: Problem, held: dict[str, Ints]) -> InfeasibleError:
    """These points are held apart by their bounds, or by their domains where those are tighter."""
    from isocvx.pipeline.diagnosis import assembly, paths, wording  # they load SciPy

    floor, ceiling = problem.finite_domain
    is_tighter = {"lower": problem.lower > floor, "upper": problem.upper < ceiling}
    own = {name: points[is_tighter[name][points]] for name, points in held.items()}
    parts = [paths.bounds(problem, name, points) for name, points in own.items() if points.size]
    has_domain = any(own[name].size < held[name].size for name in held)
    # Where a domain takes part, it might do without one of the bounds.
    is_irreducible = not np.isfinite([floor, ceiling]).any() or sum(map(len, own.values())) == 1
    conflict = wording.Wording(problem).conflict(parts, is_irreducible, has_domain)
    background = f"The fit is to be unimodal. {conflict.background}".strip()
    conflict = conflict._replace(background=background, notes={})
    repair = Repair(None, "A unimodal fit is no convex problem, so no least repair is computed.")
    error.diagnosis = assembly.infeasible(problem, lambda: conflict, lambda: repair)
    return error


def _assembled(problem: Problem, x: Floats) -> Solution:
    x = x if problem.missing is None else finished(problem, x)
    return assemble(Result.of(problem, x, "pava"))


def _peaked(fit: Solution, peak: Any) -> Solution:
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
    bounds = pick(problem.lower, rows), pick(problem.upper, rows)
    return solved(describe(y, Order.chain(y.size, increasing), problem.loss, weights, *bounds))


def _split_fit(problem: Problem, k: int, rises: bool) -> Floats:
    if not problem.loss.traits.is_per_point:
        return np.concatenate([half.x for half in _halves(problem, k, rises)])
    # A user's loss may hold per-point arrays, so it must see all of y.
    edges = _edges(np.arange(problem.n)[None], np.array([k]), rises)
    order = Order.from_edges(edges[np.arange(1, problem.n) != k], problem.n)
    return partition.run(replace(problem, order=order), Options()).x


def _split_by_prefix_costs(problem: Problem, rises: bool) -> int | None:
    """The best split, if one pass gives the cost of every prefix."""
    loss, level = problem.loss, problem.loss.traits.quantile_level
    if problem.has_point_bounds or not (loss.traits.fits_mean or level is not None):
        return None
    data, kept = MeanData.of(problem), np.flatnonzero(problem.full_weights)
    center = data.center if loss.traits.of_residual else 0.0
    y, unit = data.y[kept] - center, data.unit
    if loss.traits.domain[1] < np.inf:  # then the best split depends on the unit
        y, unit = y * unit, 1.0
    low, high = np.divide([problem.lower, problem.upper], unit) - center
    w = np.ones(y.size) if data.w is None else data.w[kept]

    def costs(y: Floats, w: Floats) -> Floats:
        if level is not None:
            share = level if rises else 1 - level
            y = np.clip(y, low, high)  # that changes each point's cost by a constant
            return prefix_quantile_fits(y if rises else -y, w, np.arange(1, y.size + 1), share)[1]
        starts, means, block_weights, squares = prefixes.last_blocks(y if rises else -y, w)
        means = means if rises else -means
        fits = np.clip(means, low, high)
        if loss.traits.of_residual:
            return prefixes.prefix_costs(starts, squares + block_weights * (fits - means) ** 2)
        # A likelihood is linear in y, so a block costs what its mean would as one observation.
        return prefixes.prefix_costs(starts, loss.terms(means, block_weights).values(fits))

    best = int(np.argmin(costs(y, w) + costs(y[::-1].copy(), w[::-1].copy())[::-1]))
    return int(np.append(kept, problem.n)[best])


def _minimax_split(problem: Problem, rises: bool, first: int, last: int) -> int:
    """The left error grows with the split and the right one shrinks; find where they cross."""

    @cache
    def errors(k: int) -> tuple[float, float]:
        left, right = _halves(problem, k, rises)
        return left.objective, right.objective

    k = bisect.bisect_left(range(last), True, first, key=lambda k: errors(k)[0] >= errors(k)[1])
    return min(max(k - 1, first), k, key=lambda k: max(errors(k)))


def _split_by_bounds(problem: Problem, rises: bool, first: int, last: int) -> int:
    """Branch and bound. Measured from each term's own minimum, the left cost grows with the split
    and the right one shrinks, so no split between ``a`` and ``b`` beats ``left(a) + right(b)``."""
    unordered = replace(problem, order=Order.from_edges([], problem.n))
    least = problem.terms.values(partition.run(unordered, Options()).x)
    left, right = {}, {}

    def cost(k: int) -> tuple[float, int]:
        excess = problem.terms.values(_split_fit(problem, k, rises)) - least
        left[k], right[k] = float(excess[:k].sum()), float(excess[k:].sum())
        return left[k] + right[k], k

    best, ranges = min(cost(first), cost(last)), [(0.0, first, last)]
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
    (first, last), fits = _feasible_splits(problem, rises), []
    for peak in range(max(first - 1, 0), min(last + 1, problem.n)):
        with suppress(InfeasibleError):  # of the two peaks beside a split, one may be too low
            refuse_infeasible(peaked := _with_peak(problem, peak, rises))
            fits.append(_peaked(solved(peaked), peak))
    return min(fits, key=lambda fit: fit.objective)
