"""The conditions for GLS."""

import numpy as np

from isocvx.kkt import moves
from isocvx.kkt.gap import gls_gap
from isocvx.kkt.multipliers import Multipliers
from isocvx.kkt.pointwise import PointwiseConditions
from isocvx.kkt.residuals import Finding, worst
from isocvx.losses import GLS
from isocvx.results.report import Witness
from isocvx.support.types import EPS, Floats

MAX_NEWTON = 1_000


class QuadraticConditions(PointwiseConditions):
    """With an ill-conditioned ``W``, each partial derivative can be within its own play while
    together they are not. So a Newton step on the blocks must also gain no more than the slack
    of ``x`` can explain."""

    def stationarity(self, multipliers: Multipliers) -> Finding:
        finding = super().stationarity(multipliers)
        if finding.residual > self.candidate.tol or self.problem.n > MAX_NEWTON:
            return finding
        return worst(finding, self._newton_finding())

    def _newton_finding(self) -> Finding:
        problem, candidate = self.problem, self.candidate
        assert isinstance(problem.loss, GLS)
        matrix, gradient = problem.loss.matrix, problem.gradient(self.x)
        block = problem.structure.network.components(candidate.tight())[: problem.n]
        free = np.setdiff1d(block, block[candidate.at_lower | candidate.at_upper])
        basis = 1.0 * (block[:, None] == free)
        step = np.linalg.lstsq(2 * basis.T @ (matrix @ basis), basis.T @ gradient, rcond=1e-13)[0]
        slack = candidate.slack + candidate.leeway * candidate.scale
        explained = slack @ (abs(matrix) @ candidate.slack + np.abs(gradient))
        sizes = np.abs(problem.y - self.x)
        explained += 4 * EPS * sizes @ (abs(matrix) @ sizes)  # the rounding of the objective
        witness = self._best_along(-basis @ step)
        if witness is None or not (witness.decrease or 0.0) > 4 * explained:
            return Finding()
        return Finding(min(candidate.tol * np.sqrt(witness.decrease / explained), 1.0), witness)

    def _best_along(self, step: Floats) -> Witness | None:
        trials = (self.problem.made_feasible(self.x + step / 4**k) for k in range(6))
        return moves.move_witness(self.candidate, min(trials, key=self.problem.objective))

    def duality_gap(self, multipliers: Multipliers) -> float | None:
        return gls_gap(self.problem, self.x, multipliers)
