"""The KKT conditions of a convex or concave shape.

They are stated in slopes, and not in second differences, whose coefficients are huge wherever two
places are close together.
"""

from typing import NamedTuple

import numpy as np

from isocvx.expressions.parts import Shape
from isocvx.kernels.balance import sums_from_knots
from isocvx.kkt.check.slopes import PLACE, SLOPE
from isocvx.support.types import Floats, Ints


class Kinks(NamedTuple):
    """Where the fit may bend, with both ends; and the multiplier of each gap's slope, per unit of
    the gap. The shape adds ``flow[k - 1] - flow[k]`` to the gradient at its point ``k``."""

    knots: Ints
    flow: Floats


def second_multipliers(shape: Shape, kinks: Kinks) -> tuple[Floats, bool]:
    """Those of the shape's rows; and whether none is negative and each at a knot is zero."""
    sums, sizes = sums_from_knots(shape.way * kinks.flow * np.diff(shape.places), kinks.knots)
    rounding = SLOPE * np.repeat(sizes, np.diff(kinks.knots))
    last = kinks.knots[1:] - 1
    holds = bool(np.all(sums >= -rounding) and np.all(sums[last] <= rounding[last]))
    sums[last] = 0.0
    return sums[:-1], holds and bool(np.isfinite(sizes).all())


def rounding_of(shape: Shape, kinks: Kinks, x: Floats) -> Floats | None:
    """How far each point may lie from a piecewise linear function of this shape that bends only at
    the knots. None if one lies farther."""
    (knots, _), places, values = kinks, shape.places, x[shape.points]
    if not (knots[0] == 0 and knots[-1] == values.size - 1 and np.all(np.diff(knots) > 0)):
        return None
    lengths, sizes = np.diff(places[knots]), PLACE * np.abs(values[knots])
    sizes, slopes = sizes[:-1] + sizes[1:], np.diff(values[knots]) / lengths
    rounding = np.r_[np.repeat(sizes, np.diff(knots)), sizes[-1]]
    is_straight = np.abs(values - np.interp(places, places[knots], values[knots])) <= rounding
    is_bent = shape.way * np.diff(slopes) >= -(sizes / lengths)[:-1] - (sizes / lengths)[1:]
    return rounding if is_straight.all() and is_bent.all() else None
