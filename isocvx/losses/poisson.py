"""The Poisson likelihood."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from isocvx.losses.base import FORMULA, Conjugate, FormulaLoss, weighted_sum
from isocvx.support.inputs import refuse
from isocvx.support.types import Expression, Floats


@dataclass(frozen=True)
class Poisson(FormulaLoss):
    """``x - y * log(x)`` for a mean ``x >= 0`` and counts or rates ``y >= 0``.

    Examples
    --------
    >>> iso.solve([0, 0, 3, 1], loss=iso.Poisson()).x.tolist()
    [0.0, 0.0, 2.0, 2.0]
    """

    traits = replace(FORMULA, fits_mean=True, domain=(0.0, np.inf), family="poisson")

    def check_data(self, y: Floats) -> None:
        refuse(y < 0, y, "y", "Poisson() needs counts that are zero or positive")

    def atoms(self, x: Expression, y: Floats, weights: Floats | None) -> Expression:
        return weighted_sum(x - times_log(y, x), weights)

    def _conjugates(self, t: Expression, y: Floats) -> Conjugate:
        import cvxpy as cp

        return cp.rel_entr(y, 1 - t) - y, []

    def _values(self, x: Floats, y: Floats) -> Floats:
        return x - np.where(y > 0, y * np.log(x), 0.0)

    def _slopes(self, x: Floats, y: Floats, side: int) -> Floats:
        return (x - y) / x


def times_log(factor: Any, x: Expression) -> Expression:
    """``factor * log(x)``, where a zero factor gives zero even at ``x = 0``."""
    import cvxpy as cp

    return -cp.rel_entr(factor, x) - cp.entr(factor).value
