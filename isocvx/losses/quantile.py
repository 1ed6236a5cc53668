"""The pinball loss."""

from dataclasses import dataclass, replace

import numpy as np

from isocvx.losses.base import FORMULA, PIECEWISE, Conjugate, ResidualLoss, SeparableLoss, Traits
from isocvx.losses.terms import Terms
from isocvx.support.inputs import as_fraction
from isocvx.support.types import Expression, Floats, Rows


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

    def _conjugate(self, t: Expression) -> Conjugate:
        return 0.0, [t >= -self.level, t <= 1 - self.level]

    def _values(self, x: Floats, y: Floats) -> Floats:
        return np.maximum(self.level * (y - x), (1 - self.level) * (x - y))

    def _slopes(self, x: Floats, y: Floats, side: int) -> Floats:
        return (x >= y if side > 0 else x > y) - self.level


class Pinball(SeparableLoss):
    """A quantile loss whose level differs from point to point, as a model may have it."""

    traits = replace(FORMULA, piecewise_linear=True, is_per_point=True, has_atoms=False)

    def __init__(self, levels: Floats) -> None:
        self._levels = levels

    def terms(self, y: Floats, weights: Floats | None) -> Terms:
        return _PinballTerms(self._levels, y, weights)


class _PinballTerms(Terms):
    has_true_flats, is_smooth = True, False

    def __init__(self, levels: Floats, y: Floats, weights: Floats | None) -> None:
        super().__init__(y, weights)
        self._levels = levels

    def _values(self, x: Floats, rows: Rows) -> Floats:
        return (x - self.y[rows]) * self._slopes(x, rows, 1)

    def _slopes(self, x: Floats, rows: Rows, side: int) -> Floats:
        return (np.greater_equal if side > 0 else np.greater)(x, self.y[rows]) - self._levels[rows]
