"""Best cuts on orders that need no general flow.

Each kernel takes groups of nodes, ``members[starts[g]:starts[g + 1]]`` in increasing order, and
a ``gain`` for each member. It marks, member by member, the smallest upper set of each group
with the greatest total gain. All of them pass a surplus along and floor it at zero instead of
comparing cumulative sums, so a huge gain in one place cannot drown a small one elsewhere.
"""

import numpy as np

from isocvx.kernels.dominance import highest_bit
from isocvx.kernels.jit import Array, inline, kernel


@kernel
def cut_chain(starts: Array, gain: Array) -> Array:
    """The upper set starts after the last place where the surplus ran out."""
    upper = np.zeros(gain.size, np.bool_)
    for group in range(starts.size - 1):
        surplus, boundary = 0.0, starts[group]
        for k in range(starts[group], starts[group + 1]):
            surplus = max(surplus + gain[k], 0.0)
            boundary = boundary if surplus > 0 else k + 1
        upper[boundary : starts[group + 1]] = True
    return upper


@kernel
def cut_forest(
    members: Array, starts: Array, gain: Array, parent: Array, above_parent: Array, slot: Array
) -> Array:
    """Parents are numbered before their children, and roots have parent -1.

    ``advantage`` is what a subtree gains if its root goes up rather than down. ``slot`` is scratch.
    """
    upper, advantage = np.zeros(gain.size, np.bool_), gain.copy()
    parent_slot = np.full(gain.size, -1)
    for group in range(starts.size - 1):
        start, stop = starts[group], starts[group + 1]
        for k in range(start, stop):
            slot[members[k]] = k
            p = parent[members[k]]
            if p >= 0 and start <= slot[p] < k and members[slot[p]] == p:
                parent_slot[k] = slot[p]
    for k in range(gain.size - 1, -1, -1):
        if parent_slot[k] >= 0:
            dragged_up = above_parent[members[k]]
            advantage[parent_slot[k]] += (
                min(advantage[k], 0.0) if dragged_up else max(advantage[k], 0.0)
            )
    for k in range(gain.size):
        upper[k] = advantage[k] > 0
        if parent_slot[k] >= 0 and upper[parent_slot[k]] == above_parent[members[k]]:
            upper[k] = upper[parent_slot[k]]
    return upper


@kernel
def cut_grid(members: Array, starts: Array, gain: Array, columns: int) -> Array:
    """Nodes are cells in row-major order; the upper set is bounded by a staircase.

    Sweeping down the rows, each deficit draws on the nearest surplus to its left. Sweeping
    back, a row's step is the first surplus that is not left of the step below it.
    """
    upper = np.zeros(gain.size, np.bool_)
    carried, left_over = np.zeros(columns), np.empty(gain.size)
    row_start = np.empty(gain.size + 1, np.int64)
    for group in range(starts.size - 1):
        rows, k = 0, starts[group]
        while k < starts[group + 1]:
            origin = members[k] - members[k] % columns
            row_start[rows] = k
            while k < starts[group + 1] and members[k] < origin + columns:
                k += 1
            owed = 0.0
            for cell in range(k - 1, row_start[rows] - 1, -1):
                net = carried[members[cell] - origin] + gain[cell] - owed
                left_over[cell] = carried[members[cell] - origin] = max(net, 0.0)
                owed = max(-net, 0.0)
            rows += 1
        row_start[rows], step = k, 0
        for row in range(rows - 1, -1, -1):
            origin = members[row_start[row]] - members[row_start[row]] % columns
            rising = False
            for cell in range(row_start[row], row_start[row + 1]):
                column = members[cell] - origin
                carried[column] = 0.0
                if not rising and column >= step:
                    rising = left_over[cell] > 0
                    step = column if rising else column + 1
                upper[cell] = rising
    return upper


# A set of heights is a tree of 32-bit words: bit b of word w says that child 32 * w + b is not
# empty. Height h is child ``leaves + h``, where ``leaves`` is a power of 32; word 1 is the root.


@inline
def _insert(words: Array, leaf: int) -> None:
    while leaf > 1:
        words[leaf >> 5] |= 1 << (leaf & 31)
        leaf >>= 5


@inline
def _remove(words: Array, leaf: int) -> None:
    while leaf > 1:
        words[leaf >> 5] &= ~(1 << (leaf & 31))
        leaf = 0 if words[leaf >> 5] else leaf >> 5


@inline
def _next_below(words: Array, leaf: int, leaves: int) -> int:
    """The greatest height in the set that is below this leaf's, or -1."""
    while leaf > 1:
        earlier = words[leaf >> 5] & ((1 << (leaf & 31)) - 1)
        if earlier:
            leaf = (leaf & ~31) + highest_bit(earlier)
            while leaf < leaves:
                leaf = 32 * leaf + highest_bit(words[leaf])
            return leaf - leaves
        leaf >>= 5
    return -1


@kernel
def cut_plane(members: Array, starts: Array, gain: Array, height: Array, leaves: int) -> Array:
    """Node ``i`` is below ``j`` if ``i < j`` and ``height[i] < height[j]``.

    The sweeps are those of the grid, with the surpluses kept in a set sorted by height.
    """
    upper = np.zeros(gain.size, np.bool_)
    words, surplus = np.zeros((leaves + height.size) // 32 + 1, np.int64), np.empty(height.size)
    survivor = np.empty(gain.size, np.int64)  # the nearest surplus that outlived each deficit
    for group in range(starts.size - 1):
        for k in range(starts[group], starts[group + 1]):
            own, owed = height[members[k]], -gain[k]
            if owed < 0:
                surplus[own], survivor[k] = -owed, own
                _insert(words, leaves + own)
                continue
            donor = _next_below(words, leaves + own, leaves)
            while donor >= 0 and surplus[donor] <= owed:
                owed -= surplus[donor]
                _remove(words, leaves + donor)
                donor = _next_below(words, leaves + donor, leaves)
            if donor >= 0:
                surplus[donor] -= owed
            survivor[k] = donor
        step = 0
        for k in range(starts[group + 1] - 1, starts[group] - 1, -1):
            own = height[members[k]]
            upper[k] = survivor[k] >= step
            if not upper[k]:
                step = max(step, own + 1)
            if gain[k] > 0:
                _remove(words, leaves + own)
    return upper
