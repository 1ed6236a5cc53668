"""The pinball loss."""

from dataclasses import dataclass, replace

import numpy as np

from isocvx.losses.base import ResidualLoss
from isocvx.losses.traits import PIECEWISE, Traits
from isocvx.support.inputs import as_fraction
from isocvx.support.types import Expression, Floats


@dataclass(frozen=True)
class Quantile(ResidualLoss):
    """``level * max(r, 0) + (1 - level) * max(-r, 0)``. Blocks take their weighted quantile.

    Examples
    --------
    >>> iso.solve([4, 3, 2, 1], loss=iso.Quantile(0.9)).x.tolist()
    [4.0, 4.0, 4.0, 4.0]
    """

    level: float

    def __post_init__(self) -> None:
        self._keep("level", as_fraction)

    @property
    def traits(self) -> Traits:
        return replace(PIECEWISE, piecewise_linear=True, quantile_level=self.level)

    def _atoms(self, r: Expression) -> Expression:
        import cvxpy as cp

        return cp.maximum(self.level * r, (self.level - 1) * r)

    def _values(self, x: Floats, y: Floats) -> Floats:
        return np.maximum(self.level * (y - x), (1 - self.level) * (x - y))

    def _slopes(self, x: Floats, y: Floats, side: int) -> Floats:
        return (x >= y if side > 0 else x > y) - self.level
