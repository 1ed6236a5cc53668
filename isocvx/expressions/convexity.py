"""Call a user's function on a CVXPY variable, and vouch for what comes back."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from isocvx.support.errors import InputError, IsocvxError, NotConvexError
from isocvx.support.types import Expression


def brief(expression: Any) -> str:
    """One line, with long arrays of data left out."""
    text = re.sub(r"\[[-+.\de ]{40,}\]", "[...]", " ".join(str(expression).split()))
    return text if len(text) <= 200 else f"{text[:120]} ... {text[-70:]}"


def call_on_variable(function: Callable[..., Any], name: str, *arguments: Any) -> Any:
    try:
        return function(*arguments)
    except IsocvxError:
        raise
    except Exception as error:
        advice = "Build it from CVXPY atoms, such as cp.abs, cp.maximum and cp.multiply."
        if "positional argument" in str(error):
            advice = f"It is called with ({', '.join(('x', 'y')[: len(arguments)])})."
        elif "Strict inequalities" in str(error):
            advice = "Use <= or >= in a constraint; in place of max or np.where, use cp.maximum."
        elif "truth value" in str(error):
            advice = "In place of max or np.where, use cp.maximum."
        raise InputError(
            f"{name} failed on a CVXPY variable of shape {arguments[0].shape} "
            f"({type(error).__name__}: {brief(error)}). {advice}"
        ) from error


def _culprit(expression: Expression) -> Expression:
    """The smallest part that breaks CVXPY's composition rules; else the whole."""
    broken = (argument for argument in expression.args if not argument.is_dcp())
    return next((_culprit(argument) for argument in broken), expression)


def convex_expression(
    function: Callable[..., Any], name: str, x: Expression, *data: Any, way_out: str = ""
) -> Expression:
    """``function(x, *data)``, which must be convex and have no variable but those of ``x``."""
    import cvxpy as cp

    expression = call_on_variable(function, name, x, *data)
    if not isinstance(expression, cp.Expression):
        raise InputError(
            f"{name} returned {brief(repr(expression))}; it must return a CVXPY expression. "
            "In place of np.where or max, use cp.maximum."
        )
    return checked_convex(expression, name, x.variables(), way_out)


def checked_convex(
    expression: Expression, name: str, variables: list[Expression], way_out: str = ""
) -> Expression:
    if not expression.is_convex():
        culprit = _culprit(expression)
        verdict = "is concave" if culprit.is_concave() else "breaks the DCP rules"
        raise NotConvexError(
            f"{name} is not convex as far as CVXPY can tell: {brief(culprit)} {verdict}.{way_out}"
        )
    refuse_other_variables(expression, name, variables)
    return expression


def refuse_other_variables(item: Any, name: str, variables: list[Expression]) -> None:
    """Only these are solved for, so any other variable or unset parameter is a mistake."""
    own = {variable.id for variable in variables}
    for variable in item.variables():
        if variable.id not in own:
            raise InputError(
                f"{name} has a variable of its own, {variable}; use iso.formulate for that."
            )
    for constant in item.constants():
        values = (
            getattr(constant.value, "data", 0)
            if hasattr(constant.value, "tocsr")
            else constant.value
        )
        if np.iscomplexobj(values) or not np.isfinite(values).all():
            raise InputError(
                f"{name} holds the constant {brief(constant)}; it must be real and finite."
            )
    for parameter in item.parameters():
        if parameter.value is None:
            raise InputError(f"{name} has the parameter {parameter}, which has no value.")


def convex_scalar(function: Callable[..., Any], name: str, x: Expression) -> Expression:
    import cvxpy as cp

    expression = convex_expression(function, name, x)
    if expression.size != 1:
        raise InputError(
            f"{name} returned shape {expression.shape}; it must be a scalar. Use cp.sum."
        )
    return cp.sum(expression) if expression.ndim else expression
