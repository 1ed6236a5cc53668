"""Predictors and groups: anything that can be sorted, or told apart."""

import datetime
from typing import Any

import numpy as np

from isocvx.support.errors import InputError
from isocvx.support.inputs import as_array, as_floats, is_missing, is_vector, listed, refuse
from isocvx.support.types import Ints

TEXT = (
    "text has no order. For categories, use pd.Categorical({name}, [lowest, ..., highest], "
    "ordered=True); for dates, pd.to_datetime({name}); and else convert it to numbers"
)


def as_predictor(value: Any, name: str) -> Any:
    """A new vector that sorts as the predictor does.

    Integers and dates keep their dtype, because distinct values must not round into ties.
    """
    array = as_array(_category_codes(value, name), name, text=TEXT.format(name=name))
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
    table = listed(table)
    array = as_array(table, name, text=None)
    if array.ndim not in (1, 2):
        raise InputError(f"{name} has shape {array.shape}; it must have one row per point.")
    return [array] if array.ndim == 1 else list(array.T)


def as_groups(value: Any, name: str) -> tuple[Ints, list[Any]]:
    """A number for each entry, shared by equal entries; and what each number stands for."""
    value = listed(value)
    if isinstance(value, list | tuple) and all(isinstance(item, tuple) for item in value):
        array = np.fromiter(value, object, len(value))
    else:
        array = as_array(value, name, text=None)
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
