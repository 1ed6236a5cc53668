"""The subgradients at ``x`` of all but the order and the bounds."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from isocvx.kkt.check.constants import PLACE, ROUNDING, STEEPEST, UNDERFLOW
from isocvx.kkt.check.findings import Finding, found
from isocvx.problem.problem import Problem
from isocvx.support.types import Bools, Floats

if TYPE_CHECKING:
    from isocvx.kkt.check.cancellation import Sums


class Slopes(NamedTuple):
    """Any vector from ``low`` to ``high`` is a subgradient, up to rounding."""

    low: Floats
    aim: Floats  # the derivative; at a kink, zero if that is allowed
    high: Floats
    fault: Finding = Finding()  # in the certificate, so that these are no subgradients after all
    breach: Finding = Finding()  # of the domain, or of a constraint
    sums: "Callable[[], Sums] | None" = None  # the terms one by one, if some can cancel each other


def of_terms(problem: Problem, x: Floats, reach: Floats | float = 0.0) -> Slopes:
    """From the left slope just below ``x`` to the right slope just above it."""
    terms, reach = problem.terms, reach + PLACE * np.abs(x) + np.spacing(0.0)
    left, right = x - reach, x + reach
    low = terms.slope_bounds(left, -1, -1)
    aim = terms.slopes(x)
    high = terms.slope_bounds(right, 1, 1)
    low, high = np.minimum(low, aim), np.maximum(high, aim)
    low, high = low - ROUNDING * np.abs(low) - UNDERFLOW, high + ROUNDING * np.abs(high) + UNDERFLOW
    undefined = ~np.isfinite(terms.values(x) if problem.loss.traits.calls_user_code else x)
    if np.isfinite(terms.domain[0]).any() or np.isfinite(terms.domain[1]).any():
        low[left <= terms.domain[0]], high[right >= terms.domain[1]] = -np.inf, np.inf
        undefined |= ((x <= terms.domain[0]) | (x >= terms.domain[1])) & np.isinf(terms.values(x))
    aim = np.where((low <= 0) & (high >= 0), 0.0, np.clip(aim, -STEEPEST, STEEPEST))
    return Slopes(low, aim, high, breach=outside_domain(problem, x, undefined))


def outside_domain(problem: Problem, x: Floats, undefined: Bools) -> Finding:
    if not undefined.any():
        return Finding()
    k = int(np.argmax(undefined))
    return found(np.inf, "bound", f"x[{k}] = {x[k]:.12g}, where {problem.loss} is infinite.", k)
