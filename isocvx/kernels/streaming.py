"""The textbook PAVA loop, which is the fastest wherever the processor can predict its branches."""

import numpy as np

from isocvx.kernels.jit import Array, kernel
from isocvx.kernels.tiles import excess_sum, weight_of

WINDOW = 256


def is_regular(y: Array) -> bool:
    """Whether rises and falls alternate in a short pattern, in samples all along ``y``."""
    starts = np.linspace(0, y.size - WINDOW - 1, 4).astype(int)
    falls = np.diff(y[starts[:, None] + np.arange(WINDOW + 1)]) < 0
    patterns = np.packbits(falls, axis=1)
    return bool(patterns.all() and np.unique(patterns).size <= 16)


@kernel
def pool_in_turn(
    y: Array, w: Array | None, center: float, x: Array, stack: Array, stops: Array
) -> None:
    """``stack`` holds each block's total and weight, above one that stands for minus infinity.
    Only the two ends of a block are written at first, which for most blocks is all."""
    n, i, size, is_filled = y.size, 0, np.uint64(0), True
    below_total, below_weight = stack[0, 0], stack[0, 1] = -np.inf, 1.0
    stops[0], one = 0, np.uint64(1)
    while i < n:
        start, value, weight = i, y[np.uint64(i)], weight_of(w, np.uint64(i))
        total, i = weight * (value - center), i + 1
        while i < n and (y[np.uint64(i)] - center) * weight < total:
            total += weight_of(w, np.uint64(i)) * (y[np.uint64(i)] - center)
            weight, i = weight + weight_of(w, np.uint64(i)), i + 1
        while below_total * weight > total * below_weight:
            total, weight, size = total + below_total, weight + below_weight, size - one
            below_total, below_weight, start = stack[size, 0], stack[size, 1], stops[size]
        size, below_total, below_weight = size + one, total, weight
        stack[size, 0], stack[size, 1], stops[size] = total, weight, i
        value = center + total / weight if i - start > 1 else value
        value = max(value, x[np.uint64(start - 1)]) if start else value
        x[np.uint64(start)] = x[np.uint64(i - 1)] = value
        is_filled &= i - start <= 2
    for block in range(0 if is_filled else int(size)):
        start, stop = stops[block], stops[block + 1]
        if stop - start > 2:
            value = x[start] + excess_sum(y, w, start, stop, x[start]) / stack[block + 1, 1]
            value = min(max(value, y[stop - 1]), y[start], x[stop] if stop < n else np.inf)
            value = max(value, x[start - 1]) if start else value
            for k in range(start, stop):
                x[np.uint64(k)] = value
