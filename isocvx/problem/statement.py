"""All of a problem but its order and bounds, as a :class:`Program` in the user's own units."""

import copy
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from isocvx.expressions import affine, curves
from isocvx.expressions.layout import Layout
from isocvx.expressions.lifting import Reader, unread_part
from isocvx.expressions.program import Program
from isocvx.expressions.trees import kind, summands
from isocvx.support.types import Expression, Floats

if TYPE_CHECKING:
    from isocvx.problem.problem import Problem


@dataclass
class Parts:
    """Summands of the objective, and named constraints."""

    costs: list[Expression] = field(default_factory=list)
    rules: dict[Hashable, Any] = field(default_factory=dict)

    @property
    def names(self) -> list[str]:
        parts = [*self.costs, *self.rules.values()]
        return sorted({kind(unread_part(part)) for part in parts})


class Statement:
    """``rows`` says where the duals of each named constraint are, and in what shapes.

    ``read`` is what the program stands for. ``remainder`` is what it leaves out, because it holds
    an atom or a cone without a rule, such as a semidefinite one.
    """

    def __init__(self, problem: "Problem") -> None:
        model, traits = problem.model, problem.loss.traits
        self.layout = model.layout if model else None
        if self.layout is None and not (traits.quadratic_form and problem.design is None):
            import cvxpy as cp

            self.layout = Layout([cp.Variable(problem.shape, name="x")])
        self._reader = Reader(self.layout, problem.n)
        self.rows: dict[Hashable, list[tuple[slice, tuple[int, ...]]]] = {}
        self.spans: dict[str, slice] = {}  # all rows that each constraint gave rise to
        self.remainder, self.read = Parts(), Parts()
        self._costs: list[affine.Matrix] = [affine.constant(0.0)]
        self._owners = [-1]
        self._names = list(model.constraints) if model else []
        self._read_loss(problem)
        for cost in model.costs if model else ():
            self._read_cost(cost)
        for name, constraint in model.constraints.items() if model else ():
            self._read_constraint(name, constraint)
        if (design := problem.design) is not None:
            columns, reader = design.basis.columns, self._reader
            mix = reader.helpers(
                columns.shape[1], lambda value: design.coordinates(value(reader.x))
            )
            rows = reader.require(affine.minus(reader.x, columns @ mix), is_equality=True)
            self.spans["the form design @ b"] = rows
        self.program = self._finish(self._reader, self._costs)

    def _finish(self, reader: Reader, costs: list[affine.Matrix]) -> Program:
        owners = np.pad(self._owners, (0, reader.row_count - len(self._owners)), constant_values=-1)
        return reader.finish(affine.stacked(*costs), owners)

    def _read_loss(self, problem: "Problem") -> None:
        reader, loss = self._reader, problem.loss
        curve: curves.Curve | None = None
        if loss.traits.quadratic_form:  # by itself, it needs no CVXPY
            curve, center = curves.Quadratic(sparse.csr_array(loss.matrix)), problem.y
        elif not loss.traits.has_atoms:
            curve, center = curves.Given(problem.terms), np.zeros(problem.n)
        if curve is not None:
            terms = reader.terms(curve, affine.minus(reader.x, affine.constant(center)))
            self._costs.append(affine.totals(terms, np.zeros(problem.n, int)))
        if self.layout and loss.traits.has_atoms and not loss.traits.expression:
            cost = loss.conic_form(self.layout.variables[0], problem.y, problem.weights)
            self._read_cost(cost) if curve is None else self.read.costs.append(cost)

    def _read_cost(self, whole: Expression) -> None:
        for cost in summands(whole):
            if unread_part(cost) is not None:
                self.remainder.costs.append(cost)
                continue
            self.read.costs.append(cost)
            self._costs.append(self._reader.read(cost))
            self._owners += [len(self._costs) - 1] * (self._reader.row_count - len(self._owners))

    def _read_constraint(self, name: Hashable, constraint: Any) -> None:
        if unread_part(constraint) is not None:
            self.remainder.rules[name] = constraint
            return
        first = self._reader.row_count
        self.read.rules[name], self.rows[name] = constraint, self._reader.impose(constraint)
        self.spans[f"constraints[{name!r}]"] = slice(first, self._reader.row_count)

    def with_model(self, x: Floats, slopes: Floats, bends: Floats) -> Program:
        """The program, with a quadratic around ``x`` in place of the remainder."""
        reader = copy.deepcopy(self._reader)
        step, one = affine.minus(reader.x, affine.constant(x)), np.zeros(x.size, int)
        squares = affine.times(bends / 2, reader.terms(curves.Power(2), step))
        model = affine.totals(affine.plus(affine.times(slopes, step), squares), one)
        return self._finish(reader, [*self._costs, model])

    def named_duals(self, duals: Floats) -> dict[Hashable, Any]:
        """In CVXPY's signs and shapes. That of a cone is a list."""
        named = {
            name: [duals[rows].reshape(shape) + 0.0 for rows, shape in parts]
            for name, parts in self.rows.items()
        }
        for name, rule in self.remainder.rules.items():  # if they bind, the caller knows more
            named[name] = [np.zeros(variable.shape) for variable in rule.dual_variables]
        return {
            name: named[name] if len(named[name]) > 1 else named[name][0] for name in self._names
        }
