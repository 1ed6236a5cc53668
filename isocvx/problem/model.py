"""The CVXPY part of a problem. It is built once, and all that follows reads it."""

import copy
from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from isocvx.expressions.admission import call_on_variable, checked_convex, convex_scalar
from isocvx.expressions.layout import Layout
from isocvx.expressions.trees import with_values
from isocvx.support.display import brief
from isocvx.support.errors import InputError
from isocvx.support.inputs import as_callable
from isocvx.support.types import Expression, Floats

if TYPE_CHECKING:
    from isocvx.expressions.parts import ParsedModel, Shape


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
            as_callable(penalty, "penalty", ", such as lambda x: cp.norm1(x)")
            costs.append(convex_scalar(penalty, "penalty", x))
        given = []
        if constraints is not None:
            as_callable(constraints, "constraints", ", such as lambda x: [x >= 0]")
            given = call_on_variable(constraints, "constraints", x)
        return cls(Layout([x]), tuple(costs), checked_constraints(given, [x]))

    @cached_property
    def reading(self) -> "ParsedModel":
        """The structure that the native methods can use."""
        from isocvx.expressions.recognition import recognize  # it loads SciPy
        from isocvx.expressions.shapes import native_parts

        reading = recognize(self.layout, self.costs, self.constraints)
        for differences, shapes in map(native_parts, self.shapes):
            reading.differences += differences
            reading.shapes += shapes
        return reading

    @property
    def has_parameters(self) -> bool:
        return any(part.parameters() for part in (*self.costs, *self.constraints.values()))

    def as_it_is_now(self) -> Callable[[], "Model"]:
        """A function that gives the model with the values that its parameters have now."""
        parts = *self.costs, *self.constraints.values()
        values = {p.id: copy.copy(p.value) for part in parts for p in part.parameters()}

        def fixed() -> "Model":
            costs = tuple(with_values(cost, values) for cost in self.costs)
            named = {name: with_values(own, values) for name, own in self.constraints.items()}
            return replace(self, costs=costs, constraints=named)

        return fixed if values else lambda: self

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


def checked_constraints(given: Any, variables: list[Expression] | None) -> dict[Hashable, Any]:
    """Convex constraints by name. Those of a list are named by position. Those that were inside
    another, in an ``indicator`` or a ``partial_optimize``, come last."""
    import cvxpy as cp

    if not isinstance(given, Mapping):
        given = dict(enumerate(given if isinstance(given, list | tuple) else [given]))
    named: dict[Hashable, Any] = {}
    inner: dict[Hashable, Any] = {}
    for name, constraint in given.items():
        label = f"constraints[{name!r}]"
        if not isinstance(constraint, cp.Constraint):
            raise InputError(
                f"{label} is {brief(repr(constraint))}; it must be a CVXPY constraint."
            )
        named[name], inside = checked_convex(constraint, label, variables)
        inner |= {f"constraint {k} inside {label}": part for k, part in enumerate(inside)}
    return named | inner
