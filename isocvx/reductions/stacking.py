"""Scalar constraints that were written in a loop become a few vector constraints."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from isocvx.expressions.layout import Layout
from isocvx.expressions.trees import residual
from isocvx.kkt.check.restatement import STEPS, second_point
from isocvx.methods.result import Duals, Result
from isocvx.problem.problem import Problem
from isocvx.reductions import Reduction
from isocvx.results.lazy import Lazy

FEWEST = 20  # constraints that are worth stacking


class Stack(NamedTuple):
    """The name of a vector constraint."""

    names: tuple[Hashable, ...]

    def __repr__(self) -> str:
        return f"{self.names[0]!r} and {len(self.names) - 1} more"

    def __hash__(self) -> int:
        return hash(self.names[0])


def unstacked(name: Hashable, entry: int) -> tuple[Hashable, int]:
    """An entry of a constraint, as the user wrote it."""
    return unstacked(name.names[entry], 0) if isinstance(name, Stack) else (name, entry)


class StackConstraints(Reduction):
    """Each row is compared with the constraint that it stands for, at two vectors."""

    def accepts(self, problem: Problem) -> bool:
        return problem.model is not None and len(problem.model.constraints) >= FEWEST

    def apply(self, problem: Problem) -> Problem:
        from isocvx.expressions.forms import row_of  # it loads SciPy

        assert problem.model is not None
        self._model = model = problem.model
        first = second_point(np.ones(problem.n), 1.0)
        points, kept = (first, second_point(first[::-1], STEPS[0])), {}
        kinds: dict[tuple[bool, bool], dict[Hashable, dict[int, float]]] = {}
        for name, constraint in model.constraints.items():
            excess, is_equality = residual(constraint) or (None, False)
            row = None if excess is None else row_of(excess, model.layout)
            if row and all(_agrees(row, x, model.layout.value(excess, x)) for x in points):
                is_edge = len(row) == 3 and row[-1] == 0 == sum(row.values())
                kinds.setdefault((is_edge, is_equality), {})[name] = row
            else:
                kept[name] = constraint
        for (_, is_equality), rows in kinds.items():
            excess = _excess(list(rows.values()), model.layout)
            kept[Stack(tuple(rows))] = excess == 0 if is_equality else excess <= 0
        return problem.changed(model=replace(model, constraints=kept))

    def invert_duals(self, duals: Duals) -> Duals:
        found, constraints = dict(duals.named), self._model.constraints
        for stack in (name for name in duals.named if isinstance(name, Stack)):
            for name, dual in zip(stack.names, duals.named[stack], strict=True):
                found[name] = np.full(constraints[name].shape, dual)
        return Duals(duals.multipliers, {name: found[name] for name in constraints})

    def invert(self, result: Result) -> Result:
        return replace(result, duals=Lazy(lambda: self.invert_duals(result.duals())))


def _agrees(row: dict[int, float], x: Any, value: Any) -> bool:
    terms = [entry * x[j] if j >= 0 else entry for j, entry in row.items()]
    return bool(abs(sum(terms) - value.item()) <= 1e-14 * sum(map(abs, terms)))


def _excess(rows: list[dict[int, float]], layout: Layout) -> Any:
    import cvxpy as cp
    from scipy import sparse

    constants = np.array([row.pop(-1) for row in rows])
    columns = [j for row in rows for j in row]
    entries = [entry for row in rows for entry in row.values()]
    starts = np.cumsum([0, *map(len, rows)])
    matrix = sparse.csr_array((entries, columns, starts), (len(rows), layout.size), float)
    flat = cp.hstack([variable.flatten(order="C") for variable in layout.variables])
    return cp.Constant(matrix) @ flat + constants
