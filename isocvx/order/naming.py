"""Edges and trees whose points are given by name."""

import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from isocvx.support.errors import InputError
from isocvx.support.inputs import is_missing, listed
from isocvx.support.labels import labels_of

Names = Sequence[Any]


def _is_name(item: Any) -> bool:
    return not (isinstance(item, numbers.Number | np.bool_ | list | np.ndarray) or is_missing(item))


def _plain(item: Any) -> Any:
    return item.item() if isinstance(item, np.number | np.str_) else item


def numbered_edges(edges: Any, labels: Any) -> tuple[Any, Names | None]:
    """The edges as indices, and the names; but edges between numbers, as they are."""
    if isinstance(edges, Mapping):
        raise InputError("edges is a dict; pass pairs, such as edges.items().")
    if not np.iterable(edges) or isinstance(edges, str) or hasattr(edges, "tocsr"):
        return edges, None
    is_table = hasattr(edges, "shape")
    if is_table and labels is None and np.asarray(edges).dtype.kind in "biuf":
        return edges, None
    rows = np.asarray(edges, dtype=object).tolist() if is_table else list(edges)
    if labels is None and not any(_is_name(v) for r in rows if np.iterable(r) for v in r):
        return rows, None
    names = [] if labels is None else list(map(_plain, listed(labels)))
    index = {name: k for k, name in enumerate(names)}
    if len(index) < len(names):
        twice = next(name for k, name in enumerate(names) if index[name] != k)
        raise InputError(f"labels has {twice!r} twice; each point needs a name of its own.")
    pairs = []
    for k, row in enumerate(rows):
        if isinstance(row, str) or not hasattr(row, "__len__") or len(row) != 2:
            raise InputError(f"edges[{k}] is {row!r:.60}; it must be a pair of points.")
        for end in row:
            if is_missing(end) or isinstance(end, list) or not (labels is None or end in index):
                where = "no name" if labels is None else "not in labels"
                raise InputError(f"edges[{k}] has {end!r:.60}, which is {where}.")
        pairs.append([index.setdefault(_plain(end), len(index)) for end in row])
    return pairs, tuple(index)


def numbered_parents(parents: Any) -> tuple[Any, Names | None]:
    """Each parent as an index, or -1; and the names, if a dict or Series gives parents by name."""
    parents, keys = listed(parents), None
    if isinstance(parents, Mapping):
        keys, parents = list(parents), list(parents.values())
        known = {*keys, -1}
        keys += dict.fromkeys(p for p in parents if not is_missing(p) and p not in known)  # roots
        parents += [None] * (len(keys) - len(parents))
    elif (labels := labels_of(parents)) and len(labels.axes) == 1:
        index, parents = labels.axes[0].values, np.asarray(parents, dtype=object).tolist()
        # Numbers in a Series are positions, unless a blank root shows that they are its own labels.
        given = [parent for parent in parents if not is_missing(parent)]
        is_by_label = index is not None and len(given) < len(parents) and set(given) <= set(index)
        if index is not None and (is_by_label or any(map(_is_name, given))):
            return numbered_parents(_one_each(index.tolist(), parents))
    elif hasattr(parents, "to_list"):
        parents = parents.to_list()
    if isinstance(parents, np.ndarray) and parents.dtype.kind in "fO" and parents.ndim == 1:
        parents = parents.tolist()
    if not isinstance(parents, list | tuple):
        return parents, None
    if keys is None:
        return [-1 if is_missing(parent) else parent for parent in parents], None
    if set(keys) == set(range(len(keys))):  # such names are their own indices
        by_key = dict(zip(keys, parents, strict=True))
        return numbered_parents([by_key[k] for k in range(len(keys))])[0], range(len(keys))
    place = {key: k for k, key in enumerate(keys)}
    return [-1 if is_missing(p) else place.get(p, -1) for p in parents], tuple(keys)


def _one_each(keys: list[Any], parents: list[Any]) -> dict[Any, Any]:
    if len(by_key := dict(zip(keys, parents, strict=True))) < len(keys):
        raise InputError("parents repeats a name in its index; each point has one parent.")
    return by_key
