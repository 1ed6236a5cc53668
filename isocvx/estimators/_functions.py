"""The two functions of ``sklearn.isotonic``."""

from typing import Any

import numpy as np

from isocvx.api.solve import solve
from isocvx.estimators import _curves, _data
from isocvx.support.errors import InputError
from isocvx.support.types import Floats


def isotonic_regression(
    y: Any,
    *,
    sample_weight: Any = None,
    y_min: float | None = None,
    y_max: float | None = None,
    increasing: bool = True,
) -> Floats:
    """The least-squares fit on a chain, as a new array. Data in float32 stays so.

    Examples
    --------
    >>> iso.estimators.isotonic_regression([1, 3, 2], y_min=1.5).tolist()
    [1.5, 2.5, 2.5]
    """
    y, (lower, upper) = _curves.column(y, "y", _curves.FLOATS), _curves.as_bounds(y_min, y_max)
    weights = _data.sample_weights(sample_weight, y.size)
    fit = solve(y, weights=weights, lower=lower, upper=upper, increasing=increasing)
    return fit.x.astype(y.dtype)


def check_increasing(x: Any, y: Any) -> bool:
    """Whether Spearman's correlation is not negative. It warns if the sign is uncertain.

    Examples
    --------
    >>> iso.estimators.check_increasing([1, 2, 3], [9, 5, 4])
    False
    """
    x, y = _curves.column(x, "x", np.float64), _curves.column(y, "y", np.float64)
    if x.size != y.size:
        raise InputError(f"x has length {x.size}, but y has length {y.size}.")
    return _curves.rises(x, y)
