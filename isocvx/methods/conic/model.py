"""A problem as a well-scaled CVXPY model, and the way back to the user's units.

Conic solvers are not scale-free, so they see ``z = (x - center) / scale`` and an objective whose
slopes are near one.
"""

from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np

from isocvx.losses import Objective
from isocvx.losses.base import Scaled, Units
from isocvx.methods.conic.scaling import Ruler, scaled_constraint
from isocvx.problem.extras import Extras
from isocvx.problem.problem import Problem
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


def _refuse_in_plain_terms(problem: Problem) -> None:
    """Try the user's functions on a plain ``x``, so that an error does not show our scaling."""
    import cvxpy as cp

    x = cp.Variable(problem.shape, name="x")
    if isinstance(problem.loss, Objective):
        problem.loss.expression(x)
    if problem.extras:
        problem.extras.penalty_on(x)
        problem.extras.constraints_on(x)


class Model:
    """With ``reusable``, the data become CVXPY parameters, and :meth:`load` takes new ones."""

    def __init__(
        self, problem: Problem, units: Units, around: Floats | None = None, reusable: bool = False
    ) -> None:
        import cvxpy as cp

        self.problem, self.extras = problem, problem.extras or Extras()
        _refuse_in_plain_terms(problem)
        self.units = problem.loss.preferred_units(problem.y, units)
        self.z = cp.Variable(problem.n, name="z")
        scaled = problem.loss.in_units(problem.y, self.units, problem.shape)
        self._key = self._reuse_key(scaled)
        heaviness = float(problem.full_weights.mean())
        weights = None if problem.weights is None else problem.weights / heaviness
        self._heaviness, self._factor = heaviness, scaled.factor
        self.ruler = Ruler(self.z, self.to_z(self.somewhere() if around is None else around))
        x = cp.reshape(self.units.center + self.units.scale * self.z, problem.shape, order="C")
        penalty = self.extras.penalty_on(x)
        penalty = (
            0.0 if penalty is None else self.ruler.balanced(penalty) / (scaled.factor * heaviness)
        )
        loss = scaled.build(self.z, weights, *scaled.data)
        objective = (
            self.ruler.balanced(loss) if problem.loss.traits.calls_user_code else loss
        ) + penalty
        self._steepness = self._slope_unit(objective, loss)
        self._parameters: list[Any] = []
        self._pins: list[Any] = []
        if reusable:
            objective = self._with_parameters(scaled, weights, penalty, objective)
        self.objective = objective / self._steepness
        self.rules = [
            scaled_constraint(rule, self.ruler) for rule in self.extras.constraints_on(x).values()
        ]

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

        problem, design = self.problem, self.extras.design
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

    @cached_property
    def conic(self) -> Any:
        """The CVXPY problem."""
        import cvxpy as cp

        return cp.Problem(
            cp.Minimize(self.objective), [*self.frame(self.z), *self.rules, *self._pins]
        )

    def read_x(self) -> Floats:
        """The solver's answer, in the user's units."""
        center, scale = self.units
        z = np.zeros(self.problem.n) if self.z.value is None else self.z.value
        with np.errstate(over="ignore"):
            x = scale * np.exp(z) if self.problem.loss.traits.logarithmic else center + scale * z
        return self.problem.made_feasible(x)

    def _reuse_key(self, scaled: Scaled) -> Hashable:
        """The loss's factor is compiled in only where it weighs against a penalty."""
        return scaled.key, scaled.factor if self.extras.penalty else None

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
