"""Find whole tiles of a chain that lie inside one block, so that PAVA can take each as a point.

Blocks end where the cumulative sum touches its greatest convex minorant. Fitting the tiles' means
gives a convex function that is nowhere below that minorant. So a tile whose cumulative sums stay
above this function holds no end of a block. On noisy data, that is nearly every tile.
"""

from typing import Any

import numpy as np

from isocvx.kernels.jit import Array, in_place, inline, kernel, summing

TILE = 32
ROUNDING = 1e-9  # the share of a block's greatest surplus that is not trusted


@inline
def weight_of(w: Array | None, i: Any) -> float:
    return 1.0 if w is None else w[i]


@inline
def _excess(y: Array, w: Array | None, i: Any, level: float) -> float:
    """A function of its own, so that a sum of these is not rearranged into a cancellation."""
    return weight_of(w, i) * (y[i] - level)


@in_place
def excess_sum(y: Array, w: Array | None, start: int, stop: int, level: float) -> float:
    """The sum of ``w * (y - level)`` over a range, in four strands that run side by side."""
    a = b = c = d = 0.0
    whole = stop - (stop - start) % 4
    for i in range(start, whole, 4):
        a += _excess(y, w, np.uint64(i), level)
        b += _excess(y, w, np.uint64(i + 1), level)
        c += _excess(y, w, np.uint64(i + 2), level)
        d += _excess(y, w, np.uint64(i + 3), level)
    for i in range(whole, stop):
        a += _excess(y, w, np.uint64(i), level)
    return (a + b) + (c + d)


@summing
def summarize(y: Array, w: Array | None, center: float, length: int) -> tuple[Array, Array, Array]:
    """Per tile: the mean of ``y - center``, the weight, and how far the cumulative sum can dip
    below its chord. The length is an argument because only then do the loops vectorize."""
    count = y.size // length
    means, weights, dips = np.empty(count), np.empty(count), np.empty(count)
    for tile in range(count):
        first, last = np.uint64(tile * length), np.uint64(tile * length + length)
        total = weight = swing = 0.0
        for i in range(first, last):
            total += _excess(y, w, i, center)
            weight += weight_of(w, i)
        level = center + total / weight
        for i in range(first, last):
            swing += abs(_excess(y, w, i, level))
        means[tile], weights[tile], dips[tile] = total / weight, weight, swing / 2
    return means, weights, dips


@kernel
def inside_blocks(means: Array, weights: Array, dips: Array, fit: Array) -> Array:
    """Mark the tiles that cannot dip down to the minorant of ``fit``, the fit to their means."""
    inside, surplus, greatest = np.zeros(means.size, np.bool_), 0.0, 0.0
    for tile in range(means.size - 1):
        before = surplus
        surplus += weights[tile] * (means[tile] - fit[tile])
        greatest = max(greatest, surplus)
        if fit[tile + 1] != fit[tile]:
            surplus = greatest = 0.0
        inside[tile] = min(before, surplus) > 1.01 * dips[tile] + ROUNDING * greatest
    return inside
