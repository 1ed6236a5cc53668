"""What a test of one KKT condition found."""

from typing import Any, NamedTuple

import numpy as np

from isocvx.kkt.certificate import Multipliers
from isocvx.results.report import Witness
from isocvx.support.types import Floats


class Finding(NamedTuple):
    """A residual, with the place where it is worst."""

    residual: float = 0.0
    witness: Witness | None = None


class Verdict(NamedTuple):
    stationarity: Finding
    primal_feasibility: Finding
    dual_feasibility: Finding
    complementarity: Finding
    tol: float

    @classmethod
    def faultless(cls, tol: float) -> "Verdict":
        return cls(Finding(), Finding(), Finding(), Finding(), tol)

    @property
    def worst(self) -> float:
        return max(self[0].residual, self[1].residual, self[2].residual, self[3].residual)

    @property
    def ok(self) -> bool:
        return self.worst <= self.tol

    def with_faults(self, **findings: Finding) -> "Verdict":
        """For each condition that is named, the worse of the two findings."""
        changes: Any = {name: worst(getattr(self, name), new) for name, new in findings.items()}
        return self._replace(**changes)

    @property
    def witness(self) -> Witness | None:
        """Of the conditions that fail, the one that is most basic."""
        ranked = self.primal_feasibility, self.dual_feasibility, self.complementarity
        return next(
            (f.witness for f in (*ranked, self.stationarity) if f.residual > self.tol), None
        )


def worst(*findings: Finding) -> Finding:
    return max(findings, key=lambda finding: finding.residual, default=Finding())


def peak(excess: Floats, unit: Floats | float = 1.0) -> tuple[int, float]:
    """The position and size of the greatest positive ``excess / unit``. NaN counts as infinite."""
    if excess.size == 0 or excess.max() <= 0:
        return 0, 0.0
    rows = np.flatnonzero(~(excess <= 0))
    shares = excess[rows] / np.broadcast_to(unit, excess.shape)[rows]
    k = int(np.argmax(shares))
    return int(rows[k]), np.inf if np.isnan(shares[k]) else float(shares[k])


def excess_of(rows: Floats, is_equation: Any) -> Floats:
    """By how much each row is broken. It is to be at most zero, or zero if it is an equation."""
    return np.where(is_equation, np.abs(rows), rows)


def found(residual: float, kind: str, message: str, *points: int) -> Finding:
    edge = (points[0], points[1]) if len(points) == 2 else None
    return Finding(residual, Witness(kind, message, np.array(points, int), edge))


def unless(holds: Any, kind: str, message: str) -> Finding:
    """For a condition that has no residual: it holds everywhere, or it fails."""
    return Finding() if np.all(holds) else found(np.inf, kind, message)


def blame(multipliers: Multipliers, name: str, k: int, residual: float, fault: str) -> Finding:
    """``name`` is ``"flow"``, ``"lower"`` or ``"upper"``."""
    if residual == 0:
        return Finding()
    value = getattr(multipliers, name)[k]
    if name != "flow":
        return found(
            residual, "multipliers", f"{name}_multipliers[{k}] is {value:.6g}, {fault}.", k
        )
    edge = int(multipliers.edges.tails[k]), int(multipliers.edges.heads[k])
    message = f"multipliers[{k}], of the edge {edge}, is {value:.6g}, {fault}."
    return found(residual, "multipliers", message, *edge)


def unbalanced(residual: float, k: int, total: float, low: float, high: float) -> Finding:
    message = (
        f"The multipliers do not give a subgradient: at point {k} they add up to {total:.6g}, "
        f"outside [{low:.6g}, {high:.6g}]."
    )
    return found(residual, "multipliers", message, k)
