"""Repeated measurements as one flat list of observations."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from isocvx.support.errors import InputError
from isocvx.support.inputs import as_floats, as_weights, is_vector, refuse
from isocvx.support.types import Floats, Ints


@dataclass(frozen=True, eq=False)
class Observations:
    """Row ``i`` of the user's ``y`` has ``counts[i]`` observations, which share one fit."""

    y: Floats
    weights: Floats | None
    counts: Ints

    @classmethod
    def of(cls, y: Any, weights: Any, n: int) -> "Observations":
        values, counts = _flattened(y, "y", n)
        if weights is None:
            return cls(values, None, counts)
        if not np.iterable(weights):
            return cls(values, as_weights(weights, values.shape), counts)
        shares, own_counts = _flattened(weights, "weights", n, is_weight=True)
        if np.all(own_counts == 1):
            shares = np.repeat(shares, counts)
        elif (rows := np.flatnonzero(own_counts != counts)).size:
            k = rows[0]
            raise InputError(
                f"weights[{k}] has length {own_counts[k]}, but y[{k}] has length {counts[k]}. Give "
                "one weight per row, or one per observation."
            )
        return cls(values, as_weights(shares, values.shape), counts)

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

    def as_given(self, values: Floats | None) -> Any:
        """A copy in the form of ``y``: a vector, a matrix, or a list of rows."""
        if values is None or not self.has_repeats:
            return None if values is None else values.copy()
        if np.all(self.counts == self.counts[0]):
            return values.reshape(self.counts.size, -1).copy()
        return np.split(values.copy(), self.firsts[1:])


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
        array = as_floats(part, label)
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
