"""One validated description of a problem, which all methods and the checker read."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from isocvx.losses import GLS, Loss, Objective
from isocvx.losses.base import DifferentiableLoss, SeparableLoss, Units
from isocvx.losses.terms import Terms
from isocvx.order import Order
from isocvx.order.structure import Structure
from isocvx.problem.extras import Extras
from isocvx.support.floats import falling_reach, typical
from isocvx.support.labels import Labels
from isocvx.support.types import Bools, Floats

if TYPE_CHECKING:
    from isocvx.problem.statement import Statement

Bound = Any  # one float for all points, or an array of one per point


@dataclass(frozen=True, eq=False)
class Problem:
    """Arrays are flat, and may be the caller's own until :meth:`detached` copies them."""

    y: Floats  # zeros if the caller gave None
    order: Order
    loss: Loss
    shape: tuple[int, ...]
    y_range: tuple[float, float]
    weights: Floats | None = None
    weight_range: tuple[float, float] = (1.0, 1.0)
    lower: Bound = -np.inf
    upper: Bound = np.inf
    has_y: bool = True
    extras: Extras | None = None
    takes_hints: bool = True  # whether a user's derivative= may steer the search
    holes: Bools | None = None  # where the caller's y is missing; these points have no weight
    labels: Labels | None = None

    @property
    def n(self) -> int:
        return self.y.size

    @property
    def given_y(self) -> Floats:
        return self.y if self.holes is None else np.where(self.holes, np.nan, self.y)

    def named(self, message: str) -> str:
        """The message, with the labels of the points that it mentions."""
        return message if self.labels is None else self.labels.annotated(message, self.shape)

    @property
    def structure(self) -> Structure:
        return self.order.structure

    @property
    def is_separable(self) -> bool:
        return isinstance(self.loss, SeparableLoss)

    @property
    def is_general(self) -> bool:
        """Whether its subgradients come from its :attr:`statement`, not from a formula."""
        return self.extras is not None or isinstance(self.loss, Objective | GLS)

    @cached_property
    def statement(self) -> "Statement":
        from isocvx.problem.statement import Statement  # it loads SciPy

        return Statement(self)

    @property
    def has_point_bounds(self) -> bool:
        return bool(np.ndim(self.lower) or np.ndim(self.upper))

    @cached_property
    def full_weights(self) -> Floats:
        return np.ones(self.n) if self.weights is None else self.weights

    @cached_property
    def terms(self) -> Terms:
        assert isinstance(self.loss, SeparableLoss)
        return self.loss.terms(self.y, self.weights)

    @cached_property
    def box(self) -> tuple[Bound, Bound]:
        """The bounds, narrowed to the loss's domain."""
        low, high = self.terms.domain if self.is_separable and self.n else (-np.inf, np.inf)
        return (
            np.maximum(self.lower, low) if np.any(low > -np.inf) else self.lower,
            np.minimum(self.upper, high) if np.any(high < np.inf) else self.upper,
        )

    @cached_property
    def limits(self) -> tuple[Bound, Bound]:
        """The least and greatest feasible ``x``: the box, passed along the order."""
        low, high = self.box
        return (
            self.structure.running_max(low) if np.ndim(low) else low,
            self.structure.running_min(high) if np.ndim(high) else high,
        )

    @cached_property
    def units(self) -> Units:
        """The middle and the spread of the data, unmoved by outliers. The spread may be zero."""
        y = self.y if self.weight_range[0] > 0 else self.y[self.full_weights > 0]
        if y.size == 0:
            return Units(0.0, 0.0)
        sample = np.sort(y[:: y.size // 4099 | 1])
        center = float(sample[sample.size // 2])
        with np.errstate(over="ignore"):
            return Units(center, min(typical(np.abs(y - center)), float(np.ptp(y))))

    @cached_property
    def reach(self) -> float:
        """Where the data has no scale: roughly how far from zero the loss keeps falling."""
        if self.loss.traits.least_at_y or self.n == 0:
            return 1.0
        level, ramp = np.ones(self.n), np.linspace(-1, 1, self.n)
        lines = (lambda t, d=d: self.objective(t * d) for d in (level, -level, ramp, -ramp))
        return max(map(falling_reach, lines)) or 1.0

    def objective(self, x: Floats) -> float:
        if self.n == 0:
            return 0.0
        with np.errstate(all="ignore"):
            if self.is_separable:
                value = self.terms.total(x)
            else:
                value = self.loss.total(x.reshape(self.shape), self.y, self.weights)
        return value + self.extras.penalty_at(x.reshape(self.shape)) if self.extras else value

    def costs(self, x: Floats) -> Floats:
        """The objective, term by term where it has terms, so that none hides behind another."""
        if self.is_separable and not (self.extras and self.extras.penalty):
            return self.terms.values(x)
        return np.array([self.objective(x)])

    def gradient(self, x: Floats) -> Floats:
        """The gradient of a loss that couples the points: GLS or Smooth."""
        assert isinstance(self.loss, DifferentiableLoss)
        return self.loss.gradient_at(x.reshape(self.shape), self.y)

    def made_feasible(self, x: Floats) -> Floats:
        """``x``, with small violations of the order and the bounds removed."""
        return np.clip(self.structure.running_max(x), *self.limits)

    def detached(self, x: Floats | None = None) -> "Problem":
        """A copy that the caller cannot reach. If ``x`` is a private copy of ``y``, it serves."""
        if self.weights is not None and x is None:
            y, weights = np.stack([self.y, self.weights])  # one allocation has fewer page faults
            return replace(self, y=y, weights=weights)
        weights = None if self.weights is None else self.weights.copy()
        return replace(self, y=self.y.copy() if x is None else x, weights=weights)
