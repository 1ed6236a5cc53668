"""Cover pairs of many points in three dimensions, in about ``n**1.5`` steps and linear memory.

The covers of a point are the maximal points below it. Points come in the sequence of their first
coordinate, and enter a k-d tree on the other two. A search visits upper halves first, so no later
find can be above an earlier one, and it skips each cell whose corner is below a cover found.
"""

import numpy as np

from isocvx.kernels.dominance import grown
from isocvx.kernels.jit import Array, inline, slow_kernel
from isocvx.kernels.threads import in_parallel

LEAF = 48  # the most points in one cell


def covers(by_rank: Array, limit: int) -> tuple[Array, bool]:
    """The pairs, and whether they are all there. ``by_rank`` sorts the points by each
    coordinate."""
    n = by_rank.shape[1]
    places = np.empty((n, 3), np.int32)  # ranks, with ties broken by the sequence
    for column in range(3):
        places[by_rank[column], column] = np.arange(n)
    tree, found = _tree(places), {}

    def run(start: int, stop: int) -> None:
        found[start] = _covers(places, *tree, start, stop, limit)

    in_parallel(run, n, 1000 * n)
    parts = [found[start] for start in sorted(found)]
    if not all(is_whole for _, is_whole in parts) or sum(len(pairs) for pairs, _ in parts) > limit:
        return np.zeros((0, 2), np.int64), False
    return np.concatenate([pairs for pairs, _ in parts]), True


def _tree(places: Array) -> tuple[Array, Array, Array, Array]:
    """The points leaf by leaf, where each leaf starts, each point's leaf, and each cell's box."""
    n = len(places)
    depth, points = max(int(np.ceil(np.log2(n / LEAF))), 0), np.arange(n)
    leaf = np.arange(n) * 2**depth // n
    for level in range(depth + 1):
        key = places[points, 1 + level % 2] if level < depth else points
        points = points[np.argsort((leaf >> (depth - level)) * n + key)]
    starts, leaf_of = np.searchsorted(leaf, np.arange(2**depth)), np.empty(n, np.int64)
    leaf_of[points] = leaf
    boxes, members = np.zeros((2 ** (depth + 1), 4), np.int32), places[points]
    for level in range(depth + 1):
        firsts, cells = starts[:: 2 ** (depth - level)], slice(2**level, 2 ** (level + 1))
        boxes[cells, :2] = np.minimum.reduceat(members[:, 1:], firsts)
        boxes[cells, 2:] = np.maximum.reduceat(members[:, 1:], firsts)
    return members, starts, leaf_of, boxes


@inline
def _cover_above(found: Array, count: int, guess: int, a: int, b: int, c: int) -> int:
    """One of the first ``count`` rows that is above this place, or -1."""
    if guess >= 0 and (found[guess, 0] > a) & (found[guess, 1] > b) & (found[guess, 2] > c):
        return guess
    for k in range(count - 1, -1, -1):
        if (found[k, 0] > a) & (found[k, 1] > b) & (found[k, 2] > c):
            return k
    return -1


@slow_kernel
def _covers(
    places: Array,
    members: Array,
    starts: Array,
    leaf_of: Array,
    boxes: Array,
    start: int,
    stop: int,
    limit: int,
    halt: Array,
) -> tuple[Array, bool]:
    leaves, stack, found = starts.size, np.empty(64, np.int64), np.empty_like(places)
    latest, ends, kept = (
        np.full(2 * leaves, -1, np.int32),
        starts.copy(),
        np.empty(len(places) // leaves + 2, np.int64),
    )
    pairs, total = np.empty((16, 2), np.int64), 0
    for j in range(stop):
        b, c, count, guess, size, stack[0] = places[j, 1], places[j, 2], 0, -1, int(j >= start), 1
        while size:
            size -= 1
            cell = stack[size]
            if latest[cell] < 0 or boxes[cell, 0] > b or boxes[cell, 1] > c:
                continue
            if boxes[cell, 2] < b and boxes[cell, 3] < c:
                above = _cover_above(
                    found, count, guess, latest[cell], boxes[cell, 2], boxes[cell, 3]
                )
                if above >= 0:
                    guess = above
                    continue
            if cell < leaves:
                stack[size], stack[size + 1], size = 2 * cell, 2 * cell + 1, size + 2
                continue
            # Most points are above j, or below the last useful cover. No branch is spent on those.
            top, passed = (
                (-1, -1, -1)
                if guess < 0
                else (int(found[guess, 0]), int(found[guess, 1]), int(found[guess, 2])),
                0,
            )
            for k in range(ends[cell - leaves] - 1, starts[cell - leaves] - 1, -1):
                u, v, w = members[k, 0], members[k, 1], members[k, 2]
                kept[passed] = k
                passed += (v < b) & (w < c) & ((u > top[0]) | (v > top[1]) | (w > top[2]))
            for k in kept[:passed]:
                above = _cover_above(
                    found, count, guess, members[k, 0], members[k, 1], members[k, 2]
                )
                if above < 0:
                    for column in range(3):
                        found[count, column] = members[k, column]
                    above, count = count, count + 1
                guess = above
        if total + count > limit or halt[0]:
            return pairs[:0], False
        while total + count > len(pairs):
            pairs = grown(pairs)
        for k in range(count):
            pairs[total + k, 0], pairs[total + k, 1] = found[k, 0], j
        total, cell = total + count, leaves + leaf_of[j]
        ends[leaf_of[j]] += 1
        while cell:
            latest[cell], cell = j, cell >> 1
    return pairs[:total], True
