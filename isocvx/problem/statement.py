"""All of a problem but its order and bounds, as a :class:`Program` in the user's own units."""

import copy
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from isocvx.expressions import affine, curves
from isocvx.expressions.lifting import Reader, unread_part
from isocvx.expressions.program import Program
from isocvx.expressions.trees import kind, summands
from isocvx.losses import GLS
from isocvx.problem.extras import Extras
from isocvx.support.types import Expression, Floats

if TYPE_CHECKING:
    from isocvx.problem.problem import Problem


@dataclass
class Parts:
    """Summands of the objective and named constraints, in the variable ``x``."""

    x: Expression = None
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
        self._reader = reader = Reader(problem.n)
        self.rows: dict[Hashable, list[tuple[slice, tuple[int, ...]]]] = {}
        self.spans: dict[str, slice] = {}  # all rows that each constraint gave rise to
        self.remainder, self.read = Parts(), Parts()
        self._objective = affine.constant(0.0)
        self._names: list[Hashable] = []
        if isinstance(problem.loss, GLS):  # by itself, it needs no CVXPY
            curve = curves.Quadratic(sparse.csr_array(problem.loss.matrix))
            terms = reader.terms(curve, affine.minus(reader.x, affine.constant(problem.y)))
            self._objective = affine.totals(terms, np.zeros(problem.n, int))
        elif not problem.loss.traits.has_atoms:
            terms = reader.terms(curves.Given(problem.terms), reader.x)
            self._objective = affine.totals(terms, np.zeros(problem.n, int))
        if problem.extras or not isinstance(problem.loss, GLS):
            self._read(problem, problem.extras or Extras())
        self.program = reader.finish(self._objective)

    def _read(self, problem: "Problem", extras: Extras) -> None:
        import cvxpy as cp

        reader, x = self._reader, cp.Variable(problem.shape, name="x")
        self.remainder.x = self.read.x = x
        has_atoms = problem.loss.traits.has_atoms
        loss = problem.loss.conic_form(x, problem.y, problem.weights) if has_atoms else None
        for whole in (loss, extras.penalty_on(x)):
            for cost in [] if whole is None else summands(whole):
                if unread_part(cost) is not None:
                    self.remainder.costs.append(cost)
                    continue
                self.read.costs.append(cost)
                if not (whole is loss and isinstance(problem.loss, GLS)):
                    self._objective = affine.plus(self._objective, reader.read(cost))
        for name, rule in extras.constraints_on(x).items():
            self._names.append(name)
            if unread_part(rule) is None:
                first = reader.row_count
                self.read.rules[name], self.rows[name] = rule, reader.impose(rule)
                self.spans[f"constraints[{name!r}]"] = slice(first, reader.row_count)
            else:
                self.remainder.rules[name] = rule
        if (design := extras.design) is not None:
            columns, fit = design.basis.columns, reader.x
            mix = reader.helpers(columns.shape[1], lambda value: design.coordinates(value(fit)))
            rows = reader.require(affine.minus(fit, columns @ mix), is_equality=True)
            self.spans["the form design @ b"] = rows

    def with_model(self, x: Floats, slopes: Floats, bends: Floats) -> Program:
        """The program, with a quadratic around ``x`` in place of the remainder."""
        reader = copy.deepcopy(self._reader)
        step, one = affine.minus(reader.x, affine.constant(x)), np.zeros(x.size, int)
        squares = affine.times(bends / 2, reader.terms(curves.Power(2), step))
        model = affine.totals(affine.plus(affine.times(slopes, step), squares), one)
        return reader.finish(affine.plus(self._objective, model))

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
