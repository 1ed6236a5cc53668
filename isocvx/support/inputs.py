"""Turn what users pass into clean arrays, or say exactly what is wrong with it."""

import datetime
import numbers
from collections.abc import Collection
from decimal import Decimal
from typing import Any

import numpy as np

from isocvx.support.errors import InputError
from isocvx.support.types import Bools, Floats, Ints


def entry(name: str, shape: tuple[int, ...], flat_index: int) -> str:
    """Spell one entry of an argument, as in ``y[3]`` or ``W[0, 2]``."""
    if not shape:
        return name
    return f"{name}[{', '.join(str(k) for k in np.unravel_index(flat_index, shape))}]"


def refuse(bad: Bools, values: Any, name: str, rule: str) -> None:
    """Raise for the first entry of ``values`` that is ``bad``."""
    if bad.any():
        first = int(np.argmax(bad))
        value = np.asarray(values).flat[first]
        value = "NaN" if isinstance(value, float | np.floating) and np.isnan(value) else value
        raise InputError(f"{entry(name, bad.shape, first)} is {value}; {rule}.")


def read_only(array: Any) -> Any:
    """A view that cannot be written to."""
    view = array.view()
    view.flags.writeable = False
    return view


def _as_array(value: Any, name: str) -> Any:
    """An array of any dtype, with no masked entry and no text."""
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        where = entry(name, value.shape, int(np.argmax(np.ma.getmaskarray(value))))
        raise InputError(f"{where} is masked; drop or fill missing entries.")
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise InputError(f"{name} has rows of different lengths: {value!r:.80}.") from error
    if array.dtype.kind in "OSTU":
        array = np.asarray(value, dtype=object)
        for k, item in enumerate(array.flat):
            if isinstance(item, str | bytes):
                where = entry(name, array.shape, k)
                raise InputError(f"{where} is the text {item!r:.40}; convert {name} to numbers.")
            if item is None or type(item).__name__ in ("NAType", "NaTType", "MaskedConstant"):
                where = entry(name, array.shape, k)
                raise InputError(f"{where} is missing ({item}); drop or fill missing entries.")
    return array


def as_unchecked_floats(value: Any, name: str) -> Floats:
    """A C-ordered float64 array that may hold NaN. It may be the caller's own memory."""
    array = _as_array(value, name)
    if array.dtype.kind == "O":
        for k, item in enumerate(array.flat):
            if not isinstance(item, numbers.Real | Decimal | np.bool_):
                where = entry(name, array.shape, k)
                raise InputError(f"{where} is {item!r:.60}; {name} must hold real numbers.")
    elif array.dtype.kind not in "biuf":
        raise InputError(f"{name} has dtype {array.dtype}; it must hold real numbers.")
    try:
        return np.asarray(array, dtype=np.float64, order="C")
    except OverflowError as error:
        raise InputError(f"{name} holds a number too large for a float: {error}.") from error


def finite_range(array: Floats, name: str) -> tuple[float, float]:
    """The least and greatest entry, which also shows that all entries are finite."""
    if array.size == 0:
        return 0.0, 0.0
    flat = array.reshape(-1)  # piece by piece, so that the second pass reads from the cache
    pieces = (flat[k : k + 2**16] for k in range(0, flat.size, 2**16))
    extremes = np.array([(piece.min(), piece.max()) for piece in pieces])
    least, greatest = float(extremes.min()), float(extremes.max())
    if not (np.isfinite(least) and np.isfinite(greatest)):
        refuse(~np.isfinite(array), array, name, f"{name} must be finite, with nothing missing")
    return least, greatest


def as_floats(value: Any, name: str) -> Floats:
    """A C-ordered array of finite floats. It may be the caller's own memory."""
    array = as_unchecked_floats(value, name)
    finite_range(array, name)
    return array


def is_vector(array: Any) -> bool:
    """Whether an array is one-dimensional, a single column or a single row."""
    return bool(array.ndim == 1 or (array.ndim == 2 and 1 in array.shape))


def per_point(array: Floats, name: str, shape: tuple[int, ...]) -> Floats:
    """Flatten an argument that has one entry for each point of a ``y`` of this shape."""
    n = int(np.prod(shape))
    if array.shape != shape and not (is_vector(array) and array.size == n):
        found = f"length {array.size}" if array.ndim == 1 else f"shape {array.shape}"
        wanted = f"length {n}" if len(shape) == 1 else f"shape {shape}"
        raise InputError(f"{name} has {found}; it must have {wanted}, one entry per point.")
    return array.reshape(-1)


def as_weights(value: Any, shape: tuple[int, ...], name: str = "weights") -> Floats:
    """Flat weights for a ``y`` of this shape."""
    return weights_with_range(value, shape, name)[0]


def weights_with_range(
    value: Any, shape: tuple[int, ...], name: str = "weights"
) -> tuple[Floats, tuple[float, float]]:
    """Flat weights, with the least and the greatest of them."""
    array = as_unchecked_floats(value, name)
    least, greatest = finite_range(array, name)
    if least < 0:
        refuse(array < 0, array, name, f"{name} must be zero or positive")
    flat = np.full(shape, array).ravel() if array.ndim == 0 else per_point(array, name, shape)
    if flat.size and greatest == 0:
        raise InputError(f"{name} are all zero; at least one weight must be positive.")
    return flat, (least, greatest)


