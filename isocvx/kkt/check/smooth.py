"""The gradient of a loss that is known only by its value and its gradient."""

import numpy as np

from isocvx.kkt.certificate import Probes
from isocvx.kkt.check.findings import Finding, found, peak
from isocvx.kkt.check.slopes import PLACE, SLOPE, Slopes, outside_domain
from isocvx.problem.problem import Problem
from isocvx.support.types import Floats

STEP = 2.0**-30  # the longest probe, as a share of x


def slopes(problem: Problem, x: Floats, probes: Probes) -> Slopes:
    """The gradient at one point, within rounding of ``x``, by interpolation between floats."""
    block, steps, shares, gradient = probes.block, probes.steps, probes.shares, problem.gradient(x)
    aim, size = gradient.copy(), np.abs(gradient)
    for b in np.flatnonzero(shares):
        change = shares[b] * (problem.gradient(x + steps * (block == b)) - gradient)
        aim, size = aim + change, size + np.abs(change)
    below, above = (SLOPE * size + noise for noise in _noise(problem, x, gradient))
    too_far = np.maximum(
        np.abs(steps) - STEP * np.abs(x), np.abs(shares[block] * steps) - 16 * PLACE * np.abs(x)
    )
    fault = found(np.inf, "multipliers", "The gradient is taken too far from x.")
    undefined = np.full(x.size, not np.isfinite(problem.objective(x)))
    breach = outside_domain(problem, x, undefined)
    return Slopes(aim - below, aim, aim + above, fault if peak(too_far)[1] else Finding(), breach)


def _noise(problem: Problem, x: Floats, gradient: Floats) -> tuple[Floats, Floats]:
    """The rounding inside a user's gradient, below and above. Second differences show it, and no
    stiffness. They also show a sharp bend, so only values that the gradient does take count."""
    steps = 2 * np.spacing(x) * np.random.default_rng(0).integers(-128, 128, (8, x.size)) * (x != 0)
    changes = np.array(
        [[problem.gradient(x + way * p) - gradient for p in steps] for way in (1, -1)]
    )
    changes = np.where(np.isfinite(changes).all(axis=0), changes, 0.0)
    noise = 2 * np.abs(changes.sum(axis=0)).max(axis=0)
    return np.clip(-changes.min(axis=(0, 1)), 0, noise), np.clip(changes.max(axis=(0, 1)), 0, noise)
