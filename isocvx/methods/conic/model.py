"""A problem as a well-scaled CVXPY model, and the way back to the user's units.

Conic solvers are not scale-free, so they see ``z = (x - center) / scale`` and an objective whose
slopes are near one.
"""

from collections.abc import Hashable
from typing import Any

import numpy as np

from isocvx.losses.base import Scaled, Units
from isocvx.methods.conic.scaling import Ruler, scaled_constraint
from isocvx.problem.problem import Problem
from isocvx.problem.reduction import Reduction
from isocvx.support.types import Expression, Floats


def natural_units(problem: Problem) -> Units:
    """Units in which both the data and the nearest feasible constant are of size one."""
    (center, scale), (low, high) = problem.units, problem.box
    pull = max(np.max(low) - center, center - np.min(high), 0.0)
    return Units(center, float(max(scale, pull) or abs(center) or problem.reach))


def units_around(problem: Problem, x: Floats) -> Units:
    """An answer says more about the scales than the data did."""
    if problem.loss.traits.least_at_y:
        return natural_units(problem)
    center = float(np.median(x))
    return Units(center, float(np.abs(x - center).max()) or abs(center) or problem.reach)


class Scale(Reduction):
    """With ``reusable``, the data become CVXPY parameters, and :meth:`load` takes new ones."""

    def __init__(self, units: Units, around: Floats | None = None, reusable: bool = False) -> None:
        self.units, self._around, self._is_reusable = units, around, reusable

    def apply(self, problem: Problem) -> Any:
        """The CVXPY problem, which is also kept as ``conic``."""
        import cvxpy as cp

        self.problem, model, around = problem, problem.model, self._around
        self.units = problem.loss.preferred_units(problem.y, self.units)
        self.z = cp.Variable(problem.n, name="z")
        x = self.units.center + self.units.scale * self.z
        costs = [model.layout.rewritten(cost, x) for cost in model.costs] if model else []
        scaled = problem.loss.in_units(problem.y, self.units, problem.shape)
        if problem.loss.traits.expression:
            own = costs.pop(0)
            scaled = scaled._replace(build=lambda *_: own)
        self._has_penalty = bool(costs)
        self._key = self._reuse_key(scaled)
        heaviness = float(problem.full_weights.mean())
        weights = None if problem.weights is None else problem.weights / heaviness
        self._heaviness, self._factor = heaviness, scaled.factor
        self.ruler = Ruler(self.z, self.to_z(self.somewhere() if around is None else around))
        penalty = self.ruler.balanced(costs[0]) / (scaled.factor * heaviness) if costs else 0.0
        loss = scaled.build(self.z, weights, *scaled.data)
        objective = (
            self.ruler.balanced(loss) if problem.loss.traits.calls_user_code else loss
        ) + penalty
        self._steepness = self._slope_unit(objective, loss)
        self._parameters: list[Any] = []
        self._pins: list[Any] = []
        if self._is_reusable:
            objective = self._with_parameters(scaled, weights, penalty, objective)
        self.objective = objective / self._steepness
        rules = (
            [model.layout.rewritten(rule, x) for rule in model.constraints.values()]
            if model
            else []
        )
        rules = [*self.frame(self.z), *(scaled_constraint(rule, self.ruler) for rule in rules)]
        self.conic = cp.Problem(cp.Minimize(self.objective), [*rules, *self._pins])
        return self.conic

    def _slope_unit(self, objective: Expression, loss: Expression) -> float:
        """The slope of the objective; or, near its minimum, the slope a short way off.

        A stiff penalty or a few heavy weights must not set it, or they would hide all else.
        """
        weights = self.problem.full_weights
        lightness = min(100 * np.median(weights[weights > 0]) / self._heaviness, 1.0)
        gentle = min(filter(None, map(self.ruler.gentlest, (objective, loss))), default=0.0)
        return float(max(self.ruler.slope(objective), lightness * gentle / self.problem.n)) or 1.0

    @property
    def objective_unit(self) -> float:
        """The user's objective, per unit of the model's."""
        return self._factor * self._heaviness * self._steepness

    def to_z(self, x: Floats) -> Floats:
        center, scale = self.units
        with np.errstate(all="ignore"):
            return (
                np.log(np.maximum(x, 0) / scale)
                if self.problem.loss.traits.logarithmic
                else (x - center) / scale
            )

    def somewhere(self) -> Floats:
        """A constant amid the data and inside the domain, at which to measure slopes."""
        problem, (center, scale) = self.problem, self.units
        low, high = problem.box
        margin = np.minimum(scale, high - low) / 4
        start = problem.y.mean() if problem.loss.traits.least_at_y and center == 0 else center
        return np.clip(np.full(problem.n, start), low + margin, high - margin)

    def frame(self, z: Expression) -> list[Any]:
        """The order, the bounds and the design, as constraints on a scaled variable."""
        import cvxpy as cp

        problem, design = self.problem, self.problem.design
        rules = problem.order.constrain(z)
        for sign, bound in ((1, problem.lower), (-1, problem.upper)):
            limit = self.to_z(np.broadcast_to(bound, problem.n))
            if (rows := np.flatnonzero(np.isfinite(limit))).size:
                rules.append(sign * z[rows] >= sign * limit[rows])
        if design is not None:
            columns = design.basis.columns
            base = columns @ design.coordinates(np.full(problem.n, self.units.center))
            rules.append(z == self.to_z(base) + columns @ cp.Variable(columns.shape[1]))
        return rules

    def invert(self, answer: Floats | None) -> Floats:
        """The solver's ``z``, in the user's units."""
        center, scale = self.units
        z = np.zeros(self.problem.n) if answer is None else answer
        with np.errstate(over="ignore"):
            x = scale * np.exp(z) if self.problem.loss.traits.logarithmic else center + scale * z
        return self.problem.made_feasible(x)

    def _reuse_key(self, scaled: Scaled) -> Hashable:
        """The loss's factor is compiled in only where it weighs against a penalty."""
        return scaled.key, scaled.factor if self._has_penalty else None

    def _with_parameters(
        self, scaled: Scaled, weights: Floats | None, penalty: Any, plain: Expression
    ) -> Expression:
        """The objective with parameters for its data, if CVXPY can then cache its compilation."""
        import cvxpy as cp

        for signed in (False, True):
            for pinned in (False, True):
                parameters = [
                    cp.Parameter(np.shape(item), nonneg=bool(np.ndim(item) == 0 or signed))
                    for item in scaled.data
                ]
                # A product of two parameters cannot be cached, so y may have to be a variable.
                data = [cp.Variable(p.shape) if pinned and p.ndim else p for p in parameters]
                try:
                    for parameter, item in zip(parameters, scaled.data, strict=True):
                        parameter.value = item
                    objective = scaled.build(self.z, weights, *data) + penalty
                except (ValueError, TypeError):
                    continue
                if cp.Minimize(objective).is_dcp(dpp=True):
                    self._parameters = parameters
                    self._pins = [
                        d == p for d, p in zip(data, parameters, strict=True) if d is not p
                    ]
                    return objective
        return plain

    def load(self, problem: Problem) -> bool:
        """Take another ``y`` or loss parameter, if the compiled model can; say whether it did."""
        scaled = problem.loss.in_units(problem.y, self.units, problem.shape)
        if self._reuse_key(scaled) != self._key or len(scaled.data) != len(self._parameters):
            return False
        if any(
            p.is_nonneg() and np.min(item) < 0
            for p, item in zip(self._parameters, scaled.data, strict=True)
        ):
            return False
        for parameter, item in zip(self._parameters, scaled.data, strict=True):
            parameter.value = item
        self.problem, self._factor = problem, scaled.factor
        return True
