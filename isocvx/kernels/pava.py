"""Pool adjacent violators for least squares on a chain.

A block is a run of points held as ``(total, weight, stop)``: the sum of ``w * (y - center)``,
the sum of ``w``, and the index just past it. Means are compared by cross-multiplying, so the
loops never divide. ``w`` may be None, for unit weights.
"""

import numpy as np

from isocvx.kernels.jit import Array, brief_kernel, in_place, inline, kernel
from isocvx.kernels.tiles import TILE, excess_sum, weight_of

CHUNK = 1024  # points pooled at a time, so that the passes stay in the first-level cache
LONG_BLOCK = 32  # from this length on, rounding in a block's total is worth correcting

Blocks = tuple[Array, Array, Array]


@kernel
def is_sorted(y: Array) -> bool:
    """Whether ``y`` never falls. Chunks are tested without branching, which vectorizes."""
    for start in range(0, y.size - 1, CHUNK):
        chunk = y[start : start + CHUNK + 1]
        falls = 0
        for i in range(chunk.size - 1):
            falls += chunk[i + 1] < chunk[i]
        if falls:
            return False
    return True


@kernel
def falling_mean(y: Array, w: Array | None, center: float) -> float:
    """The mean of ``y`` if it never rises, which makes it one block; else NaN, found early."""
    total = lost = weight = 0.0
    for start in range(0, y.size, CHUNK):
        chunk, stop, rises = y[start : start + CHUNK + 1], min(start + CHUNK, y.size), 0
        for i in range(chunk.size - 1):
            rises += chunk[i + 1] > chunk[i]
        if rises:
            return np.nan
        term = excess_sum(y, w, start, stop, center) - lost
        lost = (total + term - total) - term
        total += term
        weight += stop - start if w is None else excess_sum(w, None, start, stop, 0.0)
    return center + total / weight


@inline
def _pool_falling_runs(total: Array, weight: Array, stop: Array, count: int) -> int:
    """Pool every run of falling means among the first ``count`` blocks; return the new count.

    On noisy data a branch here would be mispredicted half the time, so there is none.
    """
    top = np.uint64(0)
    last_total, last_weight = total[0], weight[0]
    run_total, run_weight = last_total, last_weight
    for i in range(np.uint64(1), np.uint64(count)):
        this_total, this_weight = total[i], weight[i]
        falls = last_total * this_weight > this_total * last_weight
        top += np.uint64(not falls)
        run_total = run_total * falls + this_total
        run_weight = run_weight * falls + this_weight
        total[top], weight[top], stop[top] = run_total, run_weight, stop[i]
        last_total, last_weight = this_total, this_weight
    return np.int64(top) + 1  # type: ignore[return-value]


@inline
def _push(stack: Blocks, size: int, total: float, weight: float, stop: int) -> int:
    """Push a block, pooling it with those it violates. The stack's means never fall."""
    totals, weights, stops = stack
    while size > 0 and totals[size - 1] * weight > total * weights[size - 1]:
        size -= 1
        total += totals[size]
        weight += weights[size]
    totals[size], weights[size], stops[size] = total, weight, stop
    return size + 1


@in_place
def _correction(
    y: Array, w: Array | None, center: float, tiles: Blocks, start: int, stop: int, mean: float
) -> float:
    """The sum of ``w * (y - mean)`` over a block, by Kahan's sum across its tiles."""
    (inside, tile_means, tile_weights), result, lost = tiles, 0.0, 0.0
    while start < stop:
        tile = start // TILE
        end = min(TILE * tile + TILE, stop)
        if tile < inside.size and end - start == TILE:
            term = tile_weights[tile] * (tile_means[tile] - (mean - center)) - lost
        else:
            term = excess_sum(y, w, start, end, mean) - lost
        lost = (result + term - result) - term
        result, start = result + term, end
    return result


@inline
def _between_ends(mean: float, first: float, last: float) -> float:
    """A block's mean is at most its first datum and at least its last, whatever rounding says."""
    mean = mean if mean < first else first
    return mean if mean > last else last


@inline
def _write_fit(
    y: Array, w: Array | None, center: float, tiles: Blocks, stack: Blocks, size: int, x: Array
) -> None:
    """Spread the stack's means over ``x``, from the top down, since ``x`` may hold the totals."""
    (totals, weights, stops), ceiling = stack, np.inf
    for block in range(size - 1, -1, -1):
        start, stop = stops[block - 1] if block else 0, stops[block]
        mean, first = center + totals[block] / weights[block], y[start]
        if stop - start >= LONG_BLOCK:
            mean += _correction(y, w, center, tiles, start, stop, mean) / weights[block]
        mean = _between_ends(mean, first, y[stop - 1])
        ceiling = mean if mean < ceiling else ceiling
        if stop - start <= 8 <= stop - block:  # spilling into the next block saves a branch
            for k in range(8):
                x[np.uint64(stop - 8 + k)] = ceiling
        else:
            for k in range(start, stop):
                x[np.uint64(k)] = ceiling


