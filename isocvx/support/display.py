"""Small tables as text and as HTML."""

import html
import re
from collections.abc import Sequence
from decimal import Context, Decimal
from fractions import Fraction
from typing import Any

import numpy as np

Table = Sequence[Sequence[str]]
PLAIN = '<div class="tex2jax_ignore mathjax_ignore">'  # so that dollar signs stay text
LONGEST = 133  # bits of a fraction that is printed in full


class Tabular:
    """A result that shows itself as a table."""

    __slots__ = ()

    def _table(self) -> tuple[str, Table, str]:
        """The title, the rows and a note."""
        raise NotImplementedError

    def __repr__(self) -> str:
        title, rows, note = self._table()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        return "\n".join([title, *lines, *([note] if note else [])])

    def _repr_html_(self) -> str:
        """Every cell is escaped, since names of losses, constraints and points come from users."""
        title, rows, note = self._table()
        cell = '<td style="text-align:left">{}</td>'.format
        body = "".join(f"<tr>{''.join(cell(html.escape(c)) for c in row)}</tr>" for row in rows)
        footer = f"<p>{html.escape(note)}</p>" if note else ""
        return f"{PLAIN}<b>{html.escape(title)}</b><table>{body}</table>{footer}</div>"


def fraction(value: Any) -> str:
    """As ``str``, but a fraction of more than forty digits is shown by its first twelve, as
    ``~0.333333333333``."""
    if not isinstance(value, Fraction):
        return str(value)
    if value.numerator.bit_length() + value.denominator.bit_length() <= LONGEST:
        return str(value)
    return f"~{Context(12).divide(Decimal(value.numerator), Decimal(value.denominator)):g}"


def preview(values: Any, most: int = 12) -> str:
    """A one-line list that leaves out the middle of a long array."""
    flat = np.ravel(values)
    shown = flat if flat.size <= most else np.r_[flat[:4], flat[-4:]]
    items = [f"{v + 0.0:.6g}" if flat.dtype.kind == "f" else fraction(v) for v in shown]
    return "[" + ", ".join(items if flat.size <= most else [*items[:4], "...", *items[4:]]) + "]"


def brief(expression: Any) -> str:
    """One line, with long arrays of data left out."""
    text = re.sub(r"\[[-+.\de ]{40,}\]", "[...]", " ".join(str(expression).split()))
    return text if len(text) <= 200 else f"{text[:120]} ... {text[-70:]}"
