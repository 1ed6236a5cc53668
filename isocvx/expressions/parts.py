"""The kinds of part into which a model of an order is read.

Arrays are flat. Wherever a number is the same for all entries, it may be stored once.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from isocvx.support.types import Expression, Floats, Ints


class NotNative(Exception):
    """Its message names the term that only a conic solver can take."""


class Source(NamedTuple):
    """Where rows came from. A row's multiplier over its ``factor`` adds to the dual of a named
    constraint, at the row's entry of ``places`` (None: row for row)."""

    name: Hashable
    places: Any
    factor: Any


class Squares(NamedTuple):
    """``weight * (x[points] - target)**2``."""

    points: Ints
    weight: Any
    target: Any


class Curves(NamedTuple):
    """``weight * terms(x[points])``, where ``terms`` builds an elementwise CVXPY expression.

    ``near`` is where its first argument is zero. If it is ``abs`` or ``huber`` of ``x - near``,
    ``plain`` is that atom.
    """

    points: Ints
    weight: Any
    terms: Callable[[Expression], Expression]
    near: Any
    plain: Expression = None


class Links(NamedTuple):
    """``x[heads] - x[tails]`` should be at least ``step``, at this ``price`` for each unit short.

    A constraint has an infinite price. A spring costs ``price`` times the square, on either side.
    """

    tails: Ints
    heads: Ints
    step: Any
    price: Any
    label: Any  # the term or constraint, for a message
    source: Source | None = None
    is_spring: bool = False


class Limits(NamedTuple):
    """``way * x[points] <= way * value``."""

    points: Ints
    value: Any
    way: int
    source: Source


class Row(NamedTuple):
    """``coefficients @ x <= value``, or equal to it."""

    coefficients: Floats
    value: float
    is_equality: bool
    source: Source


class Coupling(NamedTuple):
    """``(x - center) @ matrix @ (x - center)``."""

    matrix: Any
    center: Floats
    label: Any


@dataclass
class Reading:
    """A whole model. Its objective is the sum of ``constant``, ``linear @ x`` and the parts."""

    n: int
    constant: float = 0.0
    linear: Floats | None = None
    squares: list[Squares] = field(default_factory=list)
    curves: list[Curves] = field(default_factory=list)
    links: list[Links] = field(default_factory=list)
    limits: list[Limits] = field(default_factory=list)
    row: Row | None = None
    coupling: Coupling | None = None
    shapes: dict[Hashable, tuple[int, ...]] = field(default_factory=dict)  # of the constraints

    def tilt(self, points: Ints, slopes: Any) -> None:
        if np.any(slopes):
            self.linear = np.zeros(self.n) if self.linear is None else self.linear
            np.add.at(self.linear, points, slopes)
