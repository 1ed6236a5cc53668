"""Check the arguments of Order's constructors, and choose the structure for them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from isocvx.order.chain import Chain
from isocvx.order.edge_list import EdgeList
from isocvx.order.groups import kept_apart, ranks_of, within
from isocvx.order.layers import Layers
from isocvx.order.origin import Origin
from isocvx.order.points import Points
from isocvx.order.structure import Structure
from isocvx.support.alignment import warn_of_disagreement
from isocvx.support.errors import InputError, TooLargeError
from isocvx.support.inputs import (
    as_count,
    as_direction,
    as_indices,
    is_vector,
    listed,
    refuse,
)
from isocvx.support.labels import Axis, Labels, labels_of, scale_of
from isocvx.support.predictors import (
    as_groups,
    as_predictor,
    column_names,
    columns_of,
    joint_groups,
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
    _refuse_adjacency(edges, name)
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


def _refuse_adjacency(edges: Any, name: str) -> None:
    is_rows = isinstance(edges, list) and edges and hasattr(edges[0], "__len__")
    shape: Any = (len(edges), len(edges[0])) if is_rows else getattr(edges, "shape", ())
    is_square = len(shape) == 2 and shape[0] == shape[1] > 2
    if is_square or hasattr(edges, "tocsr"):
        raise InputError(
            f"{name} has shape {shape}; it must list pairs, with shape (m, 2). For an adjacency "
            "matrix A, pass np.argwhere(A) and n=len(A); if sparse, np.transpose(A.nonzero())."
        )


def tree(parents: Any) -> EdgeList:
    parent = as_indices(parents, "parents")
    if not is_vector(parent):
        raise InputError(f"parents has shape {parent.shape}; it must be one-dimensional.")
    parent, n = parent.ravel(), parent.size
    rule = f"a parent is a 0-based index below {n} (not 1-based), or -1 for a root"
    refuse((parent < -1) | (parent >= n), parent, "parents", rule)
    children = np.flatnonzero((parent >= 0) & (parent != np.arange(n)))
    structure = EdgeList(n, np.column_stack([parent[children], children]))
    if structure.rooted is None and n:
        node_of, rule = structure.dag.node_of, "that closes a cycle, and a tree has none"
        refuse(np.bincount(node_of)[node_of] > 1, parent, "parents", rule)
    return structure


def predictor(z: Any, groups: Any, increasing: Any) -> tuple[Chain, Origin]:
    """The chain of all points by ``z``, whatever their groups."""
    z, groups = listed(z), listed(groups)
    values, rows = as_predictor(z, "z"), labels_of(z, as_vector=True)
    origin = Origin("z", rows, (scale_of(z),))
    if groups is not None:
        group, names = as_groups(groups, "groups")
        if group.size != values.size:
            raise InputError(f"groups has length {group.size}, but z has length {values.size}.")
        is_table = len(column_names(groups) or ()) > 1
        own = labels_of(groups, as_vector=not is_table)
        warn_of_disagreement({"z": rows, "groups": own and Labels(own.axes[:1])})
        title = _title(columns_of(groups, "groups")) if is_table else _title_of(groups)
        origin = origin._replace(group=group, groups=Axis(title, tuple(names)))
    return Chain.by_key(values, as_direction(increasing), values), origin


def by_labels(labels: Any) -> tuple[Structure, Origin]:
    structure = untied(Chain.by_key(as_predictor(labels := listed(labels), "labels")))
    return structure, Origin("labels", labels_of(labels, as_vector=True))


def untied(chain: Chain) -> Chain | Layers:
    """The same sequence of groups, with each group's points unordered."""
    return chain if chain.tied is None else Layers(chain.n, chain.node_of, chain.predictor)


def directions(increasing: Any, count: int, of: str = "X has {} columns") -> list[bool | None]:
    """One direction per column or axis. None leaves one free."""
    if not np.iterable(increasing := listed(increasing)) or isinstance(increasing, str):
        return [as_direction(increasing)] * count
    if isinstance(increasing, Mapping):
        raise InputError("increasing is a dict; it must be a list, with one direction per column.")
    if len(increasing := list(increasing)) != count:
        raise InputError(f"increasing has {len(increasing)} entries, but {of.format(count)}.")
    return [as_direction(way, f"increasing[{k}]", True) for k, way in enumerate(increasing)]


def by_points(table: Any, increasing: Any) -> tuple[Structure, Origin]:
    if not (given := columns_of(table, "X")):
        raise InputError("X has 0 columns; it needs at least one.")
    ways, labels = directions(increasing, len(given)), labels_of(table)
    ordered = [k for k, way in enumerate(ways) if way is not None]
    columns = [as_predictor(given[k], f"X[:, {k}]") for k in ordered]
    scales = tuple(scale_of(given[k]) for k in ordered) if len(ordered) <= 2 else ()
    origin = Origin("X", labels and Labels(labels.axes[:1]), scales)
    if len(ordered) < len(given):
        origin = _with_groups(origin, {k: given[k] for k, way in enumerate(ways) if way is None})
    if len(columns) == 1:
        chain = Chain.by_key(columns[0], bool(ways[ordered[0]]), columns[0])
        return within(chain, origin.group), origin
    ranks = np.array([ranks_of(c, bool(ways[k])) for c, k in zip(columns, ordered, strict=True)])
    if origin.group is not None:
        return Points.by_ranks(kept_apart(ranks, origin.group), None, "points in groups"), origin
    return Points.by_ranks(ranks, tuple(columns) if len(columns) == 2 else None), origin


def _with_groups(origin: Origin, free: dict[int, Any]) -> Origin:
    """Rows that are equal in all free columns are one group."""
    group, names = joint_groups(free, "X")
    return origin._replace(group=group, groups=Axis(_title(free.values()), tuple(names)))


def _title_of(column: Any) -> Any:
    return None if isinstance(column, list | tuple) else scale_of(column).title


def _title(columns: Any) -> str | None:
    return ", ".join(str(title) for title, _ in map(scale_of, columns) if title is not None) or None
