"""The KKT conditions of a convex or concave shape.

They are stated in slopes, and not in second differences, whose coefficients are huge wherever two
places are close together. For the same reason they use the gaps, and no running sum of them.
"""

import numpy as np

from isocvx.expressions.parts import Shape
from isocvx.kernels.balance import sums_from_knots
from isocvx.kkt.certificate import Kinks
from isocvx.kkt.check.constants import NEAR, PLACE, ROUNDING
from isocvx.support.types import Floats


def running_multipliers(shape: Shape, kinks: Kinks) -> tuple[Floats, Floats]:
    """For each gap, the multiplier of the row at its right end, and the rounding of that.

    They are running sums from the last knot, and must come back to zero at the next. Close to a
    knot, a bend can be as steep as its multiplier is small. So there the sum is taken from that
    knot, and its rounding shrinks with the distance.
    """
    (knots, flow, (first, last)), gaps = kinks, shape.gaps
    counts, steps = np.diff(knots), shape.way * flow * gaps
    steps[0] += first
    steps[-1] -= last
    sums, sizes = sums_from_knots(steps, knots)
    sizes[0] += abs(first)
    sizes[-1] += abs(last)
    rounding, near = np.repeat(ROUNDING * sizes, counts), NEAR * np.add.reduceat(gaps, knots[:-1])
    if np.any(np.minimum(gaps[knots[:-1]], gaps[knots[1:] - 1]) < near):
        near, before = np.repeat(near, counts), sums_from_knots(gaps, knots)[0]
        after, rest = (
            np.r_[sums_from_knots(own[::-1].copy(), gaps.size - knots[::-1])[0][-2::-1], 0.0]
            for own in (gaps, steps)
        )
        after[knots[1:] - 1] = np.inf
        sums = np.where(after < near, -rest, sums)
        rounding *= np.fmin(np.minimum(before, after) / near, 1.0)
    return sums, rounding


def second_multipliers(shape: Shape, kinks: Kinks) -> tuple[Floats, bool]:
    """Those of the shape's rows; and whether none is negative and each at a knot is zero."""
    (sums, rounding), last = running_multipliers(shape, kinks), kinks.knots[1:] - 1
    holds = np.all(sums >= -rounding) and np.all(sums[last] <= rounding[last])
    sums[last] = 0.0
    return sums[:-1], bool(holds and min(kinks.of_limits) >= 0 and np.isfinite(rounding).all())


def rounding_of(shape: Shape, kinks: Kinks, x: Floats) -> Floats | None:
    """How far each point may lie from a piecewise linear function of this shape that bends only at
    the knots. None if one lies farther.

    The rounding of its ends leaves each stretch a range of slopes. One slope from each range must
    be in order with all the others, and at its limit if that has a multiplier. To compare only
    neighbours would let a very short stretch hide a wrong bend.
    """
    knots, values = kinks.knots, x[shape.points]
    if not (knots[0] == 0 and knots[-1] == values.size - 1 and np.all(np.diff(knots) > 0)):
        return None
    counts, distances = np.diff(knots), sums_from_knots(shape.gaps, knots)[0]
    lengths, sizes = distances[knots[1:] - 1], PLACE * np.abs(values[knots])
    sizes, rises = sizes[:-1] + sizes[1:], np.diff(values[knots])
    line = np.repeat(values[knots[:-1]], counts) + distances * np.repeat(rises / lengths, counts)
    rounding = np.r_[np.repeat(sizes, counts), sizes[-1]]
    is_straight = np.abs(values[1:] - line) <= rounding[:-1]
    low, high = sorted(shape.way * limit for limit in shape.slopes)
    least = np.maximum((shape.way * rises - sizes) / lengths, low)
    most = np.minimum((shape.way * rises + sizes) / lengths, high)
    most[0] = min(most[0], low) if kinks.of_limits[0] else most[0]
    least[-1] = max(least[-1], high) if kinks.of_limits[1] else least[-1]
    is_bent = np.maximum.accumulate(least) <= most
    return rounding if is_straight.all() and is_bent.all() else None
