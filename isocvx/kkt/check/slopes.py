"""The subgradients at ``x`` of all but the order and the bounds."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from isocvx.kkt.certificate import Multipliers
from isocvx.kkt.check.findings import Finding, found
from isocvx.problem.problem import Problem
from isocvx.support.types import EPS, Bools, Floats

if TYPE_CHECKING:
    from isocvx.kkt.check.cancellation import Sums

PLACE = 16 * EPS  # the share of x that may be rounding
SLOPE = 64 * EPS  # the same for a slope
UNDERFLOW = 1e-285  # a slope this small has lost its digits


class Slopes(NamedTuple):
    """Any vector from ``low`` to ``high`` is a subgradient, up to rounding."""

    low: Floats
    aim: Floats  # the derivative; at a kink, zero if that is allowed
    high: Floats
    fault: Finding = Finding()  # in the support, so that these are no subgradients after all
    breach: Finding = Finding()  # of the domain, or of a constraint


class Residuals(NamedTuple):
    """What the textbook's residuals are made of, with no allowance."""

    stationarity: Floats
    inequalities: tuple[tuple[Floats, Floats], ...] = ()  # further duals, with their slacks
    equalities: tuple[Floats, ...] = ()


class Support:
    """The part of a certificate that says how its subgradient is made up.

    A separable loss needs none, since its formula gives the subgradients. So this class holds no
    numbers, and each other kind of objective has a subclass.
    """

    def slopes(self, problem: Problem, x: Floats, multipliers: Multipliers | None) -> Slopes:
        return of_terms(problem, x)

    def sums(self, problem: Problem, x: Floats, slopes: Slopes) -> "Sums | None":
        """The terms of the gradient one by one, if some of them can cancel each other."""
        return None

    def residuals(self, problem: Problem, x: Floats, total: Floats) -> Residuals:
        terms = problem.terms
        low = np.where(x <= terms.domain[0], -np.inf, terms.slopes(x, side=-1))
        high = np.where(x >= terms.domain[1], np.inf, terms.slopes(x))
        return Residuals(np.maximum(low - total, total - high))

    def sensitivity(self, problem: Problem, x: Floats, reach: Floats) -> Floats:
        """How much each slope can change within this reach of ``x``."""
        near, here = of_terms(problem, x, reach), of_terms(problem, x)
        changes = np.nan_to_num([near.high - here.high, here.low - near.low], posinf=0.0)
        return np.maximum(changes.max(axis=0), 0.0)

    def kink_sizes(self, problem: Problem, slopes: Slopes) -> Floats:
        """The size of the slopes that a point has at a kink, though they add up to nothing."""
        return np.nan_to_num(slopes.high - slopes.low, posinf=0.0)


def of_terms(problem: Problem, x: Floats, reach: Floats | float = 0.0) -> Slopes:
    """From the left slope just below ``x`` to the right slope just above it."""
    terms, reach = problem.terms, reach + PLACE * np.abs(x) + np.spacing(0.0)
    left, right = x - reach, x + reach
    low = terms.slope_bounds(left, -1, -1)
    aim = terms.slopes(x)
    high = terms.slope_bounds(right, 1, 1)
    low, high = np.minimum(low, aim), np.maximum(high, aim)
    low, high = low - SLOPE * np.abs(low) - UNDERFLOW, high + SLOPE * np.abs(high) + UNDERFLOW
    undefined = ~np.isfinite(terms.values(x) if problem.loss.traits.calls_user_code else x)
    if np.isfinite(terms.domain[0]).any() or np.isfinite(terms.domain[1]).any():
        low[left <= terms.domain[0]], high[right >= terms.domain[1]] = -np.inf, np.inf
        undefined |= ((x <= terms.domain[0]) | (x >= terms.domain[1])) & np.isinf(terms.values(x))
    aim = np.where((low <= 0) & (high >= 0), 0.0, np.clip(aim, -1e307, 1e307))
    return Slopes(low, aim, high, breach=outside_domain(problem, x, undefined))


def outside_domain(problem: Problem, x: Floats, undefined: Bools) -> Finding:
    if not undefined.any():
        return Finding()
    k = int(np.argmax(undefined))
    return found(np.inf, "bound", f"x[{k}] = {x[k]:.12g}, where {problem.loss} is infinite.", k)
