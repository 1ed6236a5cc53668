"""Arrays of exact fractions."""

import numbers
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from isocvx.support.display import fraction
from isocvx.support.errors import InputError
from isocvx.support.inputs import is_missing, read_only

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


def with_fractions(value: Any, name: str) -> Any:
    """An argument with a Fraction in place of each text, such as ``"11/3"``."""
    if isinstance(value, str):
        return _parsed(value, name)
    if hasattr(value, "iloc"):
        is_text = any(kind.kind in "OSU" for kind in np.ravel(value.dtypes))
        return (
            value.astype(object).map(lambda item: with_fractions(item, name)) if is_text else value
        )
    if isinstance(value, np.ndarray) and value.dtype.kind in "OTU":
        parsed = value.astype(object)
        parsed.flat[:] = with_fractions(list(np.asarray(parsed).flat), name)
        return parsed
    if isinstance(value, list | tuple):
        if set(map(type, value)) <= {float, int}:  # a row of plain numbers needs no walk
            return list(value)
        return [with_fractions(item, f"{name}[{k}]") for k, item in enumerate(value)]
    return value


def _parsed(text: str, name: str) -> Any:
    with suppress(ValueError, ZeroDivisionError):
        if "/" not in text and not np.isfinite(rough := float(text)):
            return rough
        if "/" in text or rough or not Decimal(text):  # else its exponent may be of any size
            return Fraction(text)
    rule = 'it must be a number such as "11/3", of at most 4,300 digits'
    raise InputError(f"{name} is the text {text!r:.40}; {rule}.")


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


def printed_as_fractions(values: Rationals) -> Rationals:
    """A view that cannot be written to."""
    return read_only(values).view(Fractions)


class Fractions(np.ndarray):
    """An array that prints its entries as 200/9, and shortens very long ones."""

    def __repr__(self) -> str:
        return np.array2string(np.asarray(self), formatter={"all": fraction})

    __str__ = __repr__

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if array.ndim == 0 else np.asarray(array)

    def __reduce_ex__(self, protocol: Any) -> Any:
        return np.asarray(self).__reduce_ex__(protocol)
