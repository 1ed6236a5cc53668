"""The best level for each node of a forest, whatever the costs of the levels are.

Each node lies at or below its parent, which has a greater number; a root's parent is -1. Let
``least[k, v]`` be the least cost of the subtree of ``v`` with no node above level ``k``. Then

    least[k, v] = min(least[k - 1, v], cost[k, v] + sum(least[k, child] for each child)).

So the levels can be taken one after another, with one float for each node. One bit for each node
and level says which of the two was less, and that is enough for the way back.
"""

import numpy as np

from isocvx.kernels.jit import Array, kernel

BYTE = 8


@kernel
def sweep(parent: Array, costs: Array, least: Array, falls: Array) -> None:
    """Take the next eight levels, whose ``costs`` are overwritten. Bit ``k`` of ``falls[v]`` is set
    if ``least[v]`` falls at the k-th of them."""
    for v in range(parent.size):
        best, bits = least[v], 0
        for k in range(BYTE):
            bits |= int(costs[k, v] < best) << k
            best = min(best, costs[k, v])
            if parent[v] >= 0:
                costs[k, parent[v]] += best
        least[v], falls[v] = best, bits


@kernel
def trace_back(parent: Array, falls: Array) -> Array:
    """Each node takes the last level, up to its parent's, at which its least cost fell."""
    level = np.empty(parent.size, np.int64)
    for v in range(parent.size - 1, -1, -1):
        k = level[parent[v]] if parent[v] >= 0 else BYTE * len(falls) - 1
        while k > 0 and not int(falls[k // BYTE, v]) >> int(k % BYTE) & 1:
            k -= 1
        level[v] = k
    return level
