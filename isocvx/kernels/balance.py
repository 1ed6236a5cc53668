"""The KKT conditions of least squares on chains, in one pass.

The multiplier after a point is the one before it, less the point's slope. Each slope may be off by
its own rounding, so the pass carries a range. The allowances are within those of the general check.
"""

import numpy as np

from isocvx.kernels.jit import Array, kernel
from isocvx.kernels.tiles import weight_of

EPS = 2.0**-52


@kernel
def is_optimal(
    x: Array,
    y: Array,
    w: Array | None,
    bounds: tuple[Array, Array] | None,
    length: int,
    ranges: Array | None,
) -> bool:
    """For consecutive rising chains of this length. ``bounds`` is a pair of arrays with one entry,
    or one for each point. ``ranges`` gets the least and greatest multiplier after each point."""
    holds = True
    for first in range(0, x.size, length):
        low = high = 0.0
        last = first + length - 1
        for k in range(first, last + 1):
            i, weight = np.uint64(k), 2 * weight_of(w, np.uint64(k))
            slope = weight * (x[i] - y[i])
            spare = 8 * EPS * (weight * abs(x[i]) + abs(slope))
            low, high = (
                low * (1 - 4 * EPS) - (slope + spare),
                high * (1 + 4 * EPS) - (slope - spare),
            )
            if bounds is not None:  # one that is met can push
                floor = bounds[0][k if bounds[0].size > 1 else 0]
                ceiling = bounds[1][k if bounds[1].size > 1 else 0]
                holds &= (floor <= x[i]) & (x[i] <= ceiling)
                low, high = -np.inf if x[i] == ceiling else low, np.inf if x[i] == floor else high
            following = x[np.uint64(k + 1)] if k < last else np.inf
            is_tight = following == x[i]
            holds &= (following >= x[i]) & (spare < np.inf) & (high >= 0) & (is_tight | (low <= 0))
            low, high = low if low > 0 else 0.0, high if is_tight else 0.0
            if ranges is not None:
                ranges[0, i], ranges[1, i] = low, high
    return holds


@kernel
def settle_multipliers(x: Array, y: Array, w: Array | None, ranges: Array) -> None:
    """Going back along one chain, write to ``ranges[0]`` the multipliers that the slopes ask for,
    as far as their ranges allow."""
    flow = 0.0
    for k in range(x.size - 1, 0, -1):
        flow += 2 * weight_of(w, k) * (x[k] - y[k])
        ranges[0, k - 1] = flow = min(max(flow, ranges[0, k - 1]), ranges[1, k - 1])


@kernel
def running_max(values: Array) -> Array:
    result, greatest = np.empty(values.size), -np.inf
    for k in range(values.size):
        result[k] = greatest = greatest if values[k] < greatest else values[k]
    return result
