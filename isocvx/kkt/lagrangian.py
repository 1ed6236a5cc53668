"""The conditions for any CVXPY objective, with or without a design, penalty and constraints.

There is no formula for such a subdifferential, so stationarity is tested by its definition:
``x`` must minimize the Lagrangian, which takes a conic solve with no order in it.
"""

from collections.abc import Hashable
from typing import Any

import numpy as np

from isocvx.expressions import solvers
from isocvx.kkt import moves
from isocvx.kkt.candidate import Candidate
from isocvx.kkt.conditions import Conditions, not_a_subgradient
from isocvx.kkt.multipliers import Multipliers
from isocvx.kkt.residuals import Finding, worst
from isocvx.losses.base import Units
from isocvx.problem.extras import Extras
from isocvx.problem.model import Model
from isocvx.results.report import KKTReport, Witness
from isocvx.support.types import EPS, Expression, Floats

# A smooth Lagrangian falls only with the square of the distance from its minimizer, so its fall
# is held to a thousandth of the tolerance.
STRICTNESS = 1e3


class LagrangianConditions(Conditions):
    def __init__(self, candidate: Candidate) -> None:
        super().__init__(candidate)
        self.extras = self.problem.extras or Extras()
        self.model = Model(self.problem, Units(candidate.center, candidate.spread), around=self.x)
        self.point, self._at = self.model.ruler.point, self.model.ruler.value
        self.unit = self.model.multiplier_unit
        self._best: Floats | None = None

    def _share(self, multipliers: Multipliers, name: Hashable) -> Floats:
        """A named dual in the model's units."""
        return multipliers.duals[name] * self.model.rules[name].size / self.model.objective_unit

    def stationarity(self, multipliers: Multipliers) -> Finding:
        import cvxpy as cp

        model, tol = self.model, self.candidate.tol
        step = model.z - self.point
        lagrangian = model.objective - (multipliers.subgradient / self.unit) @ step
        for name, rule in model.rules.items():
            if rule.residual is not None:
                dual = self._share(multipliers, name)
                dual = dual if rule.is_equality else np.maximum(dual, 0)
                lagrangian += cp.sum(cp.multiply(dual, rule.residual))
        lagrangian += tol * cp.norm1(step)  # lets each entry of the subgradient be off by tol
        slack = self.candidate.slack / model.units.scale
        far = self._least(lagrangian, np.maximum(slack / tol, 1.0))
        fall = float(self._at(lagrangian)) - far
        if fall < -tol * self.problem.n:  # the search did worse than x itself, so proves nothing
            fall = np.nan
        elif not STRICTNESS * fall / self.problem.n <= tol:  # x may sit beside a kink
            fall = np.fmin(fall, self._least(lagrangian, slack) - far)
        noise = 64 * EPS * abs(far)
        residual = (
            np.inf if np.isnan(fall) else STRICTNESS * max(fall - noise, 0.0) / self.problem.n
        )
        return not_a_subgradient(residual, np.arange(0), "x does not minimize their Lagrangian")

    def _least(self, lagrangian: Expression, radius: Floats) -> float:
        """The least value within ``radius`` of ``x``, or NaN if no solver finds it."""
        import cvxpy as cp

        z, model = self.model.z, self.model
        rules = [rule.constraint for rule in model.rules.values() if rule.residual is None]
        rules += [z >= self.point - radius, z <= self.point + radius]
        if model.basis is not None:
            rules.append(z == self.point + model.basis @ cp.Variable(model.basis.shape[1]))
        search, values = cp.Problem(cp.Minimize(lagrangian), rules), []
        for _, status in solvers.attempts(
            search, solvers.ranked_solvers(search, first_order=False)
        ):
            if status.startswith("optimal"):
                value = float(
                    self._at(lagrangian, np.clip(z.value, self.point - radius, self.point + radius))
                )
                values.append(value if np.isfinite(value) else search.solution.opt_val)
                if status == "optimal" or len(values) == 2:
                    break
        return min(values, default=np.nan)

    def constraint_findings(self, multipliers: Multipliers) -> tuple[Finding, Finding, Finding]:
        model, primal, dual, slack = self.model, [], [], []

        def finding(size: Any, kind: str, message: str) -> Finding:
            return Finding(
                float(np.max(np.nan_to_num(size, nan=np.inf))), Witness(kind, message, np.arange(0))
            )

        noise = float(self.candidate.rounding.max()) / model.units.scale
        for name, rule in model.rules.items():
            label = f"constraints[{name!r}]"
            if rule.residual is None:
                model.z.value = self.point
                excess = np.maximum(rule.constraint.violation() - noise, 0)
                primal.append(finding(excess, "constraint", f"x breaks {label}."))
                continue
            value, share = self._at(rule.residual), self._share(multipliers, name)
            excess = np.abs(value) if rule.is_equality else value
            message = f"x breaks {label} by {np.max(excess * rule.size):.6g}."
            primal.append(finding(np.maximum(excess - noise, 0), "constraint", message))
            if not rule.is_equality:
                weight, room = share / np.maximum(np.abs(share), 1), np.maximum(-value - noise, 0)
                message = f"The dual of {label} is negative."
                dual.append(finding(np.maximum(-weight, 0), "multipliers", message))
                message = f"{label} is slack, but its dual is not zero."
                slack.append(finding(np.abs(weight) * room, "multipliers", message))
        if self.extras.design is not None:
            away = np.abs(self.extras.design @ self.extras.coefficients_near(self.x) - self.x)
            away = np.maximum(away - 64 * self.candidate.rounding.max(), 0) / self.candidate.scale
            primal.append(finding(away / 4, "constraint", "x is not design @ b for any b."))
        return worst(*primal), worst(*dual), worst(*slack)

    def find_multipliers(self, is_retry: bool = False) -> Multipliers:
        """The multipliers of one optimum serve for all, so take those of a fresh solve."""
        model, (structure, n) = self.model, (self.problem.structure, self.problem.n)
        ranking = solvers.ranked_solvers(model.conic, first_order=False)
        for _, status in solvers.attempts(model.conic, ranking, skip=int(is_retry)):
            if status.startswith("optimal"):
                self._best = model.read_x()[0]
                return Multipliers.of(structure, *model.read_duals(self._best))
        duals = {name: np.zeros(np.shape(rule.size)) for name, rule in model.rules.items()}
        return Multipliers.of(
            structure, np.zeros(structure.network.tails.size), np.zeros(n), np.zeros(n), duals
        )

    def may_do_better(self, report: KKTReport) -> bool:
        """A near miss may be the solver's fault, so a retry uses its tighter setting."""
        return max(report.residuals.values()) < 1e3 * report.tol

    def bound_multipliers(self, intake: Floats) -> tuple[Floats, Floats]:
        if not (self.candidate.at_lower.any() or self.candidate.at_upper.any()):
            return np.zeros(intake.size), np.zeros(intake.size)
        found = self.find_multipliers()
        missing = found.subgradient - intake
        lower, upper = np.maximum([missing, -missing], 0)
        return lower * self.candidate.at_lower, upper * self.candidate.at_upper

    def find_move(self) -> Witness | None:
        if self._best is None:
            return None
        moved = np.abs(self._best - self.x) > self.candidate.slack
        return moves.move_witness(self.candidate, np.where(moved, self._best, self.x))
