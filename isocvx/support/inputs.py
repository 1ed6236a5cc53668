"""Turn what users pass into clean arrays, or say exactly what is wrong with it."""

import math
import numbers
from collections.abc import Collection, ItemsView, Iterator, KeysView, Mapping, ValuesView
from decimal import Decimal
from typing import Any

import numpy as np

from isocvx.support.errors import InputError
from isocvx.support.types import Bools, Floats, Ints

FILL = "drop or fill missing entries"
FOR_A_MODEL = ' For a CVXPY problem, call iso.register() and problem.solve(method="isocvx").'
FLOAT = np.dtype(float)
UNLISTED = (Iterator, KeysView, ValuesView, ItemsView)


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
    view.setflags(write=False)
    return view


def read_only_parts(value: Any) -> Any:
    """The same for what may also be None, a number, or a list of such things."""
    if isinstance(value, list):
        return tuple(map(read_only_parts, value))
    return read_only(value) if isinstance(value, np.ndarray) else value


def listed(value: Any) -> Any:
    """A generator or a view of a dict as a list, so that it can be read twice."""
    return list(value) if isinstance(value, UNLISTED) else value


def container_of(value: Any) -> str:
    """What holds the data. A name with a dot is that of the function that makes such a container.

    No package is imported to tell.
    """
    if isinstance(value, np.ndarray):
        return "masked" if np.ma.isMaskedArray(value) else "array"
    if hasattr(value, "iloc"):
        return "pandas.Series" if value.ndim == 1 else "pandas.DataFrame"
    if hasattr(value, "tocsr"):  # before dicts, since a matrix in DOK format is one
        return "sparse"
    if isinstance(value, Mapping):
        return "dict"
    if hasattr(value, "dims") and hasattr(value, "indexes"):
        return "xarray.DataArray"
    match type(value).__module__.partition(".")[0]:
        case "pandas":
            return "pandas.Index" if hasattr(value, "nlevels") else "pandas.array"
        case "polars":
            return "polars.DataFrame" if hasattr(type(value), "columns") else "polars.Series"
        case "pyarrow" if hasattr(value, "column_names"):
            return "pyarrow.table"
        case "pyarrow":
            return "pyarrow.chunked_array" if hasattr(value, "chunks") else "pyarrow.array"
    return "tuple" if isinstance(value, tuple) else "array" if hasattr(value, "shape") else "list"


def is_missing(item: Any) -> bool:
    if isinstance(item, float | np.floating):
        return bool(np.isnan(item))
    return item is None or type(item).__name__ in ("NAType", "NaTType", "MaskedConstant")


def as_array(
    value: Any, name: str, text: str | None = "convert it to numbers", missing: str | None = FILL
) -> Any:
    """An array of any dtype. ``text`` and ``missing`` are the advice with which such entries are
    refused. Without it, text stays, and what is missing becomes NaN."""
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        mask = np.ma.getmaskarray(value)
        if missing:
            raise InputError(f"{entry(name, mask.shape, int(mask.argmax()))} is masked; {missing}.")
        value = np.where(mask, np.nan, value.data)
    if isinstance(value, Mapping | set | frozenset):
        raise InputError(f"{name} is a {type(value).__name__}; it must be a list or an array.")
    try:
        array = np.asarray(value := listed(value))
    except ValueError as error:
        raise InputError(f"{name} has rows of different lengths: {value!r:.80}.") from error
    if array.dtype.kind in "OSTU":
        array = np.array(np.asarray(value, dtype=object), order="C")
        for k, item in enumerate(array.flat):
            if isinstance(item, str | bytes):
                if text:
                    where = entry(name, array.shape, k)
                    raise InputError(f"{where} is the text {item!r:.40}; {text}.")
            elif not isinstance(item, float) and is_missing(item):
                if missing:
                    where = entry(name, array.shape, k)
                    raise InputError(f"{where} is missing ({item}); {missing}.")
                array.flat[k] = np.nan
    return array


def as_unchecked_floats(value: Any, name: str, missing: str | None = FILL) -> Floats:
    """A C-ordered float64 array that may hold NaN. It may be the caller's own memory."""
    if type(value) is np.ndarray and value.dtype is FLOAT and value.flags.c_contiguous:
        return value
    array = as_array(value, name, f"convert {name} to numbers", missing)
    if array.dtype.kind == "O":
        for k, item in enumerate(array.flat):
            if not isinstance(item, numbers.Real | Decimal | np.bool_):
                where = entry(name, array.shape, k)
                hint = FOR_A_MODEL if type(item).__module__.startswith("cvxpy.") else ""
                raise InputError(f"{where} is {item!r:.60}; {name} must hold real numbers.{hint}")
    elif array.dtype.kind not in "biuf":
        raise InputError(f"{name} has dtype {array.dtype}; it must hold real numbers.")
    try:
        return np.asarray(array, dtype=np.float64, order="C")
    except OverflowError as error:
        raise InputError(f"{name} holds a number too large for a float: {error}.") from error


