"""Generalized least squares."""

from typing import Any

import numpy as np

from isocvx.losses.base import Conjugate, Loss, Traits
from isocvx.support.errors import InputError, TooLargeError
from isocvx.support.inputs import as_floats
from isocvx.support.matrices import is_definite
from isocvx.support.rationals import Rationals, as_rationals, with_fractions
from isocvx.support.types import Expression, Floats, Ints

MAX_DENSE = 5_000
ROUNDING = 1e-10  # asymmetry and negative curvature that rounding can explain, relative to W


class GLS(Loss):
    """The objective ``r @ W @ r``, for a positive semidefinite ``W``, dense or sparse.

    Examples
    --------
    >>> iso.solve([3, 1], loss=iso.GLS([[3, 0], [0, 1]])).x.round(9).tolist()
    [2.5, 2.5]
    """

    traits = Traits(quadratic_form=True, least_at_y=True, takes_weights=False)

    def __init__(self, W: Any) -> None:
        W = with_fractions(W, "W")
        self._matrix = _symmetric(W)
        self._keep_labels("W", W)
        if not hasattr(W, "tocsr") and np.asarray(W).dtype == object:
            self._fractions = as_rationals(W).reshape(self._matrix.shape)
        if not _is_semidefinite(self._matrix):
            raise InputError(
                f"W is indefinite{_least_eigenvalue(self._matrix)}; it must be positive "
                "semidefinite for the loss to be convex."
            )

    @property
    def W(self) -> Any:
        """A copy of the matrix."""
        return self._matrix.copy()

    @property
    def matrix(self) -> Any:
        return self._matrix

    @property
    def size(self) -> int:
        return int(self._matrix.shape[0])

    def exact_entries(self) -> tuple[Ints, Ints, Rationals]:
        rows, columns = self._matrix.nonzero()
        given = getattr(self, "_fractions", None)
        if given is None:
            return rows, columns, as_rationals(self._matrix[rows, columns] if rows.size else [])
        return rows, columns, (given[rows, columns] + given[columns, rows]) / 2

    def __repr__(self) -> str:
        return "GLS(W: {} x {})".format(*self._matrix.shape)

    def check_data(self, y: Floats) -> None:
        if self._matrix.shape[0] != y.size:
            raise InputError(f"W has shape {self._matrix.shape}, but y has length {y.size}.")

    def total(self, x: Floats, y: Floats, weights: Floats | None) -> float:
        r = y - x.ravel()
        return max(float(r @ (self._matrix @ r)), 0.0)

    def gradient_at(self, x: Floats, y: Floats) -> Floats:
        return 2 * (self._matrix @ (x.ravel() - y))

    def atoms(self, x: Expression, y: Floats, weights: Floats | None) -> Expression:
        import cvxpy as cp

        # CVXPY's own test of semidefiniteness can fail on a valid matrix.
        return cp.quad_form(y - x, cp.psd_wrap(self._matrix))

    def conjugate(self, s: Expression, y: Floats, weights: Floats | None) -> Conjugate:
        """``y @ s + s @ inv(W) @ s / 4``, in a form that a singular ``W`` has too."""
        import cvxpy as cp

        r = cp.Variable(y.size, name="residual")
        return y @ s + cp.quad_form(r, cp.psd_wrap(self._matrix)), [s == -2 * self._matrix @ r]


def _symmetric(W: Any) -> Any:
    """A private, exactly symmetric copy."""
    shape = getattr(W, "shape", (0,))
    if hasattr(W, "tocsr"):
        from scipy import sparse

        matrix = sparse.csr_array(W, copy=True)
        matrix.data = as_floats(matrix.data, "W.data")
    elif shape and shape[0] > MAX_DENSE:
        raise TooLargeError(
            f"W is dense with shape {shape}; the limit is {MAX_DENSE:,} rows. Pass a scipy.sparse "
            "matrix, or use weights= if W is diagonal."
        )
    else:
        matrix = as_floats(W, "W")
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"W has shape {matrix.shape}; it must be a square matrix.")
    skew = abs(matrix - matrix.T)
    if matrix.size and skew.max() > 1e-6 * abs(matrix).max():
        i, j = divmod(int(skew.argmax()), matrix.shape[0])
        raise InputError(
            f"W[{i}, {j}] is {matrix[i, j]} but W[{j}, {i}] is {matrix[j, i]}; W must be symmetric."
        )
    return (matrix + matrix.T) / 2


def _is_semidefinite(matrix: Any) -> bool:
    """Whether elimination without pivoting succeeds once the diagonal is raised a little."""
    from scipy import sparse

    if matrix.size == 0 or abs(matrix).max() == 0:
        return True
    shift = ROUNDING * matrix.diagonal() + 1e-14 * abs(matrix).max()
    return is_definite(matrix + sparse.diags_array(shift))


def _least_eigenvalue(matrix: Any) -> str:
    if matrix.shape[0] > 1000:
        return ""
    dense = matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
    return f" (its least eigenvalue is {np.linalg.eigvalsh(dense)[0]:.3g})"
