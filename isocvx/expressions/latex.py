"""A small CVXPY expression in LaTeX, written out entry by entry."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from isocvx.expressions.affine import dense, groups_of
from isocvx.expressions.internals import kind
from isocvx.expressions.layout import Layout
from isocvx.expressions.lifting import affine_rows
from isocvx.expressions.trees import domain_of, exponent, is_linear, value_of, with_arguments
from isocvx.support.latex import grouped, linear, number, term, text, total
from isocvx.support.types import Expression

Sum = list[str]
REDUCTIONS = {"norm1", "norm_inf", "Pnorm", "quad_over_lin", "max", "min", "log_sum_exp"}
ELEMENTWISE = {"abs", "Power", "huber", "exp", "xexp", "log", "log1p", "logistic", "entr"}
ELEMENTWISE |= {"rel_entr", "kl_div", "maximum", "minimum"}
MOST = 40  # entries of any part
NAMES = {"exp": r"\exp", "log": r"\log", "maximum": r"\max", "minimum": r"\min"}
NAMES |= {"max": r"\max", "min": r"\min"}


class NotWritten(Exception):
    """The expression is better named than written out."""


def entries(expression: Expression, layout: Layout, symbols: Sequence[str]) -> list[Sum]:
    """``symbols`` stand for the points."""
    if expression.size > MOST:
        raise NotWritten
    if (rows := affine_rows(layout, expression)) is not None:
        return [linear(row, symbols) for row in rows.toarray()]
    if is_linear(expression):
        return _combined(expression, layout, symbols)
    if kind(expression) not in REDUCTIONS | ELEMENTWISE:
        raise NotWritten
    parts = [entries(arg, layout, symbols) for arg in expression.args]
    if kind(expression) in REDUCTIONS:
        groups = groups_of(expression)
        own = ([parts[0][k] for k in np.flatnonzero(groups == g)] for g in range(expression.size))
        return [_reduced(expression, group, *parts[1:]) for group in own]
    places = np.broadcast_arrays(
        *(np.arange(arg.size).reshape(arg.shape) for arg in expression.args)
    )
    cells = zip(*(own.ravel() for own in places), strict=True)
    return [
        _of_entry(expression, [part[k] for part, k in zip(parts, cell, strict=True)])
        for cell in cells
    ]


def domain(expression: Expression, layout: Layout, symbols: Sequence[str]) -> list[str]:
    """The conditions under which it is defined."""
    excesses = (rule.expr for rule in domain_of(expression) if not rule.expr.is_nonpos())
    sums = (own for excess in excesses for own in entries(-excess, layout, symbols))
    return [rf"{total(own)} \ge 0" for own in sums if re.search("[a-z]_", total(own))]


def _combined(atom: Any, layout: Layout, symbols: Sequence[str]) -> list[Sum]:
    """An affine atom of curved arguments, each of which stands in as a variable."""
    import cvxpy as cp

    stand_ins = [arg if arg.is_constant() else cp.Variable(arg.shape) for arg in atom.args]
    inner = [s for arg in atom.args if not arg.is_constant() for s in entries(arg, layout, symbols)]
    own = Layout([arg for arg in stand_ins if not arg.is_constant()])
    if (rows := affine_rows(own, with_arguments(atom, stand_ins))) is None:
        raise NotWritten

    def times(factor: float, terms: Sum) -> Sum:
        if factor == 1:
            return terms
        is_plain = len(terms) == 1 and not (terms[0][0] == "-" or terms[0][0].isdigit())
        return [term(factor, terms[0] if is_plain else grouped(terms))] if factor and terms else []

    return [
        [t for f, terms in zip(row[1:], inner, strict=True) for t in times(f, terms)]
        + [term(row[0])] * bool(row[0])
        for row in rows.toarray()
    ]


def _call(name: str, arguments: Sequence[str]) -> Sum:
    operator = NAMES.get(name) or text(name)
    return [rf"{operator}\left({', '.join(arguments)}\right)"]


def _magnitude(terms: Sum) -> str:
    return rf"\left|{total(terms)}\right|"


def _of_entry(atom: Any, arguments: list[Sum]) -> Sum:
    name, first = kind(atom), arguments[0]
    if name == "abs":
        return [_magnitude(first)]
    if name == "Power":
        p = exponent(atom)
        return [rf"\sqrt{{{total(first)}}}" if p == 0.5 else f"{grouped(first)}^{{{number(p)}}}"]
    held = [number(dense(value_of(atom.M)))] if hasattr(atom, "M") else []
    return _call(name, [*map(total, arguments), *held])


def _reduced(atom: Any, group: list[Sum], *others: list[Sum]) -> Sum:
    name, squares = kind(atom), [f"{grouped(own)}^2" for own in group]
    if name == "norm1":
        return [_magnitude(own) for own in group]
    if name == "norm_inf":
        return _call("max", [_magnitude(own) for own in group])
    if name == "quad_over_lin":
        below = total(others[0][0])
        return squares if below == "1" else [rf"\frac{{{total(squares)}}}{{{below}}}"]
    if name == "Pnorm":
        return [rf"\left\|({', '.join(map(total, group))})\right\|_{{{number(atom.p)}}}"]
    return _call(name, [total(own) for own in group])