def missing_of(given: Any, y: Floats, weights: Floats | None, name: str = "y") -> Bools:
    """The NaNs of ``y``, which was made of ``given``. They must have no weight."""
    missing = np.isnan(y)
    refuse(np.isinf(y), y, name, f"{name} must be finite")
    if (weighted := missing if weights is None else missing & (weights.reshape(y.shape) > 0)).any():
        k = int(np.argmax(weighted))
        item = given.flat[k] if np.ma.isMaskedArray(given) else np.asarray(given, object).flat[k]
        word = "NaN" if isinstance(item, float | np.floating) else f"missing ({item})"
        raise InputError(
            f"{entry(name, y.shape, k)} is {'masked' if item is np.ma.masked else word}; a missing "
            "entry is allowed only where its weight is zero. Give it a weight of 0, or drop it."
        )
    return missing


def extremes(array: Floats) -> tuple[float, float]:
    """The least and greatest entry. Both are finite only if all entries are."""
    return (float(array.min()), float(array.max())) if array.size else (0.0, 0.0)


def are_finite(ends: tuple[float, float]) -> bool:
    return math.isfinite(ends[0]) and math.isfinite(ends[1])


def as_floats(value: Any, name: str) -> Floats:
    """A C-ordered array of finite floats. It may be the caller's own memory."""
    array = as_unchecked_floats(value, name)
    if not are_finite(extremes(array)):
        refuse(~np.isfinite(array), array, name, f"{name} must be finite, with nothing missing")
    return array


def is_vector(array: Any) -> bool:
    """Whether an array is one-dimensional, a single column or a single row."""
    return bool(array.ndim == 1 or (array.ndim == 2 and 1 in array.shape))


def per_point(array: Floats, name: str, shape: tuple[int, ...]) -> Floats:
    """Flatten an argument that has one entry for each point of a ``y`` of this shape."""
    if array.shape != shape and not (is_vector(array) and array.size == math.prod(shape)):
        found = f"length {array.size}" if array.ndim == 1 else f"shape {array.shape}"
        wanted = f"length {shape[0]}" if len(shape) == 1 else f"shape {shape}"
        raise InputError(f"{name} has {found}; it must have {wanted}, one entry per point.")
    return array.ravel()


def as_weights(value: Any, shape: tuple[int, ...], name: str = "weights") -> Floats:
    """Flat weights for a ``y`` of this shape."""
    return weights_with_range(value, shape, name)[0]


def weights_with_range(
    value: Any, shape: tuple[int, ...], name: str = "weights"
) -> tuple[Floats, tuple[float, float]]:
    """Flat weights, with the least and the greatest of them."""
    array = as_unchecked_floats(value, name, "give a missing value the weight 0")
    least, greatest = extremes(array)
    if not 0 <= least <= greatest < math.inf:
        advice = "Give a missing value the weight 0, as with fillna(0)"
        rule = f"{name} must be finite, with nothing missing. {advice}"
        refuse(~np.isfinite(array), array, name, rule)
        refuse(array < 0, array, name, f"{name} must be zero or positive")
    flat = np.full(shape, array).ravel() if array.ndim == 0 else per_point(array, name, shape)
    if greatest == 0 and flat.size:
        raise InputError(f"{name} are all zero; at least one weight must be positive.")
    return flat, (least, greatest)


def as_indices(value: Any, name: str) -> Ints:
    """A new int64 array from whole numbers of any dtype."""
    array = as_array(value, name)
    if array.dtype.kind not in "iu":
        array = as_floats(array, name)
        bad = (array != np.round(array)) | (np.abs(array) > 2**62)
        refuse(bad, array, name, f"{name} must hold whole numbers")
    return np.array(array, dtype=np.int64, order="C")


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
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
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
    if not isinstance(value, (bool, np.bool_)):
        raise InputError(f"{name} is {value!r}; it must be True or False.")
    return bool(value)


def as_direction(value: Any, name: str = "increasing", may_be_free: bool = False) -> Any:
    """True or False; or None for a free column."""
    if value is None and may_be_free:
        return None
    if not isinstance(value, bool) and isinstance(value, numbers.Real):
        raise InputError(
            f"{name} is {value}; it must be True or False{' or None (free)' * may_be_free}. "
            "Numbers are refused, since 0 could mean False or free."
        )
    return as_flag(value, name)


def as_choice(value: Any, name: str, choices: Collection[str]) -> str:
    """One of a few strings."""
    if not isinstance(value, str) or value not in choices:
        quoted = ", ".join(f'"{choice}"' for choice in choices)
        raise InputError(f"{name} is {value!r}; it must be one of {quoted}.")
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


def as_callable(value: Any, name: str, example: str = "") -> Any:
    if not callable(value):
        raise InputError(f"{name} is {value!r:.60}; it must be a function{example}.")
    return value
