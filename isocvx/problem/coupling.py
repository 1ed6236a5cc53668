"""What was recognized in a model, beyond an order, bounds and a separable loss."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from isocvx.expressions.parts import Differences, QuadraticForm, Rows, Shape
from isocvx.support.types import Floats, Ints

if TYPE_CHECKING:
    from isocvx.problem.problem import Problem


class Image(NamedTuple):
    """The separable loss of ``problem``, taken at ``matrix @ x``."""

    matrix: Any
    problem: "Problem"
    summand: Ints  # of the objective, that each row comes from


@dataclass(frozen=True, eq=False)
class Coupling:
    """``linear @ x`` is here too, since its entries can cancel each other as differences do."""

    differences: list[Differences]
    linear: Floats | None = None
    rows: list[Rows] = field(default_factory=list)
    quadratic: QuadraticForm | None = None
    shapes: list[Shape] = field(default_factory=list)
    image: Image | None = None
    span: Any = None  # the columns of a design, whose span x must lie in

    @cached_property
    def table(self) -> Differences:
        return Differences.joined(self.differences)

    @cached_property
    def row(self) -> tuple[Floats, float] | None:
        """The coefficients and the limit, if there is exactly one linear row."""
        if sum(rows.limit.size for rows in self.rows) != 1:
            return None
        matrix, limit, *_ = self.rows[0]
        return (matrix if isinstance(matrix, np.ndarray) else matrix.toarray())[0], float(limit[0])

    @property
    def has_costs(self) -> bool:
        """Whether any term of the objective holds two points or more."""
        is_penalized = any(part.source is None for part in self.differences)
        return bool(self.quadratic or self.image) or is_penalized

    @property
    def is_separable(self) -> bool:
        return self.can_be_pooled and not (self.differences or self.rows or self.quadratic)

    @property
    def has_only_differences(self) -> bool:
        """Beside a linear term and a quadratic form."""
        return self.can_be_pooled and not self.rows

    @property
    def can_be_pooled(self) -> bool:
        """Whether it has only the kinds of part that PAVA or cuts may take."""
        return not (self.shapes or self.image or (self.rows and not self.row)) and self.span is None

    def costs(self, x: Floats) -> list[Any]:
        """Numbers and arrays, whose entries add up to its part of the objective."""
        found: list[Any] = [part.cost(x) for part in self.differences if part.source is None]
        if self.linear is not None:
            found.append(float(self.linear @ x))
        if self.quadratic:
            residual = x - self.quadratic.center
            found.append(float(residual @ (self.quadratic.matrix @ residual)))
        if self.image:
            found.append(self.image.problem.terms.values(self.image.matrix @ x))
        return found

    def longest(self) -> float:
        """The greatest length among its constants."""
        lengths = [np.max(np.abs(part.step)) for part in self.differences]
        stated = [(rows.matrix, rows.limit) for rows in self.rows]
        stated += [(self.image.matrix, self.image.problem.y)] if self.image else []
        for matrix, constants in stated:
            sizes = np.abs(matrix if isinstance(matrix, np.ndarray) else matrix.data)
            lengths.append(np.abs(constants).max() / sizes.min(where=sizes > 0, initial=np.inf))
        if self.quadratic:
            lengths.append(np.abs(self.quadratic.center).max())
        return float(max(lengths, default=0.0))
