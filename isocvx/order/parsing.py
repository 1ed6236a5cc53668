"""Check the arguments of Order's constructors, and choose the structure for them."""

from typing import Any

import numpy as np

from isocvx.order.chain import Chain
from isocvx.order.edge_list import EdgeList
from isocvx.order.layers import Layers
from isocvx.order.points import Points
from isocvx.order.structure import Structure
from isocvx.support.errors import InputError, TooLargeError
from isocvx.support.inputs import (
    as_count,
    as_flag,
    as_indices,
    as_predictor,
    columns_of,
    is_vector,
    refuse,
)

MAX_POINTS = 2**30 - 4  # the flow kernels number nodes with 32-bit integers


def point_count(n: Any, name: str = "n") -> int:
    if as_count(n, name) > MAX_POINTS:
        raise TooLargeError(f"{name} asks for {n:,} points; an order holds at most {MAX_POINTS:,}.")
    return int(n)


def edge_list(edges: Any, n: Any, name: str = "edges", base: int = 0) -> EdgeList:
    """``base`` is the index of the first point in ``edges``."""
    if not hasattr(edges, "shape") and hasattr(edges, "__iter__") and not isinstance(edges, str):
        edges = list(edges)
    pairs = as_indices(edges, name)
    if pairs.size == 0:
        pairs = pairs.reshape(0, 2)
    if pairs.ndim != 2 or pairs.shape[1] != 2:
        raise InputError(f"{name} has shape {pairs.shape}; it must list pairs, with shape (m, 2).")
    refuse(pairs < base, pairs, name, f"points are numbered from {base}")
    if n is None:
        return EdgeList(
            point_count(int(pairs.max(initial=base - 1)) + 1 - base, name), pairs - base
        )
    n = point_count(n)
    rule = f"with {n} points, indices run from {base} to {n - 1 + base}"
    if base == 0 and pairs.size and pairs.min() > 0 and pairs.max() == n:
        rule += ". These look 1-based: " + (
            "subtract 1" if name == "edges" else "pass one_based=True"
        )
    refuse(pairs >= n + base, pairs, name, rule)
    return EdgeList(n, pairs - base)


def tree(parents: Any) -> EdgeList:
    if isinstance(parents, list | tuple):
        parents = [-1 if parent is None else parent for parent in parents]
    parent = as_indices(parents, "parents")
    if not is_vector(parent):
        raise InputError(f"parents has shape {parent.shape}; it must be one-dimensional.")
    parent, n = parent.ravel(), parent.size
    rule = f"a parent is a 0-based index below {n} (not 1-based), or -1 for a root"
    refuse((parent < -1) | (parent >= n), parent, "parents", rule)
    children = np.flatnonzero((parent >= 0) & (parent != np.arange(n)))
    structure = EdgeList(n, np.column_stack([parent[children], children]))
    node_of = structure.dag.node_of
    refuse(
        np.bincount(node_of)[node_of] > 1,
        parent,
        "parents",
        "that closes a cycle, and a tree has none",
    )
    return structure


def by_predictor(z: Any, tie: bool, increasing: Any) -> Structure:
    """Equal values are tied if ``tie``, and left unordered otherwise."""
    z = as_predictor(z, "z")
    chain = Chain.by_key(z, as_flag(increasing, "increasing"), z)
    return chain if tie else untied(chain)


def by_labels(labels: Any) -> Structure:
    return untied(Chain.by_key(as_predictor(labels, "labels")))


def untied(chain: Chain) -> Chain | Layers:
    """The same sequence of groups, with each group's points unordered."""
    return chain if chain.tied is None else Layers(chain.n, chain.node_of, chain.predictor)


def directions(increasing: Any, count: int) -> list[bool]:
    """One direction per column."""
    if np.ndim(increasing) == 0:
        return [as_flag(increasing, "increasing")] * count
    if len(increasing) != count:
        raise InputError(f"increasing has {len(increasing)} entries, but X has {count} columns.")
    return [as_flag(way, f"increasing[{k}]") for k, way in enumerate(increasing)]


def by_points(table: Any, increasing: Any) -> Structure:
    columns = [as_predictor(c, f"X[:, {k}]") for k, c in enumerate(columns_of(table, "X"))]
    if not columns:
        raise InputError("X has 0 columns; it needs at least one.")
    ways = directions(increasing, len(columns))
    if len(columns) == 1:
        return Chain.by_key(columns[0], ways[0], columns[0])
    ranks = np.empty((len(columns), columns[0].size), np.int64)
    for row, column, up in zip(ranks, columns, ways, strict=True):
        distinct, rank = np.unique(column, return_inverse=True)
        row[:] = rank if up else distinct.size - 1 - rank
    return Points.by_ranks(ranks, tuple(columns) if len(columns) == 2 else None)
