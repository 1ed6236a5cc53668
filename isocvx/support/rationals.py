"""Arrays of exact fractions."""

import numbers
from decimal import Decimal
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from isocvx.support.inputs import is_missing

Rationals: TypeAlias = NDArray[Any]  # of objects: fractions, and the float infinities


def as_rational(value: Any) -> Any:
    """A float is read as the shortest decimal that rounds to it, so 0.1 is 1/10."""
    if isinstance(value, float) and abs(value) < np.inf:  # the usual case, by the quickest way
        return Fraction(*Decimal(float.__repr__(value)).as_integer_ratio())
    if isinstance(value, numbers.Integral | np.bool_):
        return Fraction(int(value))
    if isinstance(value, Fraction):
        return value
    if abs(value) == np.inf:
        return float(value)
    return Fraction(value if isinstance(value, Decimal) else str(value))


def as_rationals(value: Any) -> Rationals:
    """A flat array, from numbers that have passed the usual checks. A missing value is None."""
    items = np.asarray(value, dtype=object if isinstance(value, list | tuple) else None).flat
    return np.array([None if is_missing(item) else as_rational(item) for item in items], object)


def zeros(size: int) -> Rationals:
    return np.full(size, Fraction(0), dtype=object)


def totals(groups: Any, values: Rationals, size: int) -> Rationals:
    result = zeros(size)
    np.add.at(result, groups, values)
    return result


def ranks(values: Rationals) -> Any:
    """Floats that sort as the values do."""
    return np.unique(values, return_inverse=True)[1].astype(float)


def float_above(value: Any) -> float:
    """The least float that is not below a number, so that a bound stays one."""
    rough = float(min(value, Fraction(np.finfo(float).max)))
    return rough if rough >= value else float(np.nextafter(rough, np.inf))


class Fractions(np.ndarray):
    """An array that prints its entries as 200/9."""

    def __repr__(self) -> str:
        return np.array2string(np.asarray(self), formatter={"all": str})

    __str__ = __repr__

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if array.ndim == 0 else np.asarray(array)

    def __reduce_ex__(self, protocol: Any) -> Any:
        return np.asarray(self).__reduce_ex__(protocol)
