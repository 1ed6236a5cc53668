"""The gamma likelihood."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from isocvx.losses.base import FormulaLoss, Scaled, Units, weighted_sum
from isocvx.losses.traits import Traits
from isocvx.support.inputs import refuse
from isocvx.support.types import Expression, Floats


@dataclass(frozen=True)
class Gamma(FormulaLoss):
    """``y / x + log(x)`` for a mean ``x > 0`` and data ``y > 0``; weights are shape parameters.

    This is not convex in ``x``, but it is in ``log(x)``, which has the same order. So the KKT
    conditions in ``x`` still prove optimality, and CVXPY models work with ``log(x)``.

    Examples
    --------
    >>> iso.solve([1, 4, 2], loss=iso.Gamma()).x.tolist()
    [1.0, 3.0, 3.0]
    """

    traits = Traits(separable=True, least_at_y=True, fits_mean=True, logarithmic=True)
    _domain = (0.0, np.inf)

    def check_data(self, y: Floats) -> None:
        refuse(y <= 0, y, "y", "Gamma() needs positive values")

    def preferred_units(self, y: Floats, units: Units) -> Units:
        return Units(0.0, float(np.exp(np.log(y).mean())))

    def in_units(self, y: Floats, units: Units, shape: tuple[int, ...]) -> Scaled:
        def build(log_mean: Expression, weights: Floats | None, log_y: Any) -> Expression:
            import cvxpy as cp

            return weighted_sum(cp.exp(log_y - log_mean) + log_mean, weights)

        return Scaled(build, (np.log(y / units.scale),), 1.0, type(self))

    def _values(self, x: Floats, y: Floats) -> Floats:
        return np.where(x > 0, y / x + np.log(x), np.inf)

    def _slopes(self, x: Floats, y: Floats, side: int) -> Floats:
        return (x - y) / x / x
