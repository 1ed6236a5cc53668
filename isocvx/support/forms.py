"""The form that ``y`` came in, so that the fit can go back in it. No package is imported early."""

import copy
from collections.abc import Mapping, Sequence
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from isocvx.support.alignment import sequence_of
from isocvx.support.types import Floats, Ints


class Form(NamedTuple):
    """``kind`` names the type, and ``details`` are the keywords that make one."""

    kind: str
    shape: tuple[int, ...]
    details: dict[str, Any]
    moved: tuple[int, list[int]] | None = None  # an axis, and where each point is along it
    counts: Ints | None = None  # of the observations in each row

    @classmethod
    def of(
        cls,
        y: Any,
        shape: tuple[int, ...],
        shape_of_x: tuple[int, ...],
        names: Sequence[Any] | None = None,
        axis: Any = None,
    ) -> "Form | None":
        if y is None or (type(y) is np.ndarray and shape == shape_of_x):
            return None
        names = range(len(y)) if names is None and isinstance(y, Mapping) else names
        kind, details = _kind_of(y)
        return cls(kind, shape, details, None if names is None else sequence_of(y, names, axis))

    @classmethod
    def of_rows(cls, y: Any, counts: Ints) -> "Form | None":
        """Row ``i`` has ``counts[i]`` observations."""
        total, shape = int(counts.sum()), getattr(y, "shape", None)
        if shape is None or np.prod(shape) != total:  # a list, or a vector of lists
            has_rows = len(y) > 0 and np.iterable(
                next(iter(y.values() if isinstance(y, Mapping) else y))
            )
            is_even = np.all(counts == counts[:1]) and shape is None
            shape = (len(y), -1) if has_rows and is_even else (len(y),)
        form = cls.of(y, shape, () if total > counts.size else counts.shape)
        return form._replace(counts=counts) if form and total > counts.size else form

    def around(self, x: Floats) -> Any:
        values = x.flatten() if self.counts is None else np.repeat(x, self.counts)
        if self.counts is not None and len(self.shape) == 1:  # each entry is a list
            rows = [row.tolist() for row in np.split(values, np.cumsum(self.counts)[:-1])]
            values = np.fromiter(rows, object, len(rows))
        values = values.reshape(self.shape)
        if self.moved is not None:
            values = values.take(np.argsort(self.moved[1]), self.moved[0])
        return _made(self.kind, values, copy.deepcopy(self.details))


def _kind_of(y: Any) -> tuple[str, dict[str, Any]]:
    if isinstance(y, Mapping):
        return "dict", {"keys": list(y)}
    if isinstance(y, np.ndarray):
        return "masked" if np.ma.isMaskedArray(y) else "array", {}
    if hasattr(y, "dims") and hasattr(y, "coords"):
        coords = y.coords.to_dataset().copy(deep=True).coords
        details = {"coords": coords, "dims": y.dims, "name": y.name, "attrs": dict(y.attrs)}
        return "xarray.DataArray", details
    if hasattr(y, "iloc"):
        if y.ndim == 1:
            return "pandas.Series", {"index": y.index.copy(), "name": y.name}
        return "pandas.DataFrame", {"index": y.index.copy(), "columns": y.columns.copy()}
    package = type(y).__module__.partition(".")[0]
    if package == "pandas":
        return ("pandas.Index", {"name": y.name}) if hasattr(y, "nlevels") else ("pandas.array", {})
    if package == "polars" and hasattr(y, "columns"):
        return "polars.DataFrame", {"schema": list(y.columns), "orient": "row"}
    if package == "polars":
        return "polars.Series", {"name": y.name}
    if package == "pyarrow" and hasattr(y, "column_names"):
        return "pyarrow.table", {"names": y.column_names}
    if package == "pyarrow":
        return "pyarrow.chunked_array" if hasattr(y, "chunks") else "pyarrow.array", {}
    return "tuple" if isinstance(y, tuple) else "array" if hasattr(y, "shape") else "list", {}


def _made(kind: str, values: Any, details: dict[str, Any]) -> Any:
    if kind in ("array", "masked"):
        return values if kind == "array" else np.ma.masked_array(values)
    if kind == "dict":
        return dict(zip(details["keys"], values.tolist(), strict=True))
    if kind in ("list", "tuple"):
        return values.tolist() if kind == "list" else tuple(values.tolist())
    package, name = kind.split(".")
    make, data = getattr(import_module(package), name), values
    if values.dtype == object:
        data = values.tolist()
    if package == "pyarrow" and name != "array":
        data = list(values.T) if name == "table" else [data]
    return make(values=data, **details) if kind == "polars.Series" else make(data, **details)
