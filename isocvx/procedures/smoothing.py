"""Penalized least squares in a few coefficients, and the choice of the penalty's weight."""

from typing import Any

import numpy as np
from scipy import linalg

from isocvx.expressions.affine import times
from isocvx.support.types import Floats

INFLATION = 1.4  # of the degrees of freedom, against the criterion's habit of undersmoothing
WEIGHTS = 10.0 ** np.arange(-16, 2.1, 0.25)


class Squares:
    """The weighted mean of ``(y - basis @ b)**2``, by its normal equations."""

    def __init__(self, basis: Any, y: Floats, w: Floats) -> None:
        self._count, w = np.count_nonzero(w), w / w.sum()
        self._mean, weighted = w @ y, times(w, basis).T
        self._variance, self._moments = w @ (y - self._mean) ** 2, weighted @ (y - self._mean)
        self._data = (weighted @ basis).toarray()
        steps = np.diff(np.eye(basis.shape[1]), axis=0)  # a trace of these settles what is open
        self._gram = self._data + 1e-10 / basis.shape[1] * steps.T @ steps

    def gram(self, rough: Floats) -> Floats:
        return self._gram + rough.T @ rough

    def free(self, rough: Floats) -> Floats:
        """The coefficients under the penalty ``sum((rough @ b)**2)``, and no constraint."""
        return self._mean + np.linalg.solve(self.gram(rough), self._moments)

    def error(self, b: Floats) -> float:
        b = b - self._mean
        return max(float(self._variance - b @ (2 * self._moments - self._data @ b)), 0.0)

    def is_plainly_worse(self, one: Floats, other: Floats) -> bool:
        """By 2% of the variance, and by far more than noise would explain."""
        least = self.error(other)
        noise = 5 * one.size * least / max(float(self._count) - one.size, 1.0)
        margin = max(0.02 * float(self._variance), float(noise))
        return bool(self._count > one.size and self.error(one) - least > margin)

    def best(self, candidates: dict[str, Floats]) -> tuple[float, str]:
        """The weight and the roughness with the least generalized cross-validation score,
        ``error / (1 - INFLATION * freedom / count)**2`` (Craven and Wahba, 1979)."""
        found = []
        for kind, rough in candidates.items():
            root = linalg.solve_triangular(
                np.linalg.cholesky(self._gram), np.eye(len(self._gram)), lower=True
            )
            _, sizes, axes = np.linalg.svd(rough @ root.T)
            sizes, axes = np.pad(sizes, (0, len(axes) - sizes.size)), axes @ root
            shares, leverages = axes @ self._moments, np.sum(axes @ self._data * axes, axis=1)
            kept = 1 / (1 + WEIGHTS[:, None] * sizes**2)
            fits = (kept * shares) @ axes
            errors = self._variance - np.sum(fits * (2 * self._moments - fits @ self._data), axis=1)
            left = np.maximum(1 - INFLATION * (kept @ leverages) / self._count, 1e-9)
            scores = np.maximum(errors, 1e-12 * self._variance) / left**2
            k = scores.size - 1 - int(np.argmin(scores[::-1]))  # of equal ones, the smoothest
            found.append((scores[k], float(WEIGHTS[k]), kind))
        return min(found, key=lambda entry: entry[0])[1:]
