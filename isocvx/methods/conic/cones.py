"""A conic problem under construction, and the epigraph of each curve in terms of its cones."""

from fractions import Fraction
from typing import Any

import numpy as np

from isocvx.expressions import affine, curves
from isocvx.expressions.affine import Matrix, constant, minus, plus, stacked, times
from isocvx.support.types import Floats, Ints

KINDS = ("zero", "nonneg", "soc", "psd", "exp", "p3d")  # in the sequence that Clarabel takes
TALLEST = 64  # the greatest denominator of a power that is built from second-order cones


class Cones:
    """Affine maps of ``[1, u]``, each of which must lie in a product of cones of one kind."""

    def __init__(self, width: int) -> None:
        self.width = width
        self.maps: dict[str, list[Matrix]] = {kind: [] for kind in KINDS}
        self.parameters: dict[str, list[Any]] = {"soc": [], "psd": [], "p3d": []}

    def new(self, count: int) -> Matrix:
        self.width += count
        return affine.unknowns(np.arange(self.width - count, self.width))

    def triples(self, kind: str, *parts: Matrix) -> None:
        self.maps[kind].append(
            stacked(*parts)[np.arange(3 * parts[0].shape[0]).reshape(3, -1).T.ravel()]
        )

    def rotated(self, one: Matrix, other: Matrix, a: Matrix, groups: Ints | None = None) -> None:
        """``sum(a**2) <= one * other`` for each group of entries, by default for each entry."""
        own = np.arange(one.shape[0])
        cone = np.r_[own, own, own if groups is None else groups]
        rows = stacked(plus(one, other), minus(one, other), 2 * a)
        self.maps["soc"].append(rows[np.argsort(cone, kind="stable")])
        self.parameters["soc"] += np.bincount(cone).tolist()

    def power(self, one: Matrix, other: Matrix, a: Matrix, share: float) -> None:
        """``abs(a) <= one**share * other**(1 - share)``. Second-order cones are the more robust."""
        count = a.shape[0]
        (top, bottom) = Fraction(share).limit_denominator(TALLEST).as_integer_ratio()
        if abs(top / bottom - share) > 1e-15:
            self.parameters["p3d"] += [share] * count
            return self.triples("p3d", one, other, a)
        if bottom == 2:
            return self.rotated(one, other, a)
        size, whole = self.new(count), 1 << (bottom - 1).bit_length()
        factors = [(one, top), (other, bottom - top), (size, whole - bottom)]
        while whole := whole // 2:  # factors with an odd exponent pair up, and all are halved
            odd = [factor for factor, exponent in factors if exponent % 2]
            factors = [(factor, exponent // 2) for factor, exponent in factors]
            for pair in zip(odd[::2], odd[1::2], strict=True):
                factors.append((self.new(count), 1))
                self.rotated(*pair, factors[-1][0])
        self.maps["nonneg"] += [minus(factors[-1][0], size), minus(size, a), plus(size, a)]


def epigraph(
    cones: Cones, curve: curves.Curve, a: Matrix, d: Matrix, units: tuple[Floats, Floats, Floats]
) -> Matrix:
    """An upper bound on ``d * curve(a / d)``, which can be tight.

    ``units`` has the sizes of ``a`` and ``d``, and a guess at an exponent. Each cone is given
    numbers of size one.
    """
    (a_size, d_size, guess), t = units, cones.new(a.shape[0])
    top, bottom, ratio = times(1 / a_size, a), times(1 / d_size, d), a_size / d_size
    if isinstance(curve, curves.Power):
        cones.power(t, bottom, top, 1 / curve.p)
        return times(d_size * ratio**curve.p, t)
    if isinstance(curve, curves.Root) and curve.p == 0:
        cones.triples("exp", t, bottom, top)
        return -plus(times(d_size, t), times(np.log(ratio), d))
    if isinstance(curve, curves.Root):
        if curve.p > 0:
            cones.power(top, bottom, t, curve.p)
        else:
            cones.power(t, top, bottom, 1 / (1 - curve.p))
        return times(-d_size * ratio**curve.p / curve.p, t)
    if isinstance(curve, curves.Entropy):
        cones.triples("exp", t, top, bottom)
        return minus(times(np.log(ratio), a), times(a_size, t))
    if isinstance(curve, curves.TimesExponential):
        cones.rotated(square := cones.new(a.shape[0]), d, a)
        cones.triples("exp", square, a, t)
        return t
    if isinstance(curve, curves.Exponential):
        cones.triples("exp", times(1 / d_size, minus(a, times(guess, d))), bottom, t)
        return times(d_size * np.exp(guess), t)
    assert isinstance(curve, curves.Softplus)
    shares = [cones.new(a.shape[0]) for _ in range(2)]
    for exponent, share in zip((-t, minus(a, t)), shares, strict=True):
        cones.triples("exp", exponent, d, share)
    cones.maps["nonneg"].append(minus(constant(np.ones(a.shape[0])), plus(*shares)))
    return t
