"""The attributes of a CVXPY variable, as bounds and constraints."""

from typing import Any

import numpy as np

from isocvx.expressions.trees import constant_of
from isocvx.support.types import Expression, Floats


def bounds_of(variable: Expression) -> tuple[Floats, Floats]:
    """Flat. An entry outside a diagonal or a sparsity pattern has both bounds at zero."""
    has, shape = variable.attributes, variable.shape
    is_free = (
        np.broadcast_to(np.eye(shape[-1], dtype=bool), shape)
        if has["diag"]
        else np.ones(shape, bool)
    )
    if variable.sparse_idx is not None:
        is_free = np.zeros(shape, bool)
        is_free[variable.sparse_idx] = True
    low, high = map(_numbers, variable.bounds or (-np.inf, np.inf))
    if has["nonneg"] or has["pos"]:
        low = np.maximum(low, 0.0)
    if has["nonpos"] or has["neg"]:
        high = np.minimum(high, 0.0)
    return np.where(is_free, low, 0.0).ravel(), np.where(is_free, high, 0.0).ravel()


def _numbers(bound: Any) -> Any:
    if hasattr(bound, "is_constant"):
        return constant_of(bound)
    return bound.toarray() if hasattr(bound, "toarray") else bound


def matrix_constraints(variable: Expression) -> list[Any]:
    """Symmetry and definiteness, over the last two axes."""
    has = variable.attributes
    if not (has["symmetric"] or has["PSD"] or has["NSD"]):
        return []
    cells = np.arange(variable.size).reshape(variable.shape)
    mirror, flat = cells.swapaxes(-1, -2), variable.flatten(order="C")
    found = (
        [flat[cells[cells < mirror]] == flat[mirror[cells < mirror]]] if cells.shape[-1] > 1 else []
    )
    return found + [way * variable >> 0 for way, name in ((1, "PSD"), (-1, "NSD")) if has[name]]
