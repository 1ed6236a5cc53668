"""Symmetric banded systems. ``band[k, c]`` is the entry in row ``k`` and column ``k + c``."""

import numpy as np

from isocvx.kernels.jit import Array, kernel


@kernel
def solve(band: Array, right_side: Array) -> Array:
    """By elimination. If the matrix is not positive definite, the result is NaN."""
    n, width = band.shape
    x = right_side.copy()
    if width == 2:  # the usual case, in which all state fits in registers
        ratios, ratio, carried, beside = np.empty(n), 0.0, 0.0, 0.0
        for k in range(n):
            pivot = band[k, 0] - ratio * beside
            inverse = 1 / pivot if pivot > 0 else np.nan
            carried, beside = (x[k] - beside * carried) * inverse, band[k, 1]
            ratios[k] = ratio = beside * inverse
            x[k] = carried
        for k in range(n - 2, -1, -1):
            x[k] = carried = x[k] - ratios[k] * carried
        return x
    rows = band.copy()
    for k in range(n):
        inverse = 1 / rows[k, 0] if rows[k, 0] > 0 else np.nan
        for c in range(1, min(width, n - k)):
            ratio = rows[k, c] * inverse
            x[k + c] -= ratio * x[k]
            for other in range(c, width):
                rows[k + c, other - c] -= ratio * rows[k, other]
        rows[k, 0] = inverse
    for k in range(n - 1, -1, -1):
        for c in range(1, min(width, n - k)):
            x[k] -= rows[k, c] * x[k + c]
        x[k] *= rows[k, 0]
    return x


@kernel
def contract(band: Array, right_side: Array, joined: Array) -> tuple[Array, Array]:
    """The system for one value per block, where ``joined[k]`` puts ``k`` and ``k + 1`` in one."""
    n, width = band.shape
    block = np.zeros(n, np.int64)
    for k in range(1, n):
        block[k] = block[k - 1] + (not joined[k - 1])
    smaller, totals = np.zeros((block[-1] + 1, width)), np.zeros(block[-1] + 1)
    for k in range(n):
        own = block[k]
        smaller[own, 0] += band[k, 0]
        totals[own] += right_side[k]
        for c in range(1, min(width, n - k)):
            apart = block[k + c] - own
            smaller[own, apart] += band[k, c] * (1 + (apart == 0))
    return smaller, totals


@kernel
def times(band: Array, x: Array) -> Array:
    n, width = band.shape
    product = np.zeros(n)
    for k in range(n):
        total = product[k] + band[k, 0] * x[k]
        for c in range(1, min(width, n - k)):
            total += band[k, c] * x[k + c]
            product[k + c] += band[k, c] * x[k]
        product[k] = total
    return product


@kernel
def release(gradient: Array, joined: Array, way: Array, noise: float) -> int:
    """Part the neighbours whose multiplier is negative by more than this share of its terms."""
    flow = size = 0.0
    count = 0
    for k in range(joined.size):
        flow, size = (flow - gradient[k]) * joined[k], (size + abs(gradient[k])) * joined[k]
        if flow * way[k if way.size > 1 else 0] < -noise * size:
            joined[k], count = False, count + 1
    return count