def as_indices(value: Any, name: str) -> Ints:
    """A new int64 array from whole numbers of any dtype."""
    array = _as_array(value, name)
    if array.dtype.kind not in "iu":
        array = as_floats(array, name)
        bad = (array != np.round(array)) | (np.abs(array) > 2**62)
        refuse(bad, array, name, f"{name} must hold whole numbers")
    return np.array(array, dtype=np.int64, order="C")


def as_predictor(value: Any, name: str) -> Any:
    """A new vector that sorts as the predictor does.

    Integers and dates keep their dtype, because distinct values must not round into ties.
    """
    array = _as_array(_category_codes(value, name), name)
    if not is_vector(array):
        raise InputError(f"{name} has shape {array.shape}; it must be one-dimensional.")
    array = array.reshape(-1)
    if array.dtype.kind == "O":
        array = _sortable_objects(array, name)
    if array.dtype.kind in "mM":
        refuse(np.isnat(array), array, name, "drop or fill missing entries")
    elif array.dtype.kind not in "iu":
        array = as_floats(array, name)
    return array.copy()


def _category_codes(value: Any, name: str) -> Any:
    """The codes of an ordered pandas or polars categorical; anything else as it is."""
    if hasattr(value, "columns") and value.shape[1] == 1:
        value = columns_of(value, name)[0]
    dtype = getattr(value, "dtype", None)
    if type(dtype).__name__ == "Enum":
        return value.to_physical()
    if getattr(dtype, "tz", None) is not None:
        return np.asarray(value, dtype=f"datetime64[{value.dtype.unit}]")
    if not hasattr(dtype, "ordered"):
        return value
    if not value.dtype.ordered:
        raise InputError(f"{name} is an unordered categorical; make it one with ordered=True.")
    codes = np.asarray(getattr(value, "array", value).codes)
    refuse(codes < 0, value, name, "drop or fill missing entries")
    return codes


def _sortable_objects(array: Any, name: str) -> Any:
    """Dates as datetime64, and other objects by their rank."""
    if all(type(item) is datetime.date for item in array):
        return array.astype("datetime64[D]")
    if any(isinstance(item, float | np.floating) for item in array):
        return as_floats(array, name)
    try:
        return np.unique(array, return_inverse=True)[1]
    except TypeError as error:
        raise InputError(f"{name} cannot be sorted: {error}.") from error


def columns_of(table: Any, name: str) -> list[Any]:
    """The columns of a data frame, each with its own dtype, or of an array."""
    if hasattr(table, "iloc") and hasattr(table, "columns"):
        return [table.iloc[:, k] for k in range(table.shape[1])]
    if hasattr(table, "get_columns"):
        return list(table.get_columns())
    if len(getattr(table, "shape", ())) == 1:
        return [table]
    array = _as_array(table, name)
    if array.ndim not in (1, 2):
        raise InputError(f"{name} has shape {array.shape}; it must have one row per point.")
    return [array] if array.ndim == 1 else list(array.T)


def _unboxed(value: Any) -> Any:
    return value.item() if isinstance(value, np.ndarray) and value.ndim == 0 else value


def as_count(value: Any, name: str, least: int = 0) -> int:
    """A whole number that is at least ``least``."""
    value = _unboxed(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} is {value!r}; it must be a whole number, {least} or more.")
    return int(value)


def as_number(value: Any, name: str) -> float:
    """One finite number."""
    value = _unboxed(value)
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Real)
        or not np.isfinite(float(value))
    ):
        raise InputError(f"{name} is {value!r}; it must be a finite number.")
    return float(value)


def as_positive(value: Any, name: str) -> float:
    """One finite number above zero."""
    if as_number(value, name) <= 0:
        raise InputError(f"{name} is {value}; it must be positive.")
    return float(value)


def as_fraction(value: Any, name: str) -> float:
    """One number strictly between 0 and 1."""
    if not 0 < as_number(value, name) < 1:
        raise InputError(f"{name} is {value}; it must lie strictly between 0 and 1.")
    return float(value)


def as_flag(value: Any, name: str) -> bool:
    """True or False, and not merely something truthy."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} is {value!r}; it must be True or False.")
    return bool(value)


def as_choice(value: Any, name: str, choices: Collection[str]) -> str:
    """One of a few strings."""
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(f'"{choice}"' for choice in choices)
        raise InputError(f"{name} is {value!r}; it must be one of {listed}.")
    return value


def call_for_numbers(function: Any, name: str, *arguments: Any) -> Floats:
    """Call a user's NumPy function. ``name`` shows how, as in ``"gradient(x)"``."""
    try:
        return np.asarray(function(*arguments), dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{name} failed ({type(error).__name__}: {error}). It must take these NumPy arguments, "
            "and return numbers."
        ) from error


def as_callable(value: Any, name: str) -> Any:
    """A function."""
    if not callable(value):
        raise InputError(f"{name} is {value!r:.60}; it must be a function.")
    return value
