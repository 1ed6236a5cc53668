"""What was recognized in a model, beyond an order, bounds and a separable loss."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from isocvx.expressions.parts import Differences, QuadraticForm, Row
from isocvx.support.types import Floats


@dataclass(frozen=True, eq=False)
class Coupling:
    """``linear @ x`` is here too, since its entries can cancel each other as differences do."""

    differences: list[Differences]
    linear: Floats | None = None
    row: Row | None = None
    quadratic: QuadraticForm | None = None

    @cached_property
    def table(self) -> Differences:
        return Differences.joined(self.differences)

    @property
    def has_costs(self) -> bool:
        """Whether any term of the objective holds two points or more."""
        return bool(self.quadratic) or any(part.source is None for part in self.differences)

    @property
    def is_separable(self) -> bool:
        return not (self.differences or self.row or self.quadratic)

    def costs(self, x: Floats) -> list[float]:
        found = [part.cost(x) for part in self.differences if part.source is None]
        if self.linear is not None:
            found.append(float(self.linear @ x))
        if self.quadratic:
            residual = x - self.quadratic.center
            found.append(float(residual @ (self.quadratic.matrix @ residual)))
        return found

    def longest(self) -> float:
        """The greatest length among its constants."""
        lengths = [np.max(np.abs(part.step)) for part in self.differences]
        if self.row:
            sizes = np.abs(self.row.coefficients)
            lengths.append(abs(self.row.value) / sizes[sizes > 0].min())
        if self.quadratic:
            lengths.append(np.abs(self.quadratic.center).max())
        return float(max(lengths, default=0.0))
