"""Indexing by arrays of points, at the speed of a slice where the points are evenly spaced."""

import weakref
from typing import Any

import numpy as np

from isocvx.support.types import Floats, Ints

_COUNTING: "weakref.WeakValueDictionary[int, Ints]" = weakref.WeakValueDictionary()


def counting(n: int) -> Ints:
    """``arange(n)``, read-only, and such that :func:`as_index` knows its slices."""
    points = np.arange(n)
    points.flags.writeable = False
    _COUNTING[id(points)] = points
    return points[:]


def as_index(points: Ints) -> Any:
    """The same points as a slice, if they are a rising slice of :func:`counting`."""
    if id(points.base) in _COUNTING and points.ndim == 1 and points.size and points.strides[0] > 0:
        return slice(int(points[0]), int(points[-1]) + 1, points.strides[0] // points.itemsize)
    return points


def take(values: Floats, points: Ints) -> Floats:
    """``values[points]``, which may be a view."""
    return values[as_index(points)]


def add_at(totals: Floats, points: Ints, values: Any, combine: Any = np.add) -> None:
    """``combine.at(totals, points, values)``."""
    if isinstance(index := as_index(points), slice):
        combine(totals[index], values, out=totals[index])
    else:
        combine.at(totals, points, values)
