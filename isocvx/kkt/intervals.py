"""Subdifferentials that are one interval per point: separable losses, GLS and Smooth."""

from typing import NamedTuple

import numpy as np

from isocvx.kkt.candidate import Candidate
from isocvx.losses import GLS
from isocvx.support.floats import typical
from isocvx.support.types import EPS, Floats

LARGEST = 1e300
OWN_REACH = 100  # a point's unit is at most this many times its own slope
RESOLUTION = 1e-20  # and at least this share of the steepest, whose rounding reaches it
PROBED_ONE_BY_ONE = 100


class Intervals(NamedTuple):
    """The subgradients at all points within the slack of ``x`` lie in ``[low, high]``.

    A nearly optimal ``x`` sits beside a kink, not on it, so the slack is what finds kinks.
    """

    low: Floats
    aim: Floats  # the natural choice: the derivative at x, or zero where that is allowed
    high: Floats
    unit: Floats  # the size of a typical subgradient, or of a light point's own


def subgradient_intervals(candidate: Candidate) -> Intervals:
    problem = candidate.problem
    low, at_x, high = _of_terms(candidate) if problem.is_separable else _of_gradient(candidate)
    aim = np.where((low <= 0) & (high >= 0), 0.0, np.clip(at_x, -LARGEST, LARGEST))
    unit = _units(candidate, aim, high - low)
    if candidate.leeway > candidate.tol:
        far_low, far_high = _farther(candidate, low, at_x, high)
        low = np.fmin(low, np.maximum(far_low, at_x - candidate.leeway * unit))
        high = np.fmax(high, np.minimum(far_high, at_x + candidate.leeway * unit))
    return Intervals(low, aim, high, unit)


def _units(candidate: Candidate, aim: Floats, width: Floats) -> Floats:
    """Heavy points must not hide an error at a light one, so its own slopes cap its unit."""
    problem, x, common = candidate.problem, candidate.x, typical(np.abs(aim))
    if not problem.is_separable:
        return np.full(x.size, common or typical(width) / candidate.tol)
    left, right = (np.abs(problem.terms.slopes(x + way * candidate.scale)) for way in (-1, 1))
    own = np.maximum(np.minimum(left, right), np.abs(aim))
    common = common or min(typical(left), typical(right))  # for a perfect fit
    unit = np.where(own > 0, np.minimum(OWN_REACH * own, common), common)
    return np.maximum(unit, RESOLUTION * np.abs(aim).max())


def _farther(
    candidate: Candidate, low: Floats, at_x: Floats, high: Floats
) -> tuple[Floats, Floats]:
    """The slopes at the ends of the leeway. Those of them that differ from the slope at ``x`` by
    at most ``leeway`` are epsilon-subgradients, for ``epsilon = leeway**2`` in scaled units."""
    problem, stretch = candidate.problem, candidate.leeway / candidate.tol
    if not problem.is_separable:
        return at_x + stretch * (low - at_x), at_x + stretch * (high - at_x)
    terms, x, reach = problem.terms, candidate.x, candidate.leeway * candidate.scale
    return terms.slopes(x - reach), terms.slopes(x + reach, side=-1)


def _of_terms(candidate: Candidate) -> tuple[Floats, Floats, Floats]:
    terms, x = candidate.problem.terms, candidate.x
    left, right = x - candidate.slack, x + candidate.slack
    low, at_x, high = terms.slopes(left, side=-1), terms.slopes(x), terms.slopes(right)
    if candidate.problem.loss.traits.logarithmic:  # its slopes need not rise with x
        low, high = np.minimum(np.minimum(low, high), at_x), np.maximum(np.maximum(low, high), at_x)
    if np.isfinite(terms.domain[0]).any() or np.isfinite(terms.domain[1]).any():
        low = np.where(left <= terms.domain[0], -np.inf, low)
        high = np.where(right >= terms.domain[1], np.inf, high)
    return low, at_x, high


def _of_gradient(candidate: Candidate) -> tuple[Floats, Floats, Floats]:
    problem, x, slack = candidate.problem, candidate.x, candidate.slack
    gradient = problem.gradient(x)

    def change(direction: Floats) -> Floats:
        moved = (np.abs(problem.gradient(x + s * slack * direction) - gradient) for s in (1, -1))
        return np.nan_to_num(np.fmin(*moved), posinf=0.0)

    if isinstance(problem.loss, GLS):
        play = 2 * (abs(problem.loss.matrix) @ slack)
    elif x.size <= PROBED_ONE_BY_ONE:
        play = sum(map(change, np.eye(x.size)), np.zeros(x.size))
    else:
        signs = np.random.default_rng(0).choice([-1.0, 1.0], size=(12, x.size))
        play = np.max([change(direction) for direction in (np.ones(x.size), *signs)], axis=0)
    return gradient - play, gradient, gradient + play


def misfit(intervals: Intervals, subgradient: Floats, traffic: Floats) -> Floats:
    """How far each entry lies outside its interval, relative to the size of subgradients.

    ``traffic`` is the total of the multipliers at each point, whose sum may have cancelled.
    """
    outside = np.maximum(intervals.low - subgradient, subgradient - intervals.high)
    outside -= 16 * EPS * traffic
    wrong = np.flatnonzero(~(outside <= 0))
    passing = np.minimum(traffic[wrong], intervals.unit.max())
    sizes = np.abs([intervals.aim[wrong], subgradient[wrong], intervals.unit[wrong], passing])
    result = np.zeros(subgradient.size)
    result[wrong] = np.nan_to_num(outside[wrong] / sizes.max(axis=0), nan=np.inf, posinf=np.inf)
    return result
