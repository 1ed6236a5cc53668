"""Repeated measurements as one flat list of observations."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from isocvx.losses.user import as_point_data
from isocvx.support.errors import InputError
from isocvx.support.inputs import (
    as_floats,
    as_unchecked_floats,
    as_weights,
    is_vector,
    missing_of,
    per_point,
    refuse,
)
from isocvx.support.types import Floats, Ints


@dataclass(frozen=True, eq=False)
class Observations:
    """Row ``i`` of the user's ``y`` has ``counts[i]`` observations, which share one fit."""

    y: Floats  # with NaN for each missing value
    weights: Floats | None
    counts: Ints
    bounds: tuple[Any, Any]  # each None, a number, or one for each observation

    @classmethod
    def of(cls, n: int, y: Any, weights: Any, lower: Any, upper: Any) -> "Observations":
        values, counts = _flattened(y, "y", n)
        weights = None if weights is None else _weights(weights, counts)
        if not np.isfinite(values).all():
            rows = y if _is_ragged(y) else [y]
            parts = [as_unchecked_floats(row, "y", None) for row in rows]
            shares = np.ones(values.size) if weights is None else weights
            shares_by_part = np.split(shares, np.cumsum([part.size for part in parts])[:-1])
            for k, (row, part, own) in enumerate(zip(rows, parts, shares_by_part, strict=True)):
                missing_of(row, part, own, f"y[{k}]" if rows is y else "y")
        return cls(
            values,
            weights,
            counts,
            (_bound(lower, "lower", counts), _bound(upper, "upper", counts)),
        )

    @property
    def has_repeats(self) -> bool:
        return self.y.size > self.counts.size

    @property
    def full_weights(self) -> Floats:
        return np.ones(self.y.size) if self.weights is None else self.weights

    @property
    def firsts(self) -> Ints:
        """Each row's first observation."""
        return np.cumsum(self.counts) - self.counts

    def each(self, per_row: Any) -> Any:
        """From one value per row to one per observation."""
        return np.repeat(per_row, self.counts) if self.has_repeats else per_row

    def point_data(self, value: Any, name: str) -> Any:
        """A loss's data for each observation. It may be given for each row instead."""
        if _is_ragged(value):
            value = np.concatenate([np.ravel(row) for row in value])
        values = as_point_data(value, name)
        if values.ndim and values.size not in (self.y.size, self.counts.size):
            raise InputError(
                f"{name} has length {values.size}, but y has {self.counts.size} rows and "
                f"{self.y.size} observations."
            )
        is_by_row = values.size == self.counts.size
        return self.each(values.ravel()) if is_by_row else values.ravel() if values.ndim else values

    def totals(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self.firsts)

    def as_given(self, values: Floats | None) -> Any:
        """A copy in the form of ``y``: a vector, a matrix, or a list of rows."""
        if values is None or not self.has_repeats:
            return None if values is None else values.copy()
        if np.all(self.counts == self.counts[0]):
            return values.reshape(self.counts.size, -1).copy()
        return np.split(values.copy(), self.firsts[1:])


def _weights(weights: Any, counts: Ints) -> Floats:
    if np.iterable(weights):
        weights, own_counts = _flattened(weights, "weights", counts.size, is_weight=True)
        if np.all(own_counts == 1):
            weights = np.repeat(weights, counts)
        elif (rows := np.flatnonzero(own_counts != counts)).size:
            k = rows[0]
            raise InputError(
                f"weights[{k}] has length {own_counts[k]}, but y[{k}] has length {counts[k]}. Give "
                "one weight per row, or one per observation."
            )
    return as_weights(weights, (int(counts.sum()),))


def _bound(bound: Any, name: str, counts: Ints) -> Any:
    if bound is None or (array := as_unchecked_floats(bound, name)).ndim == 0:
        return bound
    return np.repeat(per_point(array, name, counts.shape), counts)


def _is_ragged(value: Any) -> bool:
    if not isinstance(value, list | tuple) and str(getattr(value, "dtype", ""))[:4] not in (
        "obje",
        "List",
    ):
        return False
    sizes = {
        len(row) if hasattr(row, "__len__") and not isinstance(row, str) else None for row in value
    }
    return len(sizes) > 1 or (None not in sizes and np.ndim(value) == 1 and len(sizes) == 1)


def _flattened(value: Any, name: str, n: int, is_weight: bool = False) -> tuple[Floats, Ints]:
    def checked(part: Any, label: str) -> Floats:
        array = as_floats(part, label) if is_weight else as_unchecked_floats(part, label, None)
        if is_weight:
            refuse(array < 0, array, label, "weights must be zero or positive")
        return array

    if _is_ragged(value):
        rows = [checked(row, f"{name}[{k}]").ravel() for k, row in enumerate(value)]
        flat, counts = np.concatenate(rows), np.array([row.size for row in rows])
    else:
        array = checked(value, name)
        if array.ndim not in (1, 2):
            raise InputError(
                f"{name} has shape {array.shape}; it must be a vector, a matrix or a list of rows."
            )
        is_flat = array.ndim == 1 or (is_vector(array) and array.size == n)
        flat, counts = array.ravel(), np.ones(array.size, int) if is_flat else np.full(*array.shape)
    if counts.size != n:
        raise InputError(f"{name} has length {counts.size}, but z has length {n}.")
    if not counts.all():
        raise InputError(f"{name}[{np.argmin(counts)}] is empty; every row needs an observation.")
    return flat, counts
