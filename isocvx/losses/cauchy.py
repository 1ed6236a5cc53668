"""The Cauchy loss."""

from dataclasses import dataclass

import numpy as np

from isocvx.losses.base import RedescendingLoss
from isocvx.support.inputs import as_positive
from isocvx.support.types import Floats

LARGE = 1e150  # the square of a greater number may overflow


@dataclass(frozen=True)
class Cauchy(RedescendingLoss):
    """``scale**2 / 2 * log(1 + (r / scale)**2)``.

    It is ``r**2 / 2`` near zero, and the pull of a far datum fades as ``1 / r``. The usual
    ``scale`` is 2.385 standard deviations of the noise. The loss is not convex, so the status of a
    fit is ``"stationary"``.

    Examples
    --------
    >>> iso.solve([1000, 0, 0], loss=iso.Cauchy(1.0)).x.round(4).tolist()
    [0.0005, 0.0005, 0.0005]
    """

    scale: float

    def __post_init__(self) -> None:
        self._keep("scale", as_positive)

    def _values(self, x: Floats, y: Floats) -> Floats:
        size = np.abs(x - y) / self.scale
        logarithm = np.log1p(size * size)
        if size.max(initial=0.0) > LARGE:
            logarithm = np.where(size > LARGE, 2 * np.log(size), logarithm)
        if self.scale < LARGE**0.5:
            return self.scale**2 / 2 * logarithm
        return np.where(size < 1e-8, (x - y) ** 2 / 2, self.scale * (self.scale / 2 * logarithm))

    def _slopes(self, x: Floats, y: Floats, side: int) -> Floats:
        residual = x - y
        return residual / (1 + (residual / self.scale) ** 2)
