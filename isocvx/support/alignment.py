"""Reading labelled arguments: by name on named points, and else by position, with a warning."""

import datetime
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from isocvx.support.errors import InputError, LabelWarning, warn
from isocvx.support.inputs import listed
from isocvx.support.labels import Axis, Labels, caption, labels_of, quoted
from isocvx.support.predictors import column_names


def by_name(value: Any, name: str, names: Sequence[Any] | None, axis: Any = None) -> Any:
    """A dict or a labelled array in the sequence of ``names``; anything else as it is.

    Where ``names`` is a range, the points are numbered, and other labels say nothing about them.
    An array of the right length whose labels are not the names loses them, with a warning.
    """
    if hasattr(value, "tocsr"):  # a sparse matrix has no labels, though one in DOK format is a dict
        return value
    if isinstance(value, Mapping):
        if names is None and set(value) != set(range(len(value))):
            raise InputError(
                f"{name} is a dict with the keys {_some(list(value))}, but the order's points have "
                "no names. Name them, as in Order.from_edges([('a', 'b')]), or pass "
                f"{name}.values()."
            )
        entries = list(value.values())
        places, faults = _places(list(value), names or range(len(value)))
        if faults:
            raise _misnamed(name, faults)
        return [entries[k] for k in places]
    if names is not None and _named_columns(value, names, axis):
        return value.select(list(names))
    if names is None or (found := _labelled_axis(value, names, axis)) is None:
        return listed(value)
    along, index = found
    places, faults = _places(index.tolist(), names)
    is_xarray = hasattr(value, "isel")
    if not faults:
        return value.isel({value.dims[along]: places}) if is_xarray else value.take(places, along)
    if len(index) != len(names):
        raise _misnamed(name, faults)
    warn(
        f"{name} {faults}, so it is read by position. To match it by name, give it the labels in "
        "order.labels; if position is what you mean, pass a plain array.",
        LabelWarning,
    )
    if is_xarray:
        return value.reset_index(value.dims[along], drop=True)
    return value.set_axis(range(len(index)), axis=along)


def sequence_of(value: Any, names: Sequence[Any], axis: Any) -> tuple[int, list[int]] | None:
    """The axis along which :func:`by_name` rearranges a value, and where it finds each name."""
    if isinstance(value, Mapping):
        return 0, _places(list(value), names)[0]
    if places := _named_columns(value, names, axis):
        return 1, places
    if (found := _labelled_axis(value, names, axis)) is None:
        return None
    places, faults = _places(found[1].tolist(), names)
    return None if faults else (found[0], places)


def _named_columns(value: Any, names: Sequence[Any], axis: Any) -> list[int]:
    """A Polars or Arrow table has no index, but its columns may be the points."""
    if hasattr(value, "iloc") or (columns := column_names(value)) is None:
        return []
    is_along = axis in (1, -1) or (axis is None and value.shape[0] == 1)
    return [*map(columns.index, names)] if is_along and set(columns) == set(names) else []


def _labelled_axis(value: Any, names: Sequence[Any], axis: Any) -> tuple[int, Any] | None:
    """The axis of an array whose labels may be the names, and those labels."""
    if (labels := labels_of(value, as_vector=axis is None)) is None:
        return None
    along = axis if len(labels.axes) > 1 else 0
    if not isinstance(along, int) or not -len(labels.axes) <= along < len(labels.axes):
        return None
    index = labels.axes[along].values
    if index is None or (isinstance(names, range) and set(index) != set(names)):
        return None
    return int(value.shape[0] == 1) if value.ndim > len(labels.axes) else along % value.ndim, index


def _misnamed(name: str, faults: str) -> InputError:
    return InputError(
        f"{name} {faults}. It is read by name, and order.labels lists the names; to read it by "
        "position, pass an array."
    )


def _places(keys: list[Any], names: Sequence[Any]) -> tuple[list[int], str]:
    """Where each name is among the keys; or else, in words, how the two differ."""
    if not set(keys) & set(names):  # an order stored by 0.1.0 has its names as text
        keys = list(map(str, keys)) if set(map(str, keys)) == set(names) else keys
    place, known = {key: k for k, key in enumerate(keys)}, set(names)
    faults = {
        "is missing the points": [point for point in names if point not in place],
        "has names that are no points of the order:": [key for key in keys if key not in known],
        "repeats the names": [key for k, key in enumerate(keys) if place[key] != k],
    }
    found = [f"{fault} {_some(items)}" for fault, items in faults.items() if items]
    return [] if found else [place[point] for point in names], ", and ".join(found)


