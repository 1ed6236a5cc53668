"""A design matrix, and a well-conditioned basis of the fits that it allows."""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from isocvx.support.errors import InputError, TooLargeError
from isocvx.support.inputs import as_floats
from isocvx.support.matrices import accurate_product, is_definite
from isocvx.support.types import EPS, Floats

WELL_CONDITIONED = 1e-3  # singular values are shares of the greatest, for columns of like size
MAX_ENTRIES = 10_000_000
TRUSTED = 1e-14  # below this, rounding an entry of the design changes the fit by percents


class Basis(NamedTuple):
    """``columns = design @ to_b``, to the rounding of ``columns``."""

    columns: Any
    to_b: Any
    doubt: str | None = None  # why its span may not be the one that the user meant


class Design:
    def __init__(self, design: Any, n: int) -> None:
        _refuse_size(
            design.nnz if hasattr(design, "nnz") else math.prod(getattr(design, "shape", ())),
            "entries",
        )
        if hasattr(design, "tocsr"):
            from scipy import sparse

            matrix = sparse.csr_array(
                design.reshape(-1, 1) if design.ndim == 1 else design, copy=True
            )
            matrix.data = as_floats(matrix.data, "design.data")
        else:
            matrix = as_floats(design, "design").copy()
            matrix = matrix[:, None] if matrix.ndim == 1 else matrix
        if matrix.ndim != 2 or matrix.shape[0] != n or matrix.shape[1] == 0:
            raise InputError(
                f"design has shape {matrix.shape}; it must have {n} rows, one per point, and a "
                "column."
            )
        self.matrix = matrix

    @cached_property
    def _scaled(self) -> tuple[Basis, Any]:
        """The basis for rows of like size, and the scaling of the rows. Both lose no digit."""
        from scipy import sparse

        def scaling(matrix: Any, axis: int) -> Any:
            greatest = abs(matrix).max(axis=axis).toarray().ravel()
            return sparse.diags_array(np.ldexp(1.0, -np.frexp(greatest)[1]))

        matrix = sparse.csr_array(self.matrix)
        if not matrix.count_nonzero():  # SuperLU must not get a matrix with no entries
            return Basis(matrix[:, :1], np.eye(matrix.shape[1], 1)), sparse.eye_array(
                matrix.shape[0]
            )
        by_column = scaling(matrix, 0)
        by_row = scaling(matrix @ by_column, 1)
        matrix = sparse.csr_array(by_row @ matrix @ by_column)
        if _is_well_conditioned(matrix):  # then the columns serve, which keeps them sparse
            return Basis(matrix, by_column), by_row
        _refuse_size(math.prod(matrix.shape), "cells and nearly dependent columns")
        columns, to_b, doubt = _orthonormal(matrix.toarray())
        return Basis(sparse.csr_array(columns), by_column @ to_b, doubt), by_row

    @cached_property
    def basis(self) -> Basis:
        scaled, by_row = self._scaled
        return scaled._replace(columns=(by_row.power(-1) @ scaled.columns).tocsr())

    @cached_property
    def _gram(self) -> Any:
        from scipy.sparse.linalg import splu

        columns = self._scaled[0].columns
        return splu((columns.T @ columns).tocsc())

    def coordinates(self, x: Floats) -> Floats:
        """The mix of the basis's columns that comes closest to ``x``, each row in its own units."""
        columns, x = self._scaled[0].columns, self._scaled[1] @ x
        if columns.nnz == 0:
            return np.zeros(columns.shape[1])
        rough = self._gram.solve(columns.T @ x)
        return rough + self._gram.solve(columns.T @ (x - columns @ rough))

    def coefficients(self, x: Floats) -> Floats:
        """The ``b`` that brings ``design @ b`` closest to ``x``."""
        return self.basis.to_b @ self.coordinates(x)


def _refuse_size(count: int, what: str) -> None:
    if count > MAX_ENTRIES:
        raise TooLargeError(
            f"design has {count:,} {what}; the limit is {MAX_ENTRIES:,}. Use fewer columns, a "
            "sparse matrix, or the means of rows that are equal."
        )


def _is_well_conditioned(matrix: Any) -> bool:
    """Whether the Gram matrix stays positive definite when its diagonal is lowered a little."""
    from scipy import sparse

    gram = matrix.T @ matrix
    margin = WELL_CONDITIONED**2 * abs(gram).sum(axis=0).max()
    return is_definite(gram - margin * sparse.eye_array(gram.shape[0]))


def _orthonormal(matrix: Floats) -> Basis:
    """Plain QR would tilt the span by the condition number times the rounding. So columns are
    combined in twice the precision, by a mix that need only be roughly right."""
    to_b = np.linalg.svd(matrix, full_matrices=False)[2].T
    columns = accurate_product(matrix, to_b)
    sizes = np.linalg.norm(columns, axis=0)
    # A column that should vanish keeps a rounding of the others, which the triangle takes out.
    shares = np.abs(np.diagonal(np.linalg.qr(columns, mode="r"))) / sizes.max()
    kept = shares > 4 * EPS * np.sqrt(matrix.shape[1])
    to_b, rest = to_b[:, kept] / sizes[kept], columns[:, ~kept]
    mixed = columns[:, kept] / sizes[kept]
    columns, triangle = np.linalg.qr(mixed)
    left_over = np.abs(rest - columns @ (columns.T @ rest)).max(initial=0.0) / sizes.max()
    # Dependence up to rounding is plain only if the other columns are far from dependent.
    is_lost = left_over > 1e-28 / shares[kept].min() ** 0.5 and shares[kept].min() < 1e-6
    doubt = None
    if is_lost or shares[kept].min() < TRUSTED:
        least = max(shares.min() if is_lost else shares[kept].min(), EPS)
        doubt = (
            "The columns of design are too nearly dependent to trust: their condition number is "
            f"{1 / least:.0e} or more. Center and scale the variable before taking its powers, or "
            "drop a column."
        )
    mix = np.linalg.inv(triangle)  # applied row by row, as QR's own columns are right only in norm
    return Basis(mixed @ mix, to_b @ mix, doubt)
