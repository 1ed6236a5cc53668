"""The optional parts of a model: a design matrix, a penalty, and further constraints."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from isocvx.expressions.convexity import brief, call_on_variable, convex_scalar, refuse_strangers
from isocvx.expressions.trees import kind
from isocvx.losses import Loss
from isocvx.losses.base import SeparableLoss
from isocvx.losses.objective import value_in_domain
from isocvx.problem.design import Design
from isocvx.support.errors import InputError
from isocvx.support.inputs import as_callable
from isocvx.support.types import Expression, Floats


@dataclass(frozen=True, eq=False)
class Extras:
    design: Design | None = None
    penalty: Callable[..., Any] | None = None
    constraints: Callable[..., Any] | None = None
    variable: Expression = None  # one for which the functions need not build anything anew

    @classmethod
    def of(cls, design: Any, penalty: Any, constraints: Any, n: int, loss: Loss) -> "Extras | None":
        if design is None and penalty is None and constraints is None:
            return None
        cls.check_loss(loss)
        return cls(
            None if design is None else Design(design, n),
            None if penalty is None else as_callable(penalty, "penalty"),
            None if constraints is None else as_callable(constraints, "constraints"),
        )

    @staticmethod
    def check_loss(loss: Loss) -> None:
        if loss.traits.logarithmic or not (
            loss.traits.has_atoms or isinstance(loss, SeparableLoss)
        ):
            raise InputError(
                f"loss is {loss}, but design=, penalty= and constraints= need a loss that is a "
                "convex CVXPY expression in x."
            )

    def penalty_on(self, x: Expression) -> Expression | None:
        return None if self.penalty is None else convex_scalar(self.penalty, "penalty", x)

    def penalty_at(self, x: Floats) -> float:
        import cvxpy as cp

        penalty = self.penalty_on(cp.Variable(x.shape, name="x", value=x))
        return 0.0 if penalty is None else value_in_domain(penalty)

    def constraints_on(self, x: Expression) -> dict[Hashable, Any]:
        """The user's constraints by name; those of a list are named by position."""
        import cvxpy as cp

        given = (
            [] if self.constraints is None else call_on_variable(self.constraints, "constraints", x)
        )
        if not isinstance(given, Mapping):
            given = dict(enumerate(given if isinstance(given, list | tuple) else [given]))
        given = {name: _with_finite_limits(constraint) for name, constraint in given.items()}
        for name, constraint in given.items():
            label = f"constraints[{name!r}]"
            if not isinstance(constraint, cp.constraints.constraint.Constraint):
                raise InputError(
                    f"{label} is {brief(repr(constraint))}; it must be a CVXPY constraint."
                )
            if not constraint.is_dcp() or type(constraint).__name__ == "FiniteSet":
                raise InputError(
                    f"{label} is not convex as far as CVXPY can tell: {brief(constraint)}."
                )
            refuse_strangers(constraint, label, x)
        return given


def _with_finite_limits(constraint: Any) -> Any:
    """An entry whose limit is infinite, and so no limit, becomes ``0 <= 1``."""
    import cvxpy as cp

    if kind(constraint) == "Inequality":
        for way, (limit, other) in ((-1, constraint.args), (1, constraint.args[::-1])):
            value = limit.value if limit.is_constant() else None
            if isinstance(value, np.ndarray | float) and np.any(is_open := value == way * np.inf):
                excess = cp.multiply(way * (1.0 - is_open), other - np.where(is_open, 0.0, value))
                return excess <= 1.0 * is_open
    return constraint
