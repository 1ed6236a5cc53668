"""What the estimators do to their input before scikit-learn's own checks."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from isocvx.support.alignment import warn_of_disagreement
from isocvx.support.errors import InputError
from isocvx.support.inputs import as_unchecked_floats, as_weights, missing_of
from isocvx.support.labels import Labels, labels_of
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
