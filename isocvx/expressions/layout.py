"""A model's variables as parts of one flat vector, and the values of expressions there."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from isocvx.expressions.trees import domain_of, kind, residual, substituted, with_arguments
from isocvx.support.indexing import counting
from isocvx.support.types import Expression, Floats, Ints


class Layout:
    """The variables follow each other in ``x``, each in row-major order."""

    def __init__(self, variables: Sequence[Expression]) -> None:
        self.variables, self._ranges, self.size = list(variables), {}, 0
        for variable in variables:
            self._ranges[variable.id] = slice(self.size, self.size + variable.size)
            self.size += variable.size

    def __contains__(self, variable: Expression) -> bool:
        return variable.id in self._ranges

    @cached_property
    def points(self) -> Ints:
        return counting(self.size)

    def part(self, x: Any, variable: Expression) -> Any:
        """The entries of a flat array that are this variable, in its shape."""
        return x[self._ranges[variable.id]].reshape(variable.shape)

    def positions(self, variable: Expression) -> Ints:
        return self.part(self.points, variable)

    def rewritten(self, item: Any, x: Expression) -> Any:
        """An expression or constraint, in terms of the flat CVXPY expression ``x``."""
        return substituted(item, lambda variable: self._stand_in(variable, x))

    def _stand_in(self, variable: Expression, x: Expression) -> Expression:
        """It keeps the variable's sign, on which the model's convexity may rest."""
        import cvxpy as cp
        from cvxpy.atoms.affine.wraps import nonneg_wrap

        part = x if len(self.variables) == 1 else x[self._ranges[variable.id]]
        if part.shape != variable.shape:
            part = cp.reshape(part, variable.shape, order="C")
        if variable.is_nonneg():
            return nonneg_wrap(part)
        return -nonneg_wrap(-part) if variable.is_nonpos() else part

    def value(self, expression: Expression, x: Floats) -> Any:
        """By CVXPY's own arithmetic, but with no change to any variable, and ``0 * inf = 0``."""
        if kind(expression) == "indicator":
            return 0.0  # its constraints are its domain
        if kind(expression) == "Variable":
            return self.part(x, expression)
        if expression.is_constant():
            if kind(expression) == "Promote":
                return np.broadcast_to(expression.args[0].value, expression.shape)
            return expression.value
        arguments = [self.value(argument, x) for argument in expression.args]
        if kind(expression) in ("multiply", "MulExpression") and not expression.is_affine():
            return _product(expression, arguments)
        if not hasattr(expression, "numeric"):  # a support function, whose value takes a solve
            import cvxpy as cp

            stand_ins = [cp.Variable(np.shape(value), value=value) for value in arguments]
            return with_arguments(expression, stand_ins).value
        return expression.numeric(arguments)

    def violation(self, constraint: Any, x: Floats) -> float:
        """The most by which ``x`` breaks a constraint."""
        if (stated := residual(constraint)) is None:
            import cvxpy as cp

            values = [cp.Constant(self.value(argument, x)) for argument in constraint.args]
            return float(np.max(constraint.copy(values).violation()))
        excess = self.value(stated[0], x)
        return float(np.max(np.abs(excess) if stated[1] else excess, initial=0.0))

    def value_in_domain(self, expression: Expression, x: Floats) -> float:
        """The value of a convex scalar expression, which is infinite outside its domain."""
        with np.errstate(all="ignore"):
            value = float(np.sum(self.value(expression, x)))
            is_outside = any(self.violation(part, x) > 1e-9 for part in domain_of(expression))
        return np.inf if is_outside or np.isnan(value) else value


def _product(atom: Expression, arguments: list[Any]) -> Any:
    """A term whose factor is zero may be infinite."""
    result = atom.numeric(arguments)
    if not np.isnan(np.sum(result)):
        return result
    way = 1 if atom.args[0].is_constant() else -1
    factor, terms = arguments[::way]
    is_finite = np.isfinite(terms)
    is_reached = atom.numeric([abs(factor), 1.0 * ~is_finite][::way]) > 0
    return np.where(
        is_reached, result, atom.numeric([factor, np.where(is_finite, terms, 0)][::way])
    )
