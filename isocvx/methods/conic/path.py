"""Go on along the central path from where a conic solver stopped, down to the smallest scale.

A solver stops when the largest terms are settled. Here each row stays centered in its own units
until the barrier has come down to it, and rests once it is settled to its own rounding.
"""

from contextlib import suppress

import numpy as np

from isocvx.expressions.program import Linearization, Point
from isocvx.kkt.check import Checked
from isocvx.kkt.search import faces
from isocvx.kkt.search.system import Newton, Sizes, System
from isocvx.support.progress import Progress
from isocvx.support.types import Floats

STEPS = 200
PATIENCE = 30  # steps in which the barrier must halve
START = 1e-2  # the share of its own size by which each slack and dual is moved off zero
REST = 1e-13  # and the share at which it counts as zero
RIDGE = 1e-14


def follow(system: System, point: Point, tol: float) -> Checked | None:
    """A certificate that passes, if the path leads to one."""
    with (
        np.errstate(all="ignore"),
        suppress(RuntimeError),
        Progress("refining", None, "steps") as bar,
    ):
        return _follow(system, point, tol, bar)
    return None


def _longest(values: Floats, changes: Floats) -> float:
    return float(np.min(values / -changes, where=changes < 0, initial=np.inf))


def _follow(system: System, point: Point, tol: float, progress: Progress) -> Checked | None:
    program, open_ = system.program, system.is_inequality
    rows, at = open_ | program.is_equality, Linearization(program, point)
    sizes = Sizes(system, at)
    slack = np.abs(at.rows[open_]) + START * sizes.rows[open_]
    point.duals[open_] = np.maximum(point.duals[open_], 0) + START * sizes.duals[open_]
    length, tried_at, attempts, barriers = 0.0, np.inf, 0, []
    for done in range(STEPS):
        progress.show(done)
        at = Linearization(program, point)
        if not np.isfinite(at.gradient_size).all():
            return None
        sizes, dual, give = Sizes(system, at), point.duals[open_], np.zeros(rows.size)
        give[open_] = slack / dual
        newton = Newton(system, at, sizes, rows, give, RIDGE)

        rest = REST * np.maximum(dual * sizes.rows[open_], slack * sizes.duals[open_])
        product = slack * dual
        barrier = product.max(where=product > 10 * rest, initial=0.0)
        if barrier <= 1e-6 * tried_at and done or done % 25 == 24:
            # Without the barrier, an active row would lose its slack, and an inactive one its dual.
            active = program.is_equality.copy()
            active[open_] = newton.step(at.rows).duals[open_] > -dual / 2
            if checked := faces.settle(system, point, active, tol, rounds=3):
                return checked
            tried_at, attempts = barrier, attempts + (barrier == 0)
            if attempts > 4:
                return None

        barriers.append(barrier)
        if (
            done >= PATIENCE
            and min(barriers[-PATIENCE:]) > min(barriers[:-PATIENCE], default=np.inf) / 2
        ):
            return None
        shrinking = np.clip((1 - length) ** 2, 0.01, 0.5)
        centered = START * sizes.rows[open_] * sizes.duals[open_]
        target, excess = np.maximum(np.minimum(shrinking * barrier, centered), rest), at.rows.copy()
        excess[open_] += target / dual
        step = newton.step(excess)
        closing = (target - slack * (dual + step.duals[open_])) / dual
        length = min(1.0, 0.99 * _longest(slack, closing), 0.99 * _longest(dual, step.duals[open_]))
        point, slack = system.moved(at, step, length), slack + length * closing
    return None
