"""The labels that come with data from pandas and xarray. Neither package is imported."""

import numbers
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from isocvx.support.errors import IsocvxError

# The ways in which messages mention points.
MENTION = re.compile(
    r"\b(?:x|x0|y|weights|lower|upper|(?:lower|upper)_multipliers)\[(?P<cell>\d+(?:, \d+)*)\]"
    r"|\b(?:[Pp]oints?|edge) (?P<points>\d+(?: and \d+)?|[\[(][\d, .]+[\])])"
)


class Axis(NamedTuple):
    """``values`` is a pandas index, an array or a tuple; or None, for plain positions."""

    title: Any = None
    values: Any = None


class Labels(NamedTuple):
    """One :class:`Axis` for each axis of the data, and the name of its values."""

    axes: tuple[Axis, ...]
    title: Any = None

    @property
    def has_names(self) -> bool:
        return any(axis.values is not None for axis in self.axes)

    def name(self, point: int, shape: tuple[int, ...]) -> Any:
        """The label of a point; in a table, one for each axis."""
        cell = np.unravel_index(point, shape)
        parts = [
            k if a.values is None else a.values[k] for a, k in zip(self.axes, cell, strict=True)
        ]
        parts = [part.item() if isinstance(part, np.number | np.str_) else part for part in parts]
        return parts[0] if len(parts) == 1 else tuple(parts)

    def annotated(self, message: str, shape: tuple[int, ...]) -> str:
        """The message, with each point's label after its first mention."""
        seen: set[int] = set()

        def with_names(mention: re.Match[str]) -> str:
            points = [int(k) for k in re.findall(r"\d+", mention["cell"] or mention["points"])]
            if mention["cell"] and len(points) > 1:
                if len(points) != len(shape) or np.any(np.greater_equal(points, shape)):
                    return mention[0]
                points = [int(np.ravel_multi_index(points, shape))]
            if seen.issuperset(points) or max(points) >= np.prod(shape):
                return mention[0]
            seen.update(points)
            return f"{mention[0]} ({', '.join(quoted(self.name(k, shape)) for k in points)})"

        return MENTION.sub(with_names, message) if self.has_names else message

    def to_state(self) -> tuple[Any, ...]:
        return tuple(map(tuple, self.axes)), self.title

    @classmethod
    def from_state(cls, state: tuple[Any, ...]) -> "Labels":
        return cls(tuple(Axis(*axis) for axis in state[0]), state[1])


def caption(label: Any) -> str:
    """A label as text. Midnight is left out of a date."""
    if isinstance(label, tuple):
        return ", ".join(map(caption, label))
    return label if isinstance(label, str) else str(label).removesuffix(" 00:00:00")


def quoted(label: Any) -> str:
    if isinstance(label, tuple):
        return f"[{', '.join(map(quoted, label))}]"
    if isinstance(label, numbers.Real):
        return f"label {label}"
    return repr(str(label)) if isinstance(label, str) else caption(label)


@contextmanager
def naming(labels: Labels | None, shape: tuple[int, ...]) -> Iterator[None]:
    """Add labels to the errors that pass through."""
    try:
        yield
    except IsocvxError as error:
        if labels is not None and not vars(error).get("is_named"):
            error.args, vars(error)["is_named"] = (labels.annotated(str(error), shape),), True
        raise


def axis_of(index: Any, title: Any = None) -> Axis:
    """The default index 0, 1, 2, ... is no label, unless it was given a name."""
    if index is None:
        return Axis(title)
    title = index.name if title is None else title
    is_default = index.name is None and index.nlevels == 1 and is_counting(index)
    return Axis(title, None if is_default else index)


def is_counting(index: Any) -> bool:
    if type(index).__name__ == "RangeIndex":
        return bool(index.start == 0 and index.step == 1)
    return getattr(index.dtype, "kind", "") in "iu" and np.array_equal(index, np.arange(len(index)))


def labels_of(value: Any, as_vector: bool = False) -> Labels | None:
    """With ``as_vector``, a single column or row has one axis."""
    if type(value) is np.ndarray or value is None:
        return None
    if hasattr(value, "dims") and hasattr(value, "indexes"):
        labels = Labels(tuple(axis_of(value.indexes.get(d), d) for d in value.dims), value.name)
    elif hasattr(value, "iloc"):
        labels = Labels(tuple(map(axis_of, value.axes)), value.name if value.ndim == 1 else None)
    else:
        return None
    if as_vector and len(labels.axes) == 2 and 1 in value.shape:
        along, across = labels.axes[:: 1 if value.shape[1] == 1 else -1]
        return Labels((along,), labels.title if across.values is None else across.values[0])
    return labels


def scale_of(column: Any) -> Axis:
    """A predictor's name, and its values wherever sorting them loses what they were."""
    if hasattr(column, "iloc") and column.ndim == 2:
        column = column.iloc[:, 0]
    title, dtype = getattr(column, "name", None), getattr(column, "dtype", None)
    if type(dtype).__name__ == "Enum" or getattr(dtype, "time_zone", None):
        return Axis(title or None, np.array(column.to_list(), dtype=object))
    if hasattr(column, "array") or hasattr(dtype, "ordered"):  # pandas has its own kinds
        is_plain = isinstance(dtype, np.dtype) and dtype.kind != "O"
        return Axis(title, None if is_plain else getattr(column, "array", column).copy())
    values = np.asarray(column)
    return Axis(
        None if title == "" else title, values.flatten() if values.dtype == object else None
    )
