"""Small questions about CVXPY expressions, and small changes to them."""

from typing import Any

from isocvx.support.types import Expression

# Atoms that are linear in their one argument that is not constant.
DISTRIBUTIVE = ("Sum", "NegExpression", "multiply", "DivExpression", "MulExpression", "reshape")


def kind(item: Any) -> str:
    """The name of an atom or constraint, whichever way CVXPY means to pass it to a solver."""
    return type(item).__name__.removesuffix("Approx")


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


def substituted(item: Any, variable: Expression, replacement: Expression) -> Any:
    """A copy of an expression or constraint, with ``replacement`` in place of ``variable``."""
    if item is variable:
        return replacement
    if not item.args:
        return item
    arguments = [substituted(arg, variable, replacement) for arg in item.args]
    return type(item)(arguments) if kind(item) == "indicator" else item.copy(arguments)
