"""The CVXPY part of a problem. It is built once, and all that follows reads it."""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from isocvx.expressions.convexity import (
    brief,
    call_on_variable,
    convex_scalar,
    refuse_other_variables,
)
from isocvx.expressions.layout import Layout
from isocvx.expressions.trees import kind
from isocvx.support.errors import InputError, NotConvexError
from isocvx.support.inputs import as_callable
from isocvx.support.types import Expression, Floats

if TYPE_CHECKING:
    from isocvx.expressions.parts import Reading, Shape


@dataclass(frozen=True, eq=False)
class Model:
    """Convex scalar ``costs``, which add to the loss, and constraints by name. An estimator gives
    its ``shapes`` as they are, with no expression."""

    layout: Layout
    costs: tuple[Expression, ...]
    constraints: dict[Hashable, Any]
    shapes: tuple["Shape", ...] = ()

    @classmethod
    def of(cls, shape: tuple[int, ...], loss: Any, penalty: Any, constraints: Any) -> "Model":
        """From the arguments of ``solve``. Each of the user's functions is called once."""
        import cvxpy as cp

        x = cp.Variable(shape, name="x")
        costs = [loss.on(x)] if loss.traits.expression else []
        if penalty is not None:
            costs.append(convex_scalar(as_callable(penalty, "penalty"), "penalty", x))
        given = []
        if constraints is not None:
            given = call_on_variable(as_callable(constraints, "constraints"), "constraints", x)
        return cls(Layout([x]), tuple(costs), checked_constraints(given, [x]))

    @cached_property
    def reading(self) -> "Reading":
        """The structure that the native methods can use."""
        from isocvx.expressions.recognition import recognize  # it loads SciPy
        from isocvx.expressions.shapes import native_parts

        reading = recognize(self.layout, self.costs, self.constraints)
        for differences, shapes in map(native_parts, self.shapes):
            reading.differences += differences
            reading.shapes += shapes
        return reading

    def cost(self, x: Floats) -> float:
        return sum((self.layout.value_in_domain(cost, x) for cost in self.costs), 0.0)

    def without(self, names: Collection[Hashable]) -> "Model":
        """The model less some constraints that were read as differences alone."""
        old = self.reading
        model = replace(
            self, constraints={k: c for k, c in self.constraints.items() if k not in names}
        )
        vars(model)["reading"] = replace(
            old,
            differences=[d for d in old.differences if not (d.source and d.source.name in names)],
            constraints={k: c for k, c in old.constraints.items() if k not in names},
        )
        return model


def checked_constraints(given: Any, variables: list[Expression]) -> dict[Hashable, Any]:
    """Convex constraints by name. Those of a list are named by position."""
    import cvxpy as cp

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
            raise NotConvexError(
                f"{label} is not convex as far as CVXPY can tell: {brief(constraint)}."
            )
        refuse_other_variables(constraint, label, variables)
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
