"""The Poisson likelihood."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from isocvx.losses.base import FormulaLoss, Scaled, Units, weighted_sum
from isocvx.losses.traits import Traits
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

    traits = Traits(separable=True, least_at_y=True, fits_mean=True)
    _domain = (0.0, np.inf)

    def check_data(self, y: Floats) -> None:
        refuse(y < 0, y, "y", "Poisson() needs counts that are zero or positive")

    def preferred_units(self, y: Floats, units: Units) -> Units:
        return Units(0.0, float(y.mean()) or units.scale)

    def in_units(self, y: Floats, units: Units, shape: tuple[int, ...]) -> Scaled:
        def build(z: Expression, weights: Floats | None, counts: Any) -> Expression:
            mean = z + units.center / units.scale
            return weighted_sum(mean - times_log(counts, mean), weights)

        return Scaled(build, (y / units.scale,), units.scale, type(self))

    def _values(self, x: Floats, y: Floats) -> Floats:
        return x - np.where(y > 0, y * np.log(x), 0.0)

    def _slopes(self, x: Floats, y: Floats, side: int) -> Floats:
        return (x - y) / x


def times_log(factor: Any, x: Expression) -> Expression:
    """``factor * log(x)``, where a zero factor gives zero even at ``x = 0``."""
    import cvxpy as cp

    if isinstance(factor, cp.Expression):
        return cp.multiply(factor, cp.log(x))
    return -cp.rel_entr(factor, x) - cp.entr(factor).value
