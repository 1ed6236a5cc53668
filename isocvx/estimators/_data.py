"""What the estimators do to their input before scikit-learn's own checks."""

import datetime
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from isocvx.support.alignment import warn_of_disagreement
from isocvx.support.errors import InputError
from isocvx.support.inputs import as_unchecked_floats, as_weights, missing_of, refuse
from isocvx.support.labels import Labels, labels_of
from isocvx.support.predictors import as_groups, as_predictor, columns_of
from isocvx.support.types import Floats


@contextmanager
def as_input_errors() -> Iterator[None]:
    """Raise scikit-learn's complaints as ours, which are ValueErrors too."""
    try:
        yield
    except ValueError as error:
        if isinstance(error, InputError):
            raise
        raise InputError(str(error)) from error


def _is_ordinal(dtype: Any) -> bool:
    """Whether a column holds dates, durations, or ordered categories that are not numbers."""
    if getattr(dtype, "ordered", False):
        return bool(dtype.categories.dtype.kind not in "biuf")
    is_polars = type(dtype).__name__ in ("Enum", "Date", "Datetime", "Duration")
    return (
        is_polars
        or type(dtype).__name__ == "PeriodDtype"
        or getattr(dtype, "kind", "") in ("m", "M")
    )


def _as_numbers(column: Any) -> Floats:
    if type(column.dtype).__name__ == "PeriodDtype":
        column = getattr(column, "array", column).to_timestamp()
    values = as_predictor(column, "X")
    if values.dtype.kind == "M":
        values = values - np.datetime64(0, "s")
    return values / np.timedelta64(1, "s") if values.dtype.kind == "m" else values.astype(float)


def with_numbers(table: Any, name: str = "X") -> Any:
    """Dates become seconds since 1970, and ordered categories their codes."""
    if isinstance(table, list) and table and all(isinstance(v, datetime.date) for v in table):
        naive = (
            v.astimezone(datetime.UTC).replace(tzinfo=None) if getattr(v, "tzinfo", None) else v
            for v in table
        )
        table = np.array(list(naive), "datetime64[us]")
    if isinstance(table, np.ma.MaskedArray):
        refuse(np.ma.getmaskarray(table), np.full(table.shape, "masked"), name, "drop or fill it")
    if hasattr(table, "columns") and hasattr(table, "dtypes"):
        if not any(map(_is_ordinal, table.dtypes)):
            return table
        columns = (
            _as_numbers(c) if _is_ordinal(c.dtype) else c.to_numpy()
            for c in columns_of(table, name)
        )
        return type(table)(dict(zip(table.columns, columns, strict=True)))
    if not _is_ordinal(getattr(table, "dtype", None)):
        return table
    return np.column_stack([_as_numbers(c) for c in columns_of(table, name)]).reshape(table.shape)


def categories(table: Any) -> dict[int, list[str]]:
    """The labels of each column that is taken as its codes."""
    dtypes: Any = (
        table.dtypes
        if hasattr(table, "columns") and hasattr(table, "dtypes")
        else [getattr(table, "dtype", None)]
    )
    coded = ((k, d) for k, d in enumerate(dtypes) if _is_ordinal(d) and hasattr(d, "categories"))
    return {k: list(map(str, dtype.categories)) for k, dtype in coded}


def check_categories(table: Any, fitted: dict[int, list[str]], name: str) -> None:
    for k, labels in categories(table).items():
        if labels != fitted.get(k, labels):
            raise InputError(
                f"Column {k} of {name} has the categories {labels}, but it was fitted "
                f"with {fitted[k]}."
            )


def with_codes(table: Any, known: dict[int, list[Any]]) -> Any:
    """These columns as positions in their lists of labels. A new label is -1."""
    if not known:
        return table
    columns = columns_of(table, "X")
    for k in (k for k in known if k < len(columns)):
        place = {v: j for j, v in enumerate(known[k])}
        (codes, labels) = as_groups(columns[k], f"X[:, {k}]")
        columns[k] = np.array([place.get(label, -1) for label in labels], float)[codes]
    if not hasattr(table, "columns"):
        return np.column_stack(columns)
    return type(table)(dict(zip(table.columns, columns, strict=True)))


def without_missing(y: Any, sample_weight: Any) -> Any:
    """A missing ``y`` without weight takes that of the heaviest sample, to no effect."""
    if not np.ma.is_masked(y) and (sample_weight is None or not np.iterable(sample_weight)):
        return y
    try:
        values = as_unchecked_floats(y, "y", None)
    except InputError:  # classes may be text, and scikit-learn words all else
        return y
    if not np.isnan(values).any():
        return y
    weights = sample_weights(sample_weight, values.size)
    return np.where(
        missing_of(y, values, weights),
        values.flat[0 if weights is None else np.argmax(weights)],
        values,
    )


def warn_of_labels(X: Any, y: Any, sample_weight: Any) -> None:
    given = {"X": labels_of(X), "y": labels_of(y), "sample_weight": labels_of(sample_weight)}
    warn_of_disagreement({name: found and Labels(found.axes[:1]) for name, found in given.items()})


def sample_weights(sample_weight: Any, n: int) -> Floats | None:
    return None if sample_weight is None else as_weights(sample_weight, (n,), "sample_weight")


def weighted_only(
    X: Floats, y: Floats, weights: Floats | None
) -> tuple[Floats, Floats, Floats | None]:
    """Weightless samples must not shape the predictions, so they are left out."""
    if weights is None or weights.all():
        return X, y, weights
    return X[weights > 0], y[weights > 0], weights[weights > 0]


def rank_correlation(column: Floats, y: Floats, weights: Floats | None = None) -> float:
    """Spearman's correlation, as if each sample were repeated by its weight; 0 for a constant."""
    weights = np.ones(y.size) if weights is None else weights / weights.max()
    ranks = []
    for values in (column, y):
        group = np.unique(values, return_inverse=True)[1]
        mass = np.bincount(group, weights)
        ranks.append((np.cumsum(mass) - mass / 2 - mass.sum() / 2)[group])
    size = np.sqrt((weights @ ranks[0] ** 2) * (weights @ ranks[1] ** 2))
    return float(weights @ (ranks[0] * ranks[1]) / size) if size else 0.0
