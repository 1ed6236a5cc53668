"""The primal active set method (de Leeuw, Hornik and Mair, 2009), with a guard against cycling."""

from collections import Counter

import numpy as np

from isocvx.methods.active_set.constraints import ActiveSet
from isocvx.methods.active_set.face import FaceSolver, first_rise
from isocvx.methods.active_set.journal import Journal
from isocvx.support.errors import InputError, unbounded
from isocvx.support.progress import Progress
from isocvx.support.types import Floats


def descend(
    x: Floats, active: ActiveSet, face: FaceSolver, journal: Journal
) -> tuple[Floats, Floats | None]:
    """From a feasible ``x`` to the optimum and its multipliers (None if rounding hides them).

    The paper's rule can stall where tight rows form loops or the loss has a kink. So on a second
    visit to a point, all tight rows and subgradients are examined, which gives either a proof of
    optimality or a strict descent. No face's minimum is then reached twice, and faces are finite.
    """
    constraints = active.constraints
    visits: Counter[int] = Counter()
    journal.start(x)
    with Progress("active set", None, "steps") as progress:
        while True:
            # 1. Minimize with the active constraints as equalities.
            blocks = active.blocks()
            target = face.minimize(x, blocks)

            # 2. If that is not feasible, go as far as possible and add the constraint in the way.
            length, blocker = constraints.longest_step(x, target - x)
            if blocker is not None and length < 1:
                x = active.add(blocker, x + length * (target - x))
                journal.add(x, blocker, length)
                continue
            if not np.array_equal(x, target):
                x = _bounded(target, face)
                journal.move(x)
            visits[here := hash(x.tobytes())] += 1
            progress.show(len(visits))
            # Only rounding or a wrong gradient can get here. The certificate will tell which.
            if visits[here] > 4 or len(visits) > 1000 + 100 * x.size:
                return x, None

            # 3. Drop the constraint with the most negative multiplier.
            multipliers = np.where(constraints.is_equality, 0.0, face.multipliers(x, blocks))
            if visits[here] == 1 and multipliers.min(initial=0.0) < 0:
                row = int(np.argmin(multipliers))
                active.drop(row)
                journal.drop(x, row, multipliers)
                continue

            # 4. Stop if there are multipliers of the right sign, or else leave by a sure way.
            decision = face.settle(x, blocks)
            if decision.multipliers is not None:
                journal.stop(x, decision.multipliers)
                return x, decision.multipliers
            assert decision.direction is not None
            x = _escape(x, decision.direction, active, face, journal)


def _escape(
    x: Floats, direction: Floats, active: ActiveSet, face: FaceSolver, journal: Journal
) -> Floats:
    """Drop every row that the direction opens, and follow it while the objective falls."""
    for row in np.flatnonzero(active.rows & (active.constraints.rates(direction) != 0)).tolist():
        active.drop(row)
        journal.release(x, row, direction)
    longest, blocker = active.constraints.longest_step(x, direction)
    best = first_rise(lambda t: face.slope(x + t * direction, direction) < 0, 0.0, face.far)
    if blocker is not None and longest <= best:
        x = active.add(blocker, x + longest * direction)
        journal.add(x, blocker, longest / best)
    else:
        x = _bounded(x + best * direction, face)
        journal.advance(x, 1.0)
    return x


def _bounded(x: Floats, face: FaceSolver) -> Floats:
    k = int(np.argmax(np.abs(x)))
    if abs(x[k]) >= face.far / 2 and not face.problem.loss.traits.least_at_y:
        if face.problem.objective(x) > face.problem.objective(x / 2):
            raise InputError(f"gradient leads uphill on {face.problem.loss}; see iso.check_loss.")
        raise unbounded(face.problem, k, np.round(x / abs(x[k]), 12) + 0.0)
    return x
