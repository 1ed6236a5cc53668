"""Orders in which only points of the same group are compared."""

import numpy as np

from isocvx.order.chain import Chain
from isocvx.order.layers import Layers
from isocvx.order.points import Points
from isocvx.order.structure import Structure
from isocvx.support.types import Ints


def ranks_of(values: object, increasing: bool = True) -> Ints:
    distinct, rank = np.unique(np.asarray(values), return_inverse=True)
    return rank if increasing else distinct.size - 1 - rank


def kept_apart(ranks: Ints, group: Ints) -> Ints:
    """Coordinates in which the groups rise along the first, and fall along the second."""
    rows = [*ranks, *ranks[:1], group, group][: max(len(ranks), 2)]
    for k, key in enumerate((group, group.max(initial=0) - group)):
        rows[k] = ranks_of(key * (rows[k].max(initial=0) + 1) + rows[k])
    return np.array(rows)


def plane_ranks(chain: Chain | Layers) -> Ints:
    """Two coordinates that give the same order."""
    if isinstance(chain, Chain):
        return np.array([chain.node_of, chain.node_of])
    place, height = chain.plane
    return np.array([place, height[place]])


def within(chain: Chain | Layers, group: Ints | None) -> Structure:
    """One such chain for each group."""
    if group is None or not group.any():
        return chain
    title = f"{group.max() + 1:,} groups by a predictor"
    return Points.by_ranks(kept_apart(plane_ranks(chain), group), chain.predictor, title)
