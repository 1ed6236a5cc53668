"""Least squares on rooted trees, with every point above its parent."""

import numpy as np

from isocvx.kernels.jit import Array, inline, kernel
from isocvx.kernels.tiles import weight_of

MEAN, WEIGHT = range(2)
LEFT, RIGHT, HEAP, NEXT = range(4, 8)  # as 32-bit integers, after those two floats


@kernel
def parents_first(parent: Array) -> Array:
    """The points in such a sequence; fewer of them, if there is a cycle."""
    n, waiting_for = parent.size, np.zeros(parent.size, np.int32)
    for v in range(n):
        if parent[v] >= 0:
            waiting_for[parent[v]] += 1
    sequence, free = np.empty(n, np.int64), n
    for leaf in range(n - 1, -1, -1):
        v = leaf
        while v >= leaf and waiting_for[v] == 0:
            free -= 1
            sequence[free], v = v, parent[v]
            if v >= 0:
                waiting_for[v] -= 1
    return sequence[free:]


@inline
def _merge(links: Array, blocks: Array, a: int, b: int) -> int:
    """Two skew heaps as one, with the least mean on top."""
    if a < 0 or b < 0:
        return max(a, b)
    if blocks[b, MEAN] < blocks[a, MEAN]:
        a, b = b, a
    top = a
    while True:
        rest, links[a, RIGHT] = links[a, RIGHT], links[a, LEFT]
        if rest < 0:
            links[a, LEFT] = b
            return top
        if blocks[b, MEAN] < blocks[rest, MEAN]:
            rest, b = b, rest
        links[a, LEFT], a = rest, rest


@kernel
def fit_trees(y: Array, w: Array | None, parent: Array, sequence: Array, blocks: Array) -> Array:
    """Leaves first, each point swallows the lowest block above it while that one is lower.

    A block is kept at its lowest point, with a heap of the blocks just above it. Until a point's
    turn comes, its children wait in a list, which is quicker to add to. ``blocks`` is scratch,
    with four floats for each point, so that its numbers and links share one cache line.
    """
    n = y.size
    links, waiting, leader = blocks.view(np.int32), np.full(n + 1, -1, np.int32), np.arange(n)
    for v in sequence[::-1]:
        mean, weight, heap, child = y[v], weight_of(w, v), -1, int(waiting[v])
        while child >= 0:
            heap, child = _merge(links, blocks, heap, child), int(links[child, NEXT])
        total = mean * weight
        while heap >= 0 and blocks[heap, MEAN] < mean:
            total += blocks[heap, MEAN] * blocks[heap, WEIGHT]
            weight += blocks[heap, WEIGHT]
            mean, leader[heap] = total / weight, v
            others = _merge(links, blocks, int(links[heap, LEFT]), int(links[heap, RIGHT]))
            heap = _merge(links, blocks, others, int(links[heap, HEAP]))
        blocks[v, MEAN], blocks[v, WEIGHT], links[v, HEAP] = mean, weight, heap
        links[v, LEFT] = links[v, RIGHT] = -1
        links[v, NEXT], waiting[parent[v]] = waiting[parent[v]], v
    x = np.zeros(n)  # first, the rounding in each block's total
    for v in sequence:
        leader[v] = block = leader[leader[v]]
        x[block] += weight_of(w, v) * (y[v] - blocks[block, MEAN])
    for v in sequence:
        own = blocks[v, MEAN] + x[v] / blocks[v, WEIGHT]
        below = x[parent[v]] if parent[v] >= 0 else -np.inf
        x[v] = max(own, below) if leader[v] == v else below
    return x
