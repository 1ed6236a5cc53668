"""The conditions for losses whose subdifferential is one interval per point."""

import numpy as np

from isocvx.kkt import moves
from isocvx.kkt.candidate import Candidate
from isocvx.kkt.conditions import Conditions, not_a_subgradient
from isocvx.kkt.gap import separable_gap
from isocvx.kkt.intervals import misfit, subgradient_intervals
from isocvx.kkt.multipliers import (
    Multipliers,
    allowed_intakes,
    between_points,
    bound_multipliers,
    route,
)
from isocvx.kkt.residuals import Finding, peak
from isocvx.results.report import Witness
from isocvx.support.types import Floats


class PointwiseConditions(Conditions):
    def __init__(self, candidate: Candidate) -> None:
        super().__init__(candidate)
        self.intervals = subgradient_intervals(candidate)
        self.unit = self.intervals.unit

    def stationarity(self, multipliers: Multipliers) -> Finding:
        k, residual = peak(misfit(self.intervals, multipliers.subgradient, multipliers.traffic))
        if residual == 0:
            return Finding()
        low, high = self.intervals.low[k], self.intervals.high[k]
        detail = (
            f"at point {k} they add up to {multipliers.subgradient[k]:.6g}, outside "
            f"[{low:.6g}, {high:.6g}]"
        )
        return not_a_subgradient(residual, np.array([k]), detail)

    def find_multipliers(self, is_retry: bool = False) -> Multipliers:
        structure = self.problem.structure
        self._tight = self.candidate.tight(exactly=is_retry)
        self._low, self._high = allowed_intakes(self.candidate, self.intervals)
        self._flow = route(structure, self._tight, self._low, self.intervals.aim, self._high)
        edges, flow = between_points(structure, self._flow)
        return Multipliers(edges, flow, *self.bound_multipliers(edges.intake(flow)))

    def bound_multipliers(self, intake: Floats) -> tuple[Floats, Floats]:
        return bound_multipliers(self.candidate, self.intervals, intake)

    def find_move(self) -> Witness | None:
        """Intake that the flow could not pass on marks a set whose slopes do not balance."""
        network, n = self.problem.structure.network, self.problem.n
        intake, loaded = network.intake(self._flow), self._flow > 0
        sides = [(1, intake - self._high), (-1, self._low - intake)]
        for sign, stranded in sorted(sides, key=lambda side: -np.maximum(side[1], 0).sum()):
            if not stranded.max() > 0:
                continue
            along, against = (self._tight, loaded)[::sign]
            roots = np.flatnonzero(stranded >= 1e-6 * stranded.max())
            reached, _ = moves.reachable(network, along, against, roots)
            piece = network.components(
                self._tight & reached[network.tails] & reached[network.heads]
            )
            moving = piece == np.argmax(np.bincount(piece[roots], stranded[roots]))
            if moving[:n].any() and (witness := self._shift(moving[:n], sign)):
                return witness
        return None

    def _shift(self, moving: Floats, sign: int) -> Witness | None:
        problem, rows = self.problem, np.flatnonzero(moving)
        start = self.x[rows]

        def slope(step: float) -> float:
            if problem.is_separable:
                return sign * float(problem.terms.slopes(start + sign * step, rows, sign).sum())
            return sign * float(problem.gradient(self.x + sign * step * moving)[rows].sum())

        room = moves.room_to_move(self.candidate, moving, sign)
        step = moves.best_step(slope, max(room, 0.0), self.candidate.spread)
        return moves.move_witness(self.candidate, self.x + sign * step * moving)

    def duality_gap(self, multipliers: Multipliers) -> float | None:
        return (
            separable_gap(self.problem, self.x, multipliers) if self.problem.is_separable else None
        )
