"""A quantile loss whose level differs from point to point, as a model may have it."""

from dataclasses import replace

import numpy as np

from isocvx.losses.base import SeparableLoss
from isocvx.losses.terms import Terms
from isocvx.losses.traits import FORMULA
from isocvx.support.types import Floats, Rows


class Pinball(SeparableLoss):
    traits = replace(FORMULA, piecewise_linear=True, is_per_point=True, has_atoms=False)

    def __init__(self, levels: Floats) -> None:
        self._levels = levels

    def __repr__(self) -> str:
        return "the objective"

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

    def _slope_bounds(self, x: Floats, side: int, way: int) -> Floats:
        return self._slopes(x, slice(None), side)
