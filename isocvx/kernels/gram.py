"""The Hessian of a sum of terms, in a basis in which each unknown lies between two knots."""

import numpy as np

from isocvx.kernels.jit import Array, kernel


@kernel
def gram(matrix: tuple[Array, ...], weights: Array, left: Array, share: Array, size: int) -> Array:
    """``(M @ B).T @ diag(weights) @ (M @ B)`` for a CSR matrix ``M``. Row ``j`` of ``B`` has
    ``1 - share[j]`` in column ``left[j]``, and ``share[j]`` in the next."""
    starts, columns, entries = matrix
    longest = 2 * np.max(starts[1:] - starts[:-1])
    knots, values = np.empty(longest, np.int64), np.empty(longest)
    half = np.zeros((size, size))
    for row in range(weights.size):
        count = 0
        for k in range(starts[row], starts[row + 1]):
            j = np.uint64(columns[k])
            if count and knots[count - 1] == left[j]:
                values[count - 1] += entries[k] * (1 - share[j])
            else:
                knots[count], values[count], count = left[j], entries[k] * (1 - share[j]), count + 1
            if share[j] > 0:
                knots[count], values[count], count = left[j] + 1, entries[k] * share[j], count + 1
        for a in range(count):
            own, weighted = half[knots[a]], weights[row] * values[a]
            own[knots[a]] += weighted * values[a] / 2
            for b in range(a):
                own[np.uint64(knots[b])] += weighted * values[b]
    return half + half.T
