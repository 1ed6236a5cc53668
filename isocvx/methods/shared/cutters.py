"""The fastest way to find best upper sets for each kind of order."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from isocvx.kernels import cuts, pseudoflow
from isocvx.kernels.jit import expect_general_order
from isocvx.order.graphs import Dag, Forest, Plane
from isocvx.order.grid import Grid
from isocvx.order.structure import Structure
from isocvx.support.types import Bools, Floats, Ints


class Cutter(NamedTuple):
    """``cut(members, starts, gain)`` works on nodes, which are sets of tied points.

    A cutter may keep state from a group to its parts, so it serves one recursion only.
    """

    node_of: Ints
    size: int
    cut: Callable[[Ints, Ints, Floats], Bools]
    parents: Ints | None = None  # of the nodes, in the forest that carries the latest cuts' flow

    def forest(self) -> Ints | None:
        """The same for the points, if each is a node by itself."""
        if self.parents is None or self.node_of.size != self.size:
            return None
        point = np.full(self.size + 1, -1)
        point[self.node_of] = np.arange(self.size)
        return point[self.parents[self.node_of]]


def cutter_for(structure: Structure) -> Cutter:
    if structure.chain is not None:
        return chain_cutter(structure.chain.node_of)
    if isinstance(structure, Grid) and structure.is_table:
        cut = partial(cuts.cut_grid, np.empty(shape := structure.long_axes), np.empty(shape, bool))
        return Cutter(structure.upright(np.arange(structure.n)).ravel(), structure.n, cut)
    if structure.plane is not None:
        return _plane_cutter(structure.plane)
    expect_general_order(structure.n)
    dag = structure.dag
    forest = Forest.of(dag.network) if dag.heads.size < 1.5 * dag.size else None
    return flow_cutter(dag) if forest is None else _forest_cutter(dag, forest)


def chain_cutter(node_of: Ints) -> Cutter:
    return Cutter(
        node_of, int(node_of.max()) + 1, lambda _, starts, gain: cuts.cut_chain(starts, gain)
    )


def _plane_cutter(plane: Plane) -> Cutter:
    leaves = 32
    while leaves < plane.height.size:
        leaves *= 32
    return Cutter(plane.node_of, plane.height.size, partial(cuts.cut_plane, plane.height, leaves))


def _forest_cutter(dag: Dag, forest: Forest) -> Cutter:
    number = np.full(dag.size + 1, -1)  # the last entry keeps a root's parent at -1
    number[forest.sequence] = np.arange(dag.size)
    parent = number[forest.parent[forest.sequence]]
    above_parent = forest.edge_in[forest.sequence] >= 0
    slot = np.zeros(dag.size, np.int64)
    return Cutter(
        number[dag.node_of], dag.size, partial(cuts.cut_forest, parent, above_parent, slot)
    )


def flow_cutter(dag: Dag) -> Cutter:
    columns = dag.first[:-1], dag.first[1:], dag.heads, 2 * np.arange(dag.heads.size)
    first, stop, heads, ids = (column.astype(np.int32) for column in columns)
    state = (first, stop, heads, ids), pseudoflow.new_forest(dag.size), np.zeros(dag.heads.size)
    cut = partial(pseudoflow.cut_by_flow, *state)
    return Cutter(dag.node_of, dag.size, cut, state[1][:, pseudoflow.PARENT])
