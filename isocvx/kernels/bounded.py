"""Least squares on a chain whose points have bounds."""

import numpy as np

from isocvx.kernels.jit import Array, kernel
from isocvx.kernels.steps import entry
from isocvx.kernels.tiles import excess_sum, weight_of


@kernel
def pool_within_bounds(y: Array, w: Array | None, lower: Array, upper: Array, x: Array) -> None:
    """Each block also carries its tightest bounds, and takes its mean as far as they allow."""
    stack, stops, size = np.empty((y.size + 1, 5)), np.empty(y.size + 1, np.int32), 0
    stack[0, 0], stops[0] = -np.inf, 0  # a block's value, total, weight, floor and ceiling
    for i in range(y.size):
        weight, floor, ceiling = weight_of(w, i), entry(lower, i), entry(upper, i)
        total, value = weight * y[i], min(max(y[i], floor), ceiling)
        while stack[size, 0] > value:
            total, weight = total + stack[size, 1], weight + stack[size, 2]
            floor, ceiling = max(floor, stack[size, 3]), min(ceiling, stack[size, 4])
            value, size = min(max(total / weight, floor), ceiling), size - 1
        size += 1
        stack[size, 0], stack[size, 1], stack[size, 2] = value, total, weight
        stack[size, 3], stack[size, 4], stops[size] = floor, ceiling, i + 1
    before = -np.inf
    for block in range(1, size + 1):
        start, stop, value = stops[block - 1], stops[block], stack[block, 0]
        if stop - start > 1:
            value += excess_sum(y, w, start, stop, value) / stack[block, 2]
        before = min(max(value, stack[block, 3], before), stack[block, 4])
        for i in range(start, stop):
            x[i] = before
