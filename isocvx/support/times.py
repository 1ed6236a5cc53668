"""Dates, times and durations of every make, as NumPy's own."""

import datetime
from typing import Any

import numpy as np

from isocvx.support.errors import InputError
from isocvx.support.types import Floats

NAIVE, AWARE, DURATIONS = "times without a time zone", "times with a time zone", "durations"


def kind_of_time(item: Any) -> str | None:
    if isinstance(item, datetime.timedelta | np.timedelta64 | datetime.time):
        return DURATIONS  # a time of day counts from midnight
    if isinstance(item, datetime.date | np.datetime64) or hasattr(item, "to_timestamp"):
        return NAIVE if getattr(item, "tzinfo", None) is None else AWARE
    return None


def as_times(items: Any, name: str) -> tuple[Any, str]:
    """An array of objects, of which the first is a time, and their kind. A zone's times are in UTC,
    which tells the two rounds of a repeated hour apart."""
    kind = kind_of_time(items[0]) or NAIVE
    for k, item in enumerate(items):
        if (own := kind_of_time(item)) != kind:
            raise InputError(
                f"{name} mixes {kind}, as in {name}[0] = {items[0]}, with {own or 'other values'}, "
                f"as in {name}[{k}] = {item}. They cannot be compared."
            )
    times = np.array(converted := [*map(_in_numpy, items)])
    for k, item in enumerate(converted):
        if item.dtype != times.dtype and times[k].astype(item.dtype) != item and not np.isnat(item):
            raise InputError(
                f"{name}[{k}] is {item}, which {times.dtype} cannot hold. Use one unit."
            )
    return times, kind


def _in_numpy(item: Any) -> Any:
    if hasattr(item, "to_timestamp"):  # a period counts as its start
        item = item.to_timestamp()
    if hasattr(item, "asm8"):  # pandas keeps nanoseconds
        return item.asm8
    if isinstance(item, datetime.time):
        return np.datetime64(f"1970-01-01T{item.replace(tzinfo=None)}") - np.datetime64(0, "s")
    if getattr(item, "tzinfo", None) is not None:
        item = item.astimezone(datetime.UTC).replace(tzinfo=None)
    is_duration = isinstance(item, datetime.timedelta | np.timedelta64)
    return np.timedelta64(item) if is_duration else np.datetime64(item)


def in_seconds(times: Any) -> Floats:
    """Since 1970, for dates. The same time gives the same float in any unit."""
    if np.datetime_data(times.dtype)[0] in ("Y", "M", "W", "D", "h", "m", "generic"):
        times = times.astype(f"{times.dtype.kind}8[s]")
    unit, count = np.datetime_data(times.dtype)
    per_second = int(np.timedelta64(1, "s") // np.timedelta64(1, unit))  # type: ignore[call-overload]
    whole, rest = np.divmod(times.astype(np.int64) * count, per_second)
    return whole + rest / per_second
