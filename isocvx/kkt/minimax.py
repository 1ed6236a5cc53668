"""The conditions for the Chebyshev loss.

Its subgradients are the convex combinations of ``w[i] * sign(x[i] - y[i])`` over the points that
attain the greatest error. So ``x`` is optimal when tight edges lead from a worst point that wants
to rise, or a lower bound, to a worst point that wants to fall, or an upper bound.
"""

import numpy as np

from isocvx.kkt import moves
from isocvx.kkt.candidate import Candidate
from isocvx.kkt.conditions import Conditions, not_a_subgradient
from isocvx.kkt.gap import slack_cost
from isocvx.kkt.multipliers import Multipliers
from isocvx.kkt.residuals import Finding
from isocvx.results.report import Witness
from isocvx.support.floats import typical
from isocvx.support.types import EPS, Floats


class MinimaxConditions(Conditions):
    def __init__(self, candidate: Candidate) -> None:
        super().__init__(candidate)
        self.w, self.r = self.problem.full_weights, self.problem.y - self.x
        slack = candidate.slack + 2 * np.spacing(np.abs(self.r))
        surely = float(np.max(self.w * (np.abs(self.r) - slack)))
        self.is_perfect = surely <= 0
        self.wants_up = (self.w * (self.r + slack) >= surely) & (self.w > 0)
        self.wants_down = (self.w * (slack - self.r) >= surely) & (self.w > 0)
        self.unit = typical(self.w)

    def _mass(self, subgradient: Floats) -> Floats:
        return np.abs(subgradient) / np.where(self.w > 0, self.w, self.unit)

    def stationarity(self, multipliers: Multipliers) -> Finding:
        s = multipliers.subgradient
        mass = self._mass(np.maximum(np.abs(s) - 16 * EPS * multipliers.traffic, 0))
        stray = np.where(np.where(s < 0, self.wants_up, self.wants_down), 0.0, mass)
        total = float(self._mass(s).sum())
        imbalance = total - 1 if self.is_perfect else abs(total - 1)
        if stray.sum() > imbalance:
            k = int(np.argmax(stray))
            detail = f"they load point {k}, which does not have the greatest error"
            return not_a_subgradient(float(stray.sum()), np.array([k]), detail)
        return not_a_subgradient(
            imbalance, np.flatnonzero(s), f"their shares add up to {total:.6g}, not 1"
        )

    def find_multipliers(self, is_retry: bool = False) -> Multipliers:
        structure, candidate = self.problem.structure, self.candidate
        network, self._tight = structure.network, candidate.tight(exactly=is_retry)
        flow, (lower, upper) = np.zeros(self._tight.size), np.zeros((2, self.problem.n))
        pairings = [
            (self.wants_up, self.wants_down),
            (self.wants_up, candidate.at_upper),
            (candidate.at_lower, self.wants_down),
        ]
        for sources, sinks in [] if self.is_perfect else pairings:
            reached, arrival = moves.reachable(
                network, self._tight, self._tight & False, np.flatnonzero(sources)
            )
            ends = np.flatnonzero(reached[: sinks.size] & sinks)
            if ends.size == 0:
                continue
            start = end = ends[np.argmax(-self.w[ends] * self.r[ends])]
            while arrival[start] >= 0:
                flow[arrival[start]] = 1.0
                start = network.tails[arrival[start]]
            from_point, to_point = sources is self.wants_up, sinks is self.wants_down
            amount = 1 / (
                (1 / self.w[start] if from_point else 0) + (1 / self.w[end] if to_point else 0)
            )
            flow *= amount
            lower[start], upper[end] = amount * (not from_point), amount * (not to_point)
            break
        return Multipliers.of(structure, flow, lower, upper)

    def bound_multipliers(self, intake: Floats) -> tuple[Floats, Floats]:
        """The bounds cancel all the intake that they can, and then supply any missing share."""
        least = np.where(self.candidate.at_upper, -np.inf, intake)
        most = np.where(self.candidate.at_lower, np.inf, intake)
        s = np.clip(0.0, least, most)
        for sign, wanted, limit in ((-1, self.wants_up, least), (1, self.wants_down, most)):
            missing = 0.0 if self.is_perfect else max(1 - self._mass(s).sum(), 0.0)
            spare = np.minimum(np.where(wanted, self._mass(limit - s), 0.0), missing)
            s += sign * self.w * np.diff(np.minimum(np.cumsum(spare), missing), prepend=0.0)
        return np.maximum(s - intake, 0), np.maximum(intake - s, 0)

    def find_move(self) -> Witness | None:
        """All worst points must improve at once, each taking along what it is tight with."""
        network, n, closed = self.problem.structure.network, self.problem.n, self._tight & False
        rising = moves.reachable(network, self._tight, closed, np.flatnonzero(self.wants_up))[0][:n]
        falling = moves.reachable(network, closed, self._tight, np.flatnonzero(self.wants_down))[0][
            :n
        ]
        sides = [(moving, sign) for moving, sign in ((rising, 1), (falling, -1)) if moving.any()]
        room = min(moves.room_to_move(self.candidate, *side) for side in sides) / len(sides)
        direction = rising.astype(float) - falling

        def slope(step: float) -> float:
            r = self.r - step * direction
            k = np.argmax(self.w * np.abs(r))
            return -1.0 if r[k] * direction[k] > 0 else 1.0

        step = moves.best_step(slope, max(room, 0.0), self.candidate.spread)
        return moves.move_witness(self.candidate, self.x + step * direction)

    def duality_gap(self, multipliers: Multipliers) -> float | None:
        s = multipliers.subgradient
        if self._mass(s)[self.w == 0].sum() > self.candidate.tol:
            return None
        bound = -float(s @ self.r) - slack_cost(self.problem, self.x, multipliers)
        return self.problem.objective(self.x) - max(bound / max(self._mass(s).sum(), 1.0), 0.0)
