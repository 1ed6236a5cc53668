"""Numbers, sums and users' text in LaTeX. A sum is a list of terms, of which some begin with a
minus sign and some are empty."""

import math
import re
from collections.abc import Iterable, Sequence
from decimal import Context
from fractions import Fraction
from typing import Any

from isocvx.support.rationals import as_rational

# These are set outside \text, where LaTeX, MathJax and KaTeX all read them alike.
SPECIAL = {c: f"\\{c}" for c in "_%&#${}"} | {
    "\\": r"\backslash{}",
    "^": r"{}^{\wedge}",
    "~": r"{\sim}",
    "<": "{<}",
    ">": "{>}",
    "|": r"\vert{}",
    "`": r"\prime{}",
}


def text(words: str) -> str:
    words = "".join(c if c.isprintable() else " " for c in words)
    parts = re.split(f"([{re.escape(''.join(SPECIAL))}])", " ".join(words.split()))
    return "".join(SPECIAL.get(part) or rf"\text{{{part}}}" for part in parts if part)


def number(value: Any) -> str:
    """A short decimal or a small fraction, if it is one; and else six digits or more."""
    if value and not 1e-300 < abs(value) < 1e300:  # a product of floats need not be one
        exact = Fraction(value)
        return _scientific(f"{Context(6).divide(exact.numerator, exact.denominator).normalize():e}")
    rough = float(value)
    if len(f"{abs(rough)!r}".removesuffix(".0")) <= 12 and "e" not in repr(rough):
        return repr(rough + 0.0).removesuffix(".0")
    near = Fraction(rough).limit_denominator(100)
    if near.denominator > 1 and abs(near) < 1000 and math.isclose(near, rough, rel_tol=1e-15):
        return "-" * (near < 0) + rf"\tfrac{{{abs(near.numerator)}}}{{{near.denominator}}}"
    return _scientific(f"{round(rough, 3):.16g}" if 1e3 <= abs(rough) < 1e16 else f"{rough:.6g}")


def _scientific(printed: str) -> str:
    digits, _, power = printed.partition("e")
    return rf"{digits} \cdot 10^{{{int(power)}}}" if power else digits


def term(*factors: Any, over: Sequence[Any] = ()) -> str:
    """The product of numbers and symbols, which are strings, divided by others."""
    above, below = ([f for f in own if isinstance(f, str)] for own in (factors, over))
    top, bottom = (
        math.prod((as_rational(f) for f in own if not isinstance(f, str)), start=Fraction(1))
        for own in (factors, over)
    )
    if not top:
        return ""
    sign, size = "-" * (top / bottom < 0), abs(top / bottom)
    if bottom != 1 and max(size.numerator, size.denominator) < 1000:
        top, bottom = Fraction(size.numerator), Fraction(size.denominator)
    else:
        top, bottom = size, Fraction(1)
    upper, lower = (
        " ".join([number(factor)] * (factor != 1 or not symbols) + symbols)
        for factor, symbols in ((top, above), (bottom, below))
    )
    return sign + (upper if lower == "1" else rf"\frac{{{upper}}}{{{lower}}}")


def negated(terms: Iterable[str]) -> list[str]:
    return [own[1:] if own.startswith("-") else f"-{own}" for own in terms if own]


def total(terms: Iterable[str]) -> str:
    signed = [f"- {own[1:]}" if own.startswith("-") else f"+ {own}" for own in terms if own]
    return re.sub(r"^- ", "-", " ".join(signed).removeprefix("+ ")) or "0"


def grouped(terms: Iterable[str]) -> str:
    """The sum as a factor: in parentheses, unless it is one symbol."""
    whole = total(terms)
    if re.fullmatch(r"[a-z](_\{[\d,]+\}|_i)?", whole):
        return whole
    return rf"\left({whole}\right)" if re.search(r"\\(frac|sqrt|sum)", whole) else f"({whole})"


def linear(coefficients: Iterable[float], symbols: Sequence[str]) -> list[str]:
    """From a constant, and then a coefficient for each symbol."""
    constant, *factors = coefficients
    terms = [own for f, symbol in zip(factors, symbols, strict=True) if (own := term(f, symbol))]
    if terms and terms[0].startswith("-"):  # a difference reads best from its positive term
        terms.sort(key=lambda own: own.startswith("-"))
    return [*terms, term(constant)] if constant else terms
