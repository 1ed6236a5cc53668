"""The piecewise quadratic losses in exact fractions."""

from bisect import bisect_left, bisect_right
from fractions import Fraction
from math import inf
from typing import Any, NamedTuple

from isocvx.losses.absolute import Absolute
from isocvx.losses.base import Loss, ResidualLoss
from isocvx.losses.expectile import Expectile
from isocvx.losses.huber import Huber
from isocvx.losses.lp import Lp
from isocvx.losses.mixed import Mixed
from isocvx.losses.quantile import Quantile
from isocvx.losses.silf import SILF
from isocvx.support.errors import InputError


class Pieces(NamedTuple):
    """A function of ``e = x - y``. Between two knots it is ``c0 + c1 * e + c2 * e**2``."""

    knots: list[Any]
    coefficients: list[tuple[Any, Any, Any]]

    def value(self, e: Fraction) -> Fraction:
        c0, c1, c2 = self.coefficients[bisect_left(self.knots, e)]
        return c0 + e * (c1 + e * c2)

    def slope(self, e: Fraction, side: int) -> Fraction:
        _, c1, c2 = self.coefficients[(bisect_right if side > 0 else bisect_left)(self.knots, e)]
        return c1 + 2 * c2 * e

    def conjugate(self, slope: Fraction) -> Any:
        """The greatest ``slope * e - value(e)``. It lies at a knot or at the top of a parabola."""
        (_, first, left), (_, last, right) = self.coefficients[0], self.coefficients[-1]
        if (slope < first and not left) or (slope > last and not right):
            return inf
        tops = [(slope - c1) / (2 * c2) for _, c1, c2 in self.coefficients if c2]
        return max(slope * e - self.value(e) for e in self.knots + tops)


def _of_residual(loss: ResidualLoss) -> Pieces | None:
    given = loss.exact_parameter
    if loss.traits.fits_mean:  # Squared and Lp(2)
        return Pieces([], [(0, 0, 1)])
    if isinstance(loss, Absolute | Lp) and loss.traits.piecewise_linear:
        return Pieces([0], [(0, -1, 0), (0, 1, 0)])
    if isinstance(loss, Quantile):
        return Pieces([0], [(0, -given("level"), 0), (0, 1 - given("level"), 0)])
    if isinstance(loss, Expectile):
        return Pieces([0], [(0, 0, given("level")), (0, 0, 1 - given("level"))])
    if isinstance(loss, Huber):
        delta, drop = given("delta"), -(given("delta") ** 2) / 2
        return Pieces(
            [-delta, delta], [(drop, -delta, 0), (0, 0, Fraction(1, 2)), (drop, delta, 0)]
        )
    if isinstance(loss, SILF):
        eps, beta = given("eps"), given("beta")
        flat, end, c = (1 - beta) * eps, (1 + beta) * eps, 1 / (4 * beta * eps)
        left, right = ((c * flat**2, -2 * c * way * flat, c) for way in (-1, 1))
        return Pieces(
            [-end, -flat, flat, end], [(-eps, -1, 0), left, (0, 0, 0), right, (-eps, 1, 0)]
        )
    return None


def pieces_of(loss: Loss, n: int) -> list[Pieces]:
    """The unweighted term of each point."""
    loss.require_convex("Exact arithmetic")
    if isinstance(loss, Mixed):
        parts = [
            iter(pieces_of(part, int((loss.which == k).sum())))
            for k, part in enumerate(loss.losses)
        ]
        return [next(parts[k]) for k in loss.which]
    if not (isinstance(loss, ResidualLoss) and (pieces := _of_residual(loss))):
        raise InputError(
            f"loss is {loss}, but exact arithmetic needs Squared, Absolute, Quantile, Expectile, "
            "Huber, SILF, Lp(1), Lp(2), a Mixed of these, Chebyshev or GLS."
        )
    return [pieces] * n
