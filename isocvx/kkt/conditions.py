"""What the checker needs to know about a loss at a candidate."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from isocvx.kkt.candidate import Candidate
from isocvx.kkt.multipliers import Multipliers
from isocvx.kkt.residuals import Finding
from isocvx.results.report import KKTReport, Witness
from isocvx.support.types import Floats


class Conditions(ABC):
    """One subclass for each shape of subdifferential."""

    unit: Any  # the size of a typical multiplier: one float, or one for each point

    def __init__(self, candidate: Candidate) -> None:
        self.candidate, self.problem, self.x = candidate, candidate.problem, candidate.x

    @abstractmethod
    def stationarity(self, multipliers: Multipliers) -> Finding: ...

    @abstractmethod
    def find_multipliers(self, is_retry: bool = False) -> Multipliers:
        """The best multipliers for ``x``. A retry takes the stricter view of what is tight."""

    def may_do_better(self, report: KKTReport) -> bool:
        """Whether a retry is worth it: here, if the flow crossed many nearly tight edges."""
        return report.complementarity > report.tol >= report.stationarity

    @abstractmethod
    def find_move(self) -> Witness | None:
        """A better ``x``, once :meth:`find_multipliers` has failed."""

    @abstractmethod
    def bound_multipliers(self, intake: Floats) -> tuple[Floats, Floats]:
        """The bounds' multipliers that go best with the edges' ``A.T @ multipliers``."""

    def duality_gap(self, multipliers: Multipliers) -> float | None:
        return None

    def constraint_findings(self, multipliers: Multipliers) -> tuple[Finding, Finding, Finding]:
        """Primal feasibility, dual feasibility and complementarity of any further constraints."""
        return Finding(), Finding(), Finding()


def not_a_subgradient(residual: float, points: Floats, detail: str) -> Finding:
    message = f"The multipliers do not give a subgradient: {detail}."
    return Finding(residual, Witness("multipliers", message, np.asarray(points)))
