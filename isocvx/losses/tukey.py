"""Tukey's biweight loss."""

from dataclasses import dataclass

import numpy as np

from isocvx.losses.base import RedescendingLoss
from isocvx.support.inputs import as_positive
from isocvx.support.types import Floats


@dataclass(frozen=True)
class Tukey(RedescendingLoss):
    """``c**2 / 6 * (1 - (1 - (r / c)**2)**3)`` for ``abs(r) <= c``, and ``c**2 / 6`` beyond.

    It is ``r**2 / 2`` near zero, and a datum that is more than ``c`` from the fit has no pull on
    it. The usual ``c`` is 4.685 standard deviations of the noise. The loss is not convex, so the
    status of a fit is ``"stationary"``.

    Examples
    --------
    >>> sol = iso.solve([9, 0, 0], loss=iso.Tukey(2.0))
    >>> sol.x.tolist(), round(sol.objective, 4), str(sol.status)
    ([0.0, 0.0, 0.0], 0.6667, 'stationary')
    """

    c: float

    def __post_init__(self) -> None:
        self._keep("c", as_positive)

    def _values(self, x: Floats, y: Floats) -> Floats:
        square = np.minimum(np.abs(x - y), self.c) ** 2
        share = square / self.c / self.c
        return square * (0.5 + share * (share / 6 - 0.5))

    def _slopes(self, x: Floats, y: Floats, side: int) -> Floats:
        capped = np.clip(x - y, -self.c, self.c)
        share = capped / self.c
        return capped * ((1 - share) * (1 + share)) ** 2
