"""The one reader of predictors and groups, from lists, NumPy, pandas, Polars and Arrow."""

from typing import Any, NamedTuple

import numpy as np

from isocvx.support.errors import InputError
from isocvx.support.inputs import (
    FILL,
    as_array,
    as_unchecked_floats,
    is_missing,
    is_vector,
    listed,
    refuse,
)
from isocvx.support.times import AWARE, DURATIONS, NAIVE, as_times, kind_of_time
from isocvx.support.types import Ints

TEXT = (
    "text has no order. For categories, use pd.Categorical({name}, [lowest, ..., highest], "
    "ordered=True); for dates, pd.to_datetime({name}); and else convert it to numbers"
)


class Predictor(NamedTuple):
    """``values`` sort as the predictor does. For categories they are the codes.

    Integers and times keep their dtype, because distinct values must not round into ties.
    """

    values: Any
    kind: str = "numbers"
    categories: list[Any] | None = None


def read_predictor(value: Any, name: str) -> Predictor:
    """The values are a new vector. They may be infinite, but not missing."""
    if column_names(value) is not None and value.shape[1] == 1:
        value = columns_of(value, name)[0]
    value = _unwrapped(listed(value), name)
    if (coded := _categories(value, name)) is not None:
        return coded
    if isinstance(value, list | tuple) and value and kind_of_time(value[0]):
        value = np.fromiter(value, object, len(value))  # NumPy would mix their units unchecked
    array, kind = as_array(_in_utc(value), name, text=TEXT.format(name=name)), None
    if not is_vector(array):
        raise InputError(f"{name} has shape {array.shape}; it must be one-dimensional.")
    if (array := array.reshape(-1)).dtype.kind == "O" and array.size and kind_of_time(array[0]):
        array, kind = as_times(array, name)
    elif array.dtype.kind == "O":
        array = _sortable_objects(array, name)
    if array.dtype.kind in "mM":
        refuse(np.isnat(array), array, name, FILL)
        usual = DURATIONS if array.dtype.kind == "m" else AWARE if _zone(value) else NAIVE
        return Predictor(array.copy(), kind or usual)
    if array.dtype.kind not in "iu":
        array = as_unchecked_floats(array, name)
        refuse(np.isnan(array), array, name, FILL)
    return Predictor(array.copy())


def as_predictor(value: Any, name: str) -> Any:
    """For a caller to whom only the order matters."""
    return read_predictor(value, name).values


def is_plain(column: Any) -> bool:
    """Whether a column holds neither times nor ordered categories."""
    dtype = _dtype(column)
    if getattr(dtype, "ordered", False) or type(dtype).__name__ == "Enum" or _zone(column):
        return False
    array = np.asarray(column[:1] if not hasattr(column, "iloc") else column.iloc[:1])
    return array.dtype.kind not in "mM" and not (array.size and kind_of_time(array.flat[0]))


def _dtype(value: Any) -> Any:
    dtype = getattr(value, "dtype", getattr(value, "type", None))
    return getattr(dtype, "pyarrow_dtype", dtype)


def _zone(value: Any) -> Any:
    return getattr(_dtype(value), "tz", None) or getattr(_dtype(value), "time_zone", None)


def _unwrapped(value: Any, name: str) -> Any:
    """Arrow data as one Arrow array, also from inside pandas."""
    if hasattr(getattr(value, "dtype", None), "pyarrow_dtype"):
        value = getattr(value, "array", value).__arrow_array__()
    if type(value).__module__.startswith("pyarrow") and hasattr(value, "null_count"):
        value = value.combine_chunks() if hasattr(value, "chunks") else value
        refuse(np.asarray(value.is_null()), np.full(len(value), "missing"), name, FILL)
    return value


def _in_utc(value: Any) -> Any:
    """Without this, pandas would give objects, one by one."""
    if _zone(value) and type(value).__module__.startswith("pandas"):
        return np.asarray(value, dtype=f"datetime64[{value.dtype.unit}]")
    return value


