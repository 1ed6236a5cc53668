"""The gradient of a loss that is known only by its value and its gradient."""

import numpy as np

from isocvx.kkt.certificate import Probes
from isocvx.kkt.check.constants import NEARBY, ROUNDING, STEP
from isocvx.kkt.check.findings import unless
from isocvx.kkt.check.slopes import Slopes, outside_domain
from isocvx.problem.problem import Problem
from isocvx.support.types import EPS, Floats


def slopes(problem: Problem, x: Floats, probes: Probes) -> Slopes:
    """The gradient at one point, within rounding of ``x``, by interpolation between floats."""
    block, steps, shares, gradient = probes.block, probes.steps, probes.shares, problem.gradient(x)
    aim, size = gradient.copy(), np.abs(gradient)
    for b in np.flatnonzero(shares):
        change = shares[b] * (problem.gradient(x + steps * (block == b)) - gradient)
        aim, size = aim + change, size + np.abs(change)
    below, above = (ROUNDING * size + noise for noise in _noise(problem, x, gradient))
    is_short = np.abs(steps) <= STEP * np.abs(x)
    is_near = is_short & (np.abs(shares[block] * steps) <= NEARBY * np.abs(x))
    fault = unless(is_near, "multipliers", "The gradient is taken too far from x.")
    breach = outside_domain(problem, x, np.full(x.size, not np.isfinite(problem.objective(x))))
    return Slopes(aim - below, aim, aim + above, fault, breach)


def _noise(problem: Problem, x: Floats, gradient: Floats) -> tuple[Floats, Floats]:
    """The rounding inside a user's gradient, below and above. Second differences show it, and no
    stiffness. They also show a sharp bend, so only values that the gradient does take count."""
    most = round(NEARBY / EPS / 2)
    pairs = np.random.default_rng(0).integers(-most, most, (8, x.size))
    steps = 2 * np.spacing(x) * pairs * (x != 0)
    changes = np.array(
        [[problem.gradient(x + way * p) - gradient for p in steps] for way in (1, -1)]
    )
    changes = np.where(np.isfinite(changes).all(axis=0), changes, 0.0)
    noise = 2 * np.abs(changes.sum(axis=0)).max(axis=0)
    return np.clip(-changes.min(axis=(0, 1)), 0, noise), np.clip(changes.max(axis=(0, 1)), 0, noise)