def _some(items: Sequence[Any]) -> str:
    shown = [quoted(item).removeprefix("label ") for item in items[:4]]
    return ", ".join(shown + ["..."] * (len(items) > 4))


def warn_of_disagreement(arguments: Mapping[str, Labels | None], axis: int | None = None) -> None:
    """Each against the first that has labels. A vector beside a table runs along ``axis``."""
    labelled = [(name, labels.axes) for name, labels in arguments.items() if labels is not None]
    for k, (name, axes) in enumerate(labelled):
        for first, theirs in labelled[:k]:
            if fault := _disagreement(theirs, axes, axis):
                warn(
                    f"The labels of {first} and {name} disagree: {fault}. They are read by "
                    f"position. To match them by label, pass {_fix(first, theirs, name, axes)}; "
                    "if position is what you mean, pass plain arrays.",
                    LabelWarning,
                )
                break


def _fix(first: str, theirs: Sequence[Axis], name: str, axes: Sequence[Axis]) -> str:
    if _are_swapped(theirs, axes) and len(axes) > 1:
        return f"{name}.transpose(*{first}.dims) in xarray, or {name}.T in pandas"
    if first == "order":
        return f"{name}.reindex(order.labels)"
    if len(theirs) == len(axes) > 1:
        return f"{name}.reindex_like({first})"
    return f"{name}.reindex({first}.index) in pandas, or {name}.reindex_like({first}) in xarray"


def _are_swapped(theirs: Sequence[Axis], axes: Sequence[Axis]) -> bool:
    titles = [axis.title for axis in theirs]
    return any(
        axis.title is not None and axis.title != other and axis.title in titles
        for axis, other in zip(axes, titles, strict=False)
    )


def _disagreement(theirs: Sequence[Axis], axes: Sequence[Axis], axis: int | None) -> str | None:
    if len(theirs) != len(axes):
        table, vector = sorted((theirs, axes), key=len, reverse=True)
        if axis is None or len(vector) != 1:
            return None
        turned = [*table[axis:], *table[:axis]]
        theirs, axes = (turned, vector) if table is theirs else (vector, turned)
    if _are_swapped(theirs, axes) or _are_swapped(axes, theirs):
        one, other = (tuple(a.title for a in side) for side in (theirs, axes))
        return f"their axes are {one} and {other}"
    return next(filter(None, map(_first_difference, theirs, axes)), None)


def _first_difference(one: Axis, other: Axis) -> str | None:
    """Plain positions disagree only with another sequence of the same numbers."""
    a, b = one.values, other.values
    if a is None or b is None:
        if (given := b if a is None else a) is None or not is_shuffled(given):
            return None
        a, b = (range(len(given)) if side is None else side for side in (a, b))
    elif len(a) != len(b) or (hasattr(a, "equals") and a.equals(b)):
        return None
    pairs = enumerate(zip(a, b, strict=True))
    return next(
        (
            f"position {k} is {caption(u)} in one and {caption(v)} in the other"
            for k, (u, v) in pairs
            if caption(u) != caption(v) and not _is_same(u, v)
        ),
        None,
    )


def _is_same(one: Any, other: Any) -> bool:
    return isinstance(same := one == other, bool | np.bool_) and bool(same)


def is_shuffled(index: Any) -> bool:
    kind = getattr(getattr(index, "dtype", None), "kind", "O")
    return kind in "iu" and np.array_equal(np.sort(index), np.arange(len(index)))


def warn_of_unsorted_dates(axis: Axis) -> None:
    """The default chain follows the rows, which is seldom meant if they are dates out of turn."""
    index = axis.values
    if index is None or len(index) < 2 or getattr(index, "is_monotonic_increasing", True):
        return
    if isinstance(index[0], datetime.date | datetime.timedelta) or hasattr(index[0], "ordinal"):
        try:
            k = int(np.argmin(np.asarray(index[1:]) >= np.asarray(index[:-1])))
        except TypeError:  # not all are dates
            return
        warn(
            f"The index of y is out of sequence: {caption(index[k])} comes before "
            f"{caption(index[k + 1])}. The default chain follows position. To follow the dates, "
            "pass y.sort_index(), or use iso.gpava(y.index, y).",
            LabelWarning,
        )