def _categories(value: Any, name: str) -> Predictor | None:
    dtype = _dtype(value)
    if type(dtype).__name__ == "Enum":
        codes, labels = as_array(value.to_physical(), name), list(dtype.categories)
    elif not hasattr(dtype, "ordered"):
        return None
    elif not dtype.ordered:
        raise InputError(f"{name} is an unordered categorical; make it one with ordered=True.")
    elif hasattr(value, "dictionary"):
        codes, labels = np.asarray(value.indices), value.dictionary.to_pylist()
    else:
        codes, labels = np.asarray(getattr(value, "array", value).codes), list(dtype.categories)
    refuse(~(codes >= 0), value, name, FILL)
    return Predictor(codes.copy(), "categories", labels)


def _sortable_objects(array: Any, name: str) -> Any:
    """Floats if there is one among them, and else the objects' ranks."""
    if any(isinstance(item, float | np.floating) for item in array):
        return as_unchecked_floats(array, name)
    try:
        return np.unique(array, return_inverse=True)[1]
    except TypeError as error:
        raise InputError(f"{name} cannot be sorted: {error}.") from error


def column_names(table: Any) -> list[Any] | None:
    """None if it is no data frame."""
    if not hasattr(type(table), "columns"):
        return None
    return list(table.column_names if hasattr(type(table), "column_names") else table.columns)


def columns_of(table: Any, name: str) -> list[Any]:
    """The columns of a data frame, each with its own dtype, or of an array."""
    if hasattr(table, "iloc") and hasattr(table, "columns"):
        return [table.iloc[:, k] for k in range(table.shape[1])]
    if hasattr(table, "get_columns"):
        return list(table.get_columns())
    if hasattr(table, "column_names"):
        return list(table.columns)
    if len(getattr(table, "shape", ())) == 1 or hasattr(table, "null_count"):
        return [table]
    if isinstance(table := listed(table), list | tuple) and table and kind_of_time(table[0]):
        return [table]
    array = as_array(table, name, text=None)
    if array.ndim not in (1, 2):
        raise InputError(f"{name} has shape {array.shape}; it must have one row per point.")
    return [array] if array.ndim == 1 else list(array.T)


def as_groups(value: Any, name: str) -> tuple[Ints, list[Any]]:
    """A number for each entry, shared by equal entries; and what each number stands for."""
    value = listed(value)
    if column_names(value) and value.shape[1] > 1:
        return joint_groups(dict(enumerate(columns_of(value, name))), name)
    if isinstance(value, list | tuple) and all(isinstance(item, tuple) for item in value):
        array = np.fromiter(value, object, len(value))
    else:
        array = as_array(value, name, text=None)
    if array.ndim == 2 and array.shape[1] > 1 and len(array) > 1:
        return joint_groups(dict(enumerate(array.T)), name)
    if not is_vector(array):
        raise InputError(f"{name} has shape {array.shape}; it must have one label per point.")
    if (array := array.reshape(-1)).dtype.kind != "O":
        refuse(array != array, array, name, "drop or fill missing entries")
        distinct, codes = np.unique(array, return_inverse=True)
        return codes, list(distinct) if array.dtype.kind in "mM" else distinct.tolist()
    numbers: dict[Any, int] = {}
    try:
        codes = np.array([numbers.setdefault(item, len(numbers)) for item in array], np.int64)
    except TypeError as error:
        raise InputError(f"{name} must hold labels, such as text or numbers: {error}.") from error
    refuse(np.array([*map(is_missing, numbers)], bool)[codes], array, name, "drop or fill it")
    return codes, list(numbers)


def joint_groups(columns: dict[int, Any], name: str) -> tuple[Ints, list[Any]]:
    """Rows that are equal in all these columns are one group, which a tuple stands for."""
    codes, names = zip(*(as_groups(v, f"{name}[:, {k}]") for k, v in columns.items()), strict=True)
    distinct, group = np.unique(np.column_stack(codes), axis=0, return_inverse=True)
    return group.ravel(), [
        tuple(own[k] for own, k in zip(names, row, strict=True)) for row in distinct
    ]