@inline
def _load(
    y: Array, w: Array | None, center: float, start: int, tiles: Blocks, chunk: Blocks
) -> tuple[int, int]:
    """Fill the chunk with the points from ``start`` on. Return its count, and the next point."""
    (inside, tile_means, tile_weights), (total, weight, stop), count = tiles, chunk, 0
    while start < y.size and count + TILE <= CHUNK:
        tile, end = start // TILE, min(start + TILE, y.size)
        if tile < inside.size and inside[tile]:
            weight[count], stop[count] = tile_weights[tile], end
            total[count] = tile_weights[tile] * tile_means[tile]
            count += 1
        else:
            for k in range(end - start):
                point, slot = np.uint64(start + k), np.uint64(count + k)
                weight[slot], stop[slot] = weight_of(w, point), start + k + 1
                total[slot] = weight[slot] * (y[point] - center)
            count += end - start
        start = end
    return count, start


@kernel
def pool_means(y: Array, w: Array | None, center: float, tiles: Blocks, stack: Blocks) -> None:
    """Write the increasing fit to ``stack[0]``; the others are scratch, a place for each block.

    ``tiles`` says which tiles lie inside a block, with their means and weights. It may be empty.
    """
    total, weight, stop = np.empty(CHUNK), np.empty(CHUNK), np.empty(CHUNK, np.int64)
    size = start = 0
    while start < y.size:
        count, start = _load(y, w, center, start, tiles, (total, weight, stop))
        while count > 8:
            before, count = count, _pool_falling_runs(total, weight, stop, count)
            if 5 * count > 4 * before:
                break
        for i in range(count):
            size = _push(stack, size, total[i], weight[i], stop[i])
    _write_fit(y, w, center, tiles, stack, size, stack[0])


@brief_kernel
def fit_short(y: Array, w: Array | None, rows: Array, way: int, lower: float, upper: float) -> bool:
    """Write the fit, ``y`` and the weights to ``rows``, unless the numbers need more care."""
    n, is_ordinary, falls = y.size, lower <= upper and lower < np.inf and upper > -np.inf, False
    work, first = np.empty((4, n)), 0 if way > 0 else n - 1
    least = greatest = y[first]
    for k in range(n):
        i, weight = first + way * k, weight_of(w, first + way * k)
        work[0, k] = work[1, k] = rows[1, i] = y[i]
        work[2, k] = rows[2, i] = weight
        least, greatest = min(least, y[i]), max(greatest, y[i])
        is_ordinary &= (abs(y[i]) < 1e30) & (weight > 1e-30) & (weight < 1e30)
        falls |= y[i] < greatest
    if not (is_ordinary and max(-least, greatest) > 1e-30):
        return False
    stack, center = (work[0], work[3], np.empty(n, np.int32)), min(max(0.0, least), greatest)
    no_tiles = np.empty(0, np.bool_), work[3], work[3]
    if falls and w is None:
        pool_means(work[1], None, center, no_tiles, stack)
    if falls and w is not None:
        pool_means(work[1], work[2], center, no_tiles, stack)
    for k in range(n):
        rows[0, first + way * k] = min(max(work[0, k], lower), upper)
    return True


@in_place
def _pool_row(
    y: Array, w: Array | None, center: float, stack: Blocks, none: Array, x: Array
) -> None:
    """``x`` has eight entries to spare."""
    totals, weights, stops = stack
    for i in range(y.size):
        weights[i], stops[i] = weight_of(w, i), i + 1
        totals[i] = weights[i] * (y[i] - center)
    count, size = y.size, 0
    while count > 1:
        before, count = count, _pool_falling_runs(totals, weights, stops, count)
        if count < 32 or 5 * count > 4 * before:
            break
    for i in range(count):
        size = _push(stack, size, totals[i], weights[i], stops[i])
    start, floor = 0, -np.inf
    for block in range(size):
        stop, mean = stops[block], center + totals[block] / weights[block]
        if stop - start >= LONG_BLOCK:
            no_tiles = none, totals, weights
            mean += _correction(y, w, center, no_tiles, start, stop, mean) / weights[block]
        floor = max(_between_ends(mean, y[start], y[stop - 1]), floor)
        for k in range(8):  # spilling into the next block saves a branch
            x[np.uint64(start + k)] = floor
        for k in range(start + 8, stop):
            x[np.uint64(k)] = floor
        start = stop


@kernel
def pool_rows(y: Array, w: Array | None, center: float, x: Array, length: int) -> None:
    """Fit every consecutive run of ``length`` points as a chain of its own.

    A weightless point keeps its ``y`` as far as the points before it and the fit after it allow.
    """
    stack = np.empty(length), np.empty(length), np.empty(length, np.int64)
    data, weights, fit = np.empty(length + 1), np.empty(length + 1), np.empty(length + 8)
    none = np.empty(0, np.bool_)
    for first in range(0, y.size, length):
        if w is None:
            _pool_row(y[first : first + length], None, center, stack, none, fit)
            for i in range(length):
                x[np.uint64(first + i)] = fit[i]
        else:
            count, before = 0, -np.inf
            for i in range(first, first + length):
                data[count], weights[count] = y[i], w[i]
                count += w[i] > 0
            _pool_row(data[:count], weights[:count], center, stack, none, fit)
            fit[count], count = np.inf, 0
            for i in range(first, first + length):
                wish = np.inf if w[i] > 0 else y[i]
                x[i] = before = min(max(wish, before), fit[count])
                count += w[i] > 0
