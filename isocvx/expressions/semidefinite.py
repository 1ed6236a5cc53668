"""The indicator function of the semidefinite cone, in the form of a curve.

A symmetric matrix ``T`` splits by its eigenvalues into ``S - Z``, where both are semidefinite and
``trace(S @ Z) = 0`` (Moreau's decomposition). So ``-Z`` is a subgradient of the indicator at ``S``,
and Newton's method can move ``T`` freely.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from isocvx.expressions.curves import Curve
from isocvx.support.types import EPS, Floats


@dataclass(frozen=True)
class Semidefinite(Curve):
    """Its vectors are lower triangles, scaled so that they have the inner product of matrices."""

    order: int

    @cached_property
    def packing(self) -> Any:
        """From a flat matrix to the vector of its symmetric part. The transpose goes back."""
        (i, j), k = np.tril_indices(self.order), self.order
        halves, rows = np.tile(np.where(i == j, 0.5, 0.5**0.5), 2), np.tile(np.arange(i.size), 2)
        return sparse.csr_array((halves, (rows, np.r_[i * k + j, j * k + i])))

    @cached_property
    def _unpacking(self) -> Any:
        return self.packing.T

    def _unpacked(self, t: Floats) -> Floats:
        return (self._unpacking @ t).reshape(self.order, self.order)

    def _eigen(self, t: Floats) -> tuple[Floats, Floats]:
        if not np.isfinite(t).all():
            return np.full(self.order, np.nan), np.full((self.order, self.order), np.nan)
        return np.linalg.eigh(self._unpacked(t))

    def _part(self, t: Floats, keep: Any) -> Floats:
        values, vectors = self._eigen(t)
        return self.packing @ ((vectors * keep(values, 0)) @ vectors.T).ravel()

    def place(self, t: Floats) -> Floats:
        return self._part(t, np.maximum)

    def at(self, t: Floats) -> tuple[Floats, Floats]:
        """The values add up to ``-trace(S @ Z)``, so the check measures that too."""
        slope = self._part(t, np.minimum)
        return self.place(t) * slope, slope

    def bend(self, t: Floats) -> Floats:
        """The mean of the rates that :meth:`derivative` can have, which is too dense to form."""
        return np.full(t.size, 0.5)

    def derivative(self, t: Floats) -> Callable[[Floats], Floats]:
        """From a change in ``t`` to that in the slope."""
        values, vectors = self._eigen(t)
        low, high = np.minimum.outer(values, values), np.maximum.outer(values, values)
        rates = np.where(high < 0, 1.0, np.where(low < 0, low / (low - high), 0.0))

        def product(change: Floats) -> Floats:
            turned = vectors.T @ self._unpacked(change) @ vectors
            return self.packing @ (vectors @ (rates * turned) @ vectors.T).ravel()

        return product

    def holds(self, t: Floats, terms: Floats) -> bool:
        """Whether the matrix is semidefinite to the rounding of each row's own diagonal entry.
        ``terms`` is the sum of the magnitudes of each entry's terms."""
        units = np.sqrt(np.diag(self._unpacked(terms)))
        matrix, is_used = self._unpacked(t), units > 0
        scaled = (matrix / np.where(is_used, units, 1.0)) / np.where(is_used, units, 1.0)[:, None]
        is_sound = not matrix[~is_used].any() and np.isfinite(scaled).all()
        return bool(is_sound and np.linalg.eigvalsh(scaled)[0] >= -256 * self.order * EPS)

    def sizes(self, t: Floats, slope: Floats, terms: Floats) -> tuple[Floats, Floats]:
        """Eigenvalues are right only to the rounding of the greatest."""
        argument, dual = (np.full(t.size, self.order * np.abs(v).max()) for v in (terms, slope))
        return argument, dual
