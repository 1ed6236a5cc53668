"""Tweedie's likelihoods, from Poisson's to the gamma."""

from dataclasses import dataclass, replace

import numpy as np

from isocvx.losses.base import Conjugate, FormulaLoss, Traits, weighted_sum
from isocvx.losses.gamma import Gamma
from isocvx.losses.poisson import Poisson
from isocvx.losses.terms import TINY, Terms
from isocvx.support.errors import InputError
from isocvx.support.inputs import as_number, refuse
from isocvx.support.types import Expression, Floats

BETWEEN = replace(Gamma.traits, family="tweedie")
LIMITING: dict[float, FormulaLoss] = {1.0: Poisson(), 2.0: Gamma()}


@dataclass(frozen=True)
class Tweedie(FormulaLoss):
    """``x**(2 - p) / (2 - p) + y * x**(1 - p) / (p - 1)``, for the power ``p`` from 1 to 2.

    It suits data whose variance goes as ``x**p``, such as insurance claims or rainfall. At 1 it is
    :class:`Poisson`, and at 2 :class:`Gamma`. Below 2, ``y`` may have zeros. Above 1, it is convex
    in ``log(x)`` but not in ``x``, as ``Gamma`` is.

    Examples
    --------
    >>> iso.solve([0, 0, 4, 0, 5], loss=iso.Tweedie(1.5)).x.tolist()
    [0.0, 0.0, 2.0, 2.0, 5.0]
    """

    power: float

    def __post_init__(self) -> None:
        if not 1 <= (power := as_number(self.power, "power")) <= 2:
            raise InputError(f"power is {self.power}; it must be from 1 to 2.")
        vars(self)["power"] = power

    @property
    def limiting(self) -> FormulaLoss | None:
        """The loss that it is at the powers 1 and 2."""
        return LIMITING.get(self.power)

    @property
    def traits(self) -> Traits:
        return self.limiting.traits if self.limiting else BETWEEN

    def check_data(self, y: Floats) -> None:
        refuse(y < 0, y, "y", f"{self} needs values that are zero or positive")
        if self.power == 2:
            refuse(y == 0, y, "y", f"{self} needs positive values; any lower power takes zeros")

    def link(self, x: Floats) -> Floats:
        return np.log(np.maximum(x, TINY)) if self.traits.logarithmic else x

    def terms(self, y: Floats, weights: Floats | None) -> Terms:
        return self.limiting.terms(y, weights) if self.limiting else super().terms(y, weights)

    def atoms(self, x: Expression, y: Floats, weights: Floats | None) -> Expression:
        """Above the power 1, ``x`` is the logarithm of the mean."""
        import cvxpy as cp

        if self.limiting:
            return self.limiting.atoms(x, y, weights)
        rise, fall = 2 - self.power, self.power - 1
        value = weighted_sum(cp.exp(rise * x) / rise, weights)
        if (rows := np.flatnonzero(y)).size:
            terms = cp.exp(np.log(y[rows]) - fall * x[rows]) / fall
            value += weighted_sum(terms, None if weights is None else weights[rows])
        return value

    def conjugate(self, s: Expression, y: Floats, weights: Floats | None) -> Conjugate | None:
        """A sum of two exponentials has no formula for it."""
        return self.limiting.conjugate(s, y, weights) if self.limiting else None

    def _values(self, x: Floats, y: Floats) -> Floats:
        rise, fall = 2 - self.power, self.power - 1
        return x**rise / rise + np.where(y > 0, y * x**-fall / fall, 0.0)

    def _slopes(self, x: Floats, y: Floats, side: int) -> Floats:
        return (x - y) / x * x ** (1 - self.power)
