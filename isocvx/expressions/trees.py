"""Small questions about CVXPY expressions, and small changes to them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from isocvx.support.types import Expression

# Atoms that are linear in their one argument that is not constant.
DISTRIBUTIVE = ("Sum", "NegExpression", "multiply", "DivExpression", "MulExpression", "reshape")


def kind(item: Any) -> str:
    """The name of an atom or constraint, whichever way CVXPY means to pass it to a solver."""
    return type(item).__name__.removesuffix("Approx")


def value_of(constant: Expression) -> Any:
    """``x**0`` is a constant too, though CVXPY gets its value right only once ``x`` has one."""
    if not (constant.args and constant.variables()):
        return constant.value
    import cvxpy as cp

    return substituted(constant, lambda v: cp.Constant(np.ones(v.shape))).value


def constant_of(expression: Expression) -> Any:
    """A float if all entries come from one number, and else a new array."""
    name, args = kind(expression), expression.args
    if name in ("Promote", "NegExpression"):
        return constant_of(args[0]) if name == "Promote" else -constant_of(args[0])
    value = value_of(expression)
    value = np.array(value.toarray() if hasattr(value, "toarray") else value, dtype=float)
    return value.reshape(expression.shape) if value.size != 1 else value.item()


def exponent(power: Any) -> float:
    return float(power.p.value if power.p_used is None else power.p_used)


def residual(constraint: Any) -> tuple[Expression, bool] | None:
    """What a constraint keeps at or below zero, and whether it is an equality. None for a cone."""
    name = kind(constraint)
    if name not in ("Inequality", "NonPos", "NonNeg", "Equality", "Zero"):
        return None
    return -constraint.expr if name == "NonNeg" else constraint.expr, name in ("Equality", "Zero")


def summands(expression: Expression) -> list[Expression]:
    """Expressions that add up to this one, with sums and constant factors taken inside."""
    args = expression.args
    if kind(expression) not in ("AddExpression", *DISTRIBUTIVE) or expression.is_affine():
        return [expression]
    if kind(expression) == "AddExpression":
        if any(arg.shape != expression.shape for arg in args):
            return [expression]
        return [part for arg in args for part in summands(arg)]
    k = next(k for k, arg in enumerate(args) if not arg.is_constant())
    return [expression.copy([*args[:k], part, *args[k + 1 :]]) for part in summands(args[k])]


def substituted(item: Any, replacement: Callable[[Expression], Expression]) -> Any:
    """A copy of an expression or constraint, with ``replacement(v)`` for each variable ``v``."""
    if kind(item) == "Variable":
        return replacement(item)
    if not item.args:
        return item
    return with_arguments(item, [substituted(arg, replacement) for arg in item.args])


def with_parameters_read(atom: Expression) -> Expression:
    """An atom that holds a parameter beside its arguments, such as the ``M`` of ``huber``, with
    the parameter's present value in its place."""
    import cvxpy as cp

    parameters = {name: v for name, v in vars(atom).items() if isinstance(v, cp.Expression)}
    if not parameters:
        return atom
    twin = object.__new__(type(atom))
    values = {
        name: cp.Constant(np.copy(v.value)) for name, v in parameters.items() if v.is_constant()
    }
    vars(twin).update(vars(atom), **values)
    return twin


def with_arguments(item: Any, arguments: list[Any]) -> Any:
    """``item.copy(arguments)``, also for the two expressions that CVXPY cannot copy."""
    if kind(item) not in ("indicator", "SuppFuncAtom"):
        return item.copy(arguments)
    twin = object.__new__(type(item))
    vars(twin).update(vars(item), args=arguments)
    return twin


def domain_of(expression: Expression) -> list[Any]:
    """``expression.domain``, which CVXPY cannot give if there is an indicator in it."""
    if kind(expression) == "indicator":
        return list(expression.args)
    if getattr(expression, "is_atom_affine", bool)():
        return [constraint for arg in expression.args for constraint in domain_of(arg)]
    return list(expression.domain)


def hidden_domains(expression: Expression) -> list[tuple[Expression, float]]:
    """The whole powers, such as cubes, that are defined for negative numbers but not in CVXPY."""
    found, pending = [], [expression]
    while pending:
        item = pending.pop()
        pending += item.args if kind(item) != "PartialProblem" else []
        if kind(item) == "Power" and not (item.is_constant() or item.args[0].is_nonneg()):
            p = exponent(item)
            if p > 2 and p % 1 == 0 and np.log2(p) % 1 != 0:
                found.append((item, p))
    return found
