"""Small questions about CVXPY expressions, and small changes to them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from isocvx.expressions.internals import held_expressions, kind, twin
from isocvx.support.display import brief
from isocvx.support.errors import InputError
from isocvx.support.types import Expression

# Atoms that are linear in their one argument that is not constant.
DISTRIBUTIVE = ("Sum", "NegExpression", "multiply", "DivExpression", "MulExpression", "reshape")
# Affine atoms whose constant argument is a factor.
PRODUCTS = ("multiply", "DivExpression", "MulExpression", "kron", "conv", "convolve")


def unread(item: Any, reason: str) -> InputError:
    return InputError(f"isocvx cannot read {type(item).__name__} in {brief(item)}: {reason}.")


def is_linear(item: Any) -> bool:
    """Whether it is an affine atom with a matrix. Two others are affine only by their data."""
    if kind(item) in ("perspective", "QuadForm"):
        return False
    return getattr(item, "is_atom_affine", bool)()


def as_array(value: Any) -> Any:
    return value.toarray() if hasattr(value, "toarray") else np.asarray(value)


def numeric(atom: Any, values: list[Any]) -> Any:
    """``atom.numeric`` in the atom's shape. CVXPY gives some, such as ``upper_tri``, in another."""
    is_product = kind(atom) in ("multiply", "MulExpression")
    value = _product(atom, values) if is_product else atom.numeric(values)
    if getattr(value, "shape", None) == atom.shape:
        return value
    value = as_array(value)
    if value.size == atom.size:
        return value.reshape(atom.shape)
    return np.broadcast_to(value, atom.shape)


def _product(atom: Expression, values: list[Any]) -> Any:
    """A term whose factor is zero may be infinite."""
    with np.errstate(invalid="ignore"):
        result = atom.numeric(values)
        if not np.isnan(result.sum()):
            return result
        way = 1 if np.isfinite(np.max(abs(values[0]))) else -1
        factor, terms = values[::way]
        factor, terms = (
            factor if kind(atom) == "MulExpression" else as_array(factor),
            as_array(terms),
        )
        signs, is_finite = 1.0 * (factor > 0) - 1.0 * (factor < 0), np.isfinite(terms)
        rest = atom.numeric([factor, np.where(is_finite, terms, 0.0)][::way])
        count = atom.numeric([abs(signs), 1.0 * ~is_finite][::way])
        net = atom.numeric([signs, np.where(np.isinf(terms), np.sign(terms), 0.0)][::way])
        return np.where(count == 0, rest, np.where(np.abs(net) == count, net * np.inf, np.nan))


def value_of(constant: Expression) -> Any:
    """``constant.value``, with each part in its own shape. Empty expressions and ``x**0`` are
    constants too, though CVXPY gets their values only once the variables have some."""
    name = kind(constant)
    if 0 in constant.shape or (name == "Power" and exponent(constant) == 0):
        return np.ones(constant.shape)
    if not constant.args or name in ("SuppFuncAtom", "indicator"):
        return constant.value
    if name == "Promote":
        return np.broadcast_to(np.ravel(value_of(constant.args[0]))[0], constant.shape)
    return numeric(constant, list(map(value_of, constant.args)))


def constant_of(expression: Expression) -> Any:
    """A float if all entries come from one number, and else a new array."""
    name, args = kind(expression), expression.args
    if name in ("Promote", "NegExpression") and expression.size:
        return constant_of(args[0]) if name == "Promote" else -constant_of(args[0])
    value = value_of(expression)
    value = np.array(as_array(value), dtype=float)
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


def with_parameters_read(atom: Expression) -> Expression:
    """An atom that holds a parameter beside its arguments, such as the ``M`` of ``huber``, with
    the parameter's present value in its place."""
    import cvxpy as cp

    held = held_expressions(atom)
    values = {k: cp.Constant(np.copy(value_of(v))) for k, v in held.items() if v.is_constant()}
    return twin(atom, **values) if held else atom


def with_values(item: Any, values: Mapping[int, Any]) -> Any:
    """An expression or a constraint, with constants in place of the parameters of these ids."""
    import cvxpy as cp

    if isinstance(item, cp.Parameter):
        return cp.Constant(values[item.id]) if item.id in values else item
    if not item.parameters():
        return item
    is_atom = isinstance(item, cp.Expression)
    held = {k: with_values(v, values) for k, v in held_expressions(item).items()} if is_atom else {}
    copy = with_arguments(item, [with_values(arg, values) for arg in item.args])
    return twin(copy, **held) if held else copy


def with_arguments(item: Any, arguments: list[Any]) -> Any:
    """``item.copy(arguments)``, also for the two expressions that CVXPY cannot copy."""
    if kind(item) in ("indicator", "SuppFuncAtom"):
        return twin(item, args=arguments)
    return item.copy(arguments)


def tangent(atom: Expression, values: list[Any]) -> tuple[Any, list[Any]]:
    """CVXPY's value of an atom at these arguments, and its gradient in each that is not constant.

    A gradient has a row for each entry of the argument. CVXPY numbers entries column by column.
    """
    import cvxpy as cp

    stand_ins = [
        cp.Constant(value) if arg.is_constant() else cp.Variable(arg.shape, value=value)
        for arg, value in zip(atom.args, values, strict=True)
    ]
    local = atom.copy(stand_ins)
    gradients = local.grad
    return local.value, [gradients[v] for v in stand_ins if not v.is_constant()]


def domain_of(expression: Expression) -> list[Any]:
    """``expression.domain``, which CVXPY cannot give if there is an indicator in it."""
    if kind(expression) == "indicator":
        return list(expression.args)
    if expression.is_constant():
        return []
    if is_linear(expression):
        return [constraint for arg in expression.args for constraint in domain_of(arg)]
    return list(expression.domain)


def hidden_domains(expression: Expression) -> list[tuple[Expression, float]]:
    """The whole powers, such as cubes, that are defined for negative numbers but not in CVXPY."""
    found, pending = [], [expression]
    while pending:
        item = pending.pop()
        pending += item.args
        if kind(item) == "Power" and not (item.is_constant() or item.args[0].is_nonneg()):
            p = exponent(item)
            if p > 2 and p % 1 == 0 and np.log2(p) % 1 != 0:
                found.append((item, p))
    return found
