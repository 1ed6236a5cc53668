"""One validated description of a problem, which all methods and the checker read."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from operator import attrgetter
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from isocvx.expressions.parts import Differences, QuadraticForm, Rows, Shape
from isocvx.losses import Loss, Squared
from isocvx.losses.composite import Composite, Summand
from isocvx.losses.terms import Terms
from isocvx.order import Order
from isocvx.order.edge_list import EdgeList
from isocvx.order.structure import Structure
from isocvx.problem.design import Design
from isocvx.problem.gaps import Gaps, gaps_of
from isocvx.problem.model import Model
from isocvx.support.errors import InputError
from isocvx.support.floats import falling_reach, typical
from isocvx.support.forms import Form
from isocvx.support.labels import Labels
from isocvx.support.types import EPS, Bools, Floats, Ints

if TYPE_CHECKING:
    from isocvx.problem.statement import Statement

Bound = Any  # one float for all points, or an array of one per point


class Units(NamedTuple):
    center: float
    scale: float


class MappedLoss(NamedTuple):
    """The separable loss of ``problem``, taken at ``matrix @ x``."""

    matrix: Any
    problem: "Problem"
    summand: Ints  # of the objective, that each row comes from


@dataclass(frozen=True, eq=False)
class Coupling:
    """What was recognized in a model, beyond an order, bounds and a separable loss.

    ``linear @ x`` is here too, since its entries can cancel each other as differences do.
    """

    differences: list[Differences]
    linear: Floats | None = None
    rows: list[Rows] = field(default_factory=list)
    quadratic: QuadraticForm | None = None
    shapes: list[Shape] = field(default_factory=list)
    mapped: MappedLoss | None = None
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
        return bool(self.quadratic or self.mapped) or is_penalized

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
        return (
            not (self.shapes or self.mapped or (self.rows and not self.row)) and self.span is None
        )

    def costs(self, x: Floats) -> list[Any]:
        """Numbers and arrays, whose entries add up to its part of the objective."""
        found: list[Any] = [part.cost(x) for part in self.differences if part.source is None]
        if self.linear is not None:
            found.append(float(self.linear @ x))
        if self.quadratic:
            residual = x - self.quadratic.center
            found.append(float(residual @ (self.quadratic.matrix @ residual)))
        if self.mapped:
            found.append(self.mapped.problem.terms.values(self.mapped.matrix @ x))
        return found

    def longest(self) -> float:
        """The greatest length among its constants."""
        lengths = [np.max(np.abs(part.step)) for part in self.differences]
        stated = [(rows.matrix, rows.limit) for rows in self.rows]
        stated += [(self.mapped.matrix, self.mapped.problem.y)] if self.mapped else []
        for matrix, constants in stated:
            sizes = np.abs(matrix if isinstance(matrix, np.ndarray) else matrix.data)
            lengths.append(np.abs(constants).max() / sizes.min(where=sizes > 0, initial=np.inf))
        if self.quadratic:
            lengths.append(np.abs(self.quadratic.center).max())
        return float(max(lengths, default=0.0))


@dataclass(eq=False)
class Problem:
    """Arrays are flat, and may be the caller's own until :meth:`detached` copies them.

    No field is ever assigned: :meth:`changed` makes a new problem. The class is not frozen only
    because that would make it five times as slow to build.
    """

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
    design: Design | None = None
    model: Model | None = None  # an Objective, a penalty and constraints, as the user wrote them
    coupling: Coupling | None = None  # in place of the model, once its structure is recognized
    takes_hints: bool = True  # whether a user's derivative= may steer the search
    missing: Bools | None = None  # where the caller's y is missing; these points have no weight
    labels: Labels | None = None
    form: Form | None = None
    is_detached: bool = False
    y_rounding: float = 0.0  # how far y may be off, if it was computed from a model's numbers

    @property
    def n(self) -> int:
        return self.y.size

    @property
    def given_y(self) -> Floats:
        return self.y if self.missing is None else np.where(self.missing, np.nan, self.y)

    def named(self, message: str) -> str:
        """The message, with the labels of the points that it mentions."""
        return message if self.labels is None else self.labels.annotated(message, self.shape)

    @property
    def structure(self) -> Structure:
        return self.order.structure

    @property
    def is_separable(self) -> bool:
        return self.loss.traits.separable

    @property
    def is_plain(self) -> bool:
        """Whether it is just a loss, an order and bounds."""
        return self.design is None and self.model is None and self.coupling is None

    @property
    def is_minimax(self) -> bool:
        return self.loss.traits.minimax and self.is_plain

    @property
    def is_general(self) -> bool:
        """Whether its subgradients come from its :attr:`statement`, not from a formula."""
        return bool(self.design or self.model or self.loss.traits.quadratic_form)

    @cached_property
    def gaps(self) -> Gaps | None:
        """The order and the coupling's differences, if they all join neighbours on one chain."""
        return gaps_of(self.structure, self.coupling.differences) if self.coupling else None

    @cached_property
    def separable_part(self) -> "Problem":
        """The problem without its coupling, but for the linear term, which joins the loss."""
        if self.coupling is None:
            return self
        if self.coupling.linear is None or not self.is_separable:
            return self.changed(coupling=None)
        loss = Composite([Summand(self.terms)], self.coupling.linear)
        return self.with_data(self.y, None, loss=loss, coupling=None, missing=None)

    def changed(self, **fields: Any) -> "Problem":
        """With these fields. It keeps the terms if they still hold: a user's are slow to build."""
        assert fields.keys() <= Problem.__annotations__.keys()
        new = Problem(*_FIELDS(self))
        vars(new).update(fields)
        has_same_data = new.y is self.y and new.weights is self.weights
        if has_same_data and new.loss is self.loss and "terms" in vars(self):
            vars(new)["terms"] = self.terms
        return new

    def with_data(self, y: Floats, weights: Floats | None, **fields: Any) -> "Problem":
        """And with any other changes."""
        spans = [
            (1.0, 1.0) if v is None else (float(v.min()), float(v.max())) for v in (y, weights)
        ]
        return self.changed(y=y, weights=weights, y_range=spans[0], weight_range=spans[1], **fields)

    @cached_property
    def statement(self) -> "Statement":
        from isocvx.problem.statement import Statement  # it loads SciPy

        return Statement(self)

    @property
    def has_point_bounds(self) -> bool:
        return bool(getattr(self.lower, "ndim", 0) or getattr(self.upper, "ndim", 0))

    @property
    def has_bounds(self) -> bool:
        return self.has_point_bounds or self.lower > -np.inf or self.upper < np.inf

    @property
    def linked_bounds(self) -> tuple[Bound, Bound]:
        """The lower and the upper bound, in the variable in which the loss is convex."""
        if not self.loss.traits.logarithmic:
            return self.lower, self.upper
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(self.lower, 0)), np.log(np.maximum(self.upper, 0))

    def linked(self) -> "Problem":
        """For its order and bounds in the unknowns of its program, which may be ``log(x)``."""
        if not self.loss.traits.logarithmic:
            return self
        lower, upper = self.linked_bounds
        return self.changed(loss=Squared(), lower=lower, upper=upper)

    @cached_property
    def full_weights(self) -> Floats:
        return np.ones(self.n) if self.weights is None else self.weights

    @cached_property
    def terms(self) -> Terms:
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
    def finite_domain(self) -> list[Floats]:
        """The least and the greatest value of each point at which its term is finite."""
        ends = []
        for side, way in enumerate((-np.inf, np.inf)):
            end = np.full(self.n, self.terms.domain[side] if self.is_separable else way)
            if (is_finite := np.isfinite(end)).any():
                is_pole = is_finite & np.isinf(self.terms.values(np.where(is_finite, end, self.y)))
                end = np.where(is_pole, np.nextafter(end, -way), end)
            ends.append(end)
        return ends

    @property
    def has_listed_edges(self) -> bool:
        """Else its order has auxiliary nodes, since the list would be long."""
        return self.structure.network.size == self.n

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
            deviations = np.abs(y - center)
            if (is_real := deviations > 16 * EPS * abs(center)).any():  # others are ties
                deviations *= is_real
            return Units(center, min(typical(deviations), float(np.ptp(y))))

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
            value = self.model.cost(x) if self.model else 0.0
            value += sum(map(np.sum, self.coupling.costs(x))) if self.coupling else 0.0
            if self.is_separable:
                return value + self.terms.total(x)
            if self.loss.traits.expression:
                return value
            return value + self.loss_at(x)

    def loss_at(self, x: Floats) -> float:
        """The loss alone, without any penalty."""
        return self.loss.total(x.reshape(self.shape), self.y, self.weights)

    def costs(self, x: Floats) -> Floats:
        """The objective, term by term where it has terms, so that none hides behind another."""
        if self.is_separable and not (self.coupling or (self.model and self.model.costs)):
            return self.terms.values(x)
        return np.array([self.objective(x)])

    def gradient(self, x: Floats) -> Floats:
        """The gradient of a loss that couples the points: GLS or Smooth."""
        return self.loss.gradient_at(x.reshape(self.shape), self.y)

    def is_usable(self, x: Floats) -> bool:
        """Whether a black box has a value and a gradient here. Any other loss states its domain."""
        if not self.loss.traits.black_box:
            return True
        return bool(np.isfinite(self.loss_at(x)) and np.isfinite(self.gradient(x)).all())

    @cached_property
    def usable_start(self) -> Floats:
        """A constant keeps every order. Smooth does not declare its domain, so a few are tried."""
        inside = float(np.max(self.limits[0])) / 2 + float(np.min(self.limits[1])) / 2
        for level in (self.units.center, 1.0, 0.5, 0.0, -1.0, inside, self.y_range[1]):
            if self.is_usable(x := np.clip(np.full(self.n, level), *self.limits)):
                return x
        if self.is_general and self.is_usable(self.y):
            return self.y
        way_out = "a y inside its domain" if self.is_general else "a feasible x0="
        raise InputError(
            f"{self.loss} is not finite at any constant that was tried; give {way_out}."
        )

    def steepness(self, x: Floats, with_differences: bool = True) -> float:
        """Roughly a recognized objective's greatest total gradient between ``x`` and the data."""
        assert self.coupling is not None
        coupling, reach = self.coupling, np.ptp(x) + np.abs(x - self.y).max()
        slopes = [np.abs(self.terms.slopes(x + way * reach)) for way in (-1, 1)]
        total = np.sum(slopes, where=np.less(slopes, 1e100))  # a domain may end in a pole
        if coupling.quadratic:
            total += (
                abs(coupling.quadratic.matrix).sum() * np.abs(x - coupling.quadratic.center).max()
            )
        weights, is_quadratic = coupling.table.weight, coupling.table.is_quadratic
        total += reach * weights[is_quadratic].sum()
        if with_differences:
            total += weights[~is_quadratic & (weights < np.inf)].sum()
            total += 0.0 if coupling.linear is None else np.abs(coupling.linear).sum()
        return float(total)

    def made_feasible(self, x: Floats) -> Floats:
        """``x``, with small violations of the order and the bounds removed."""
        return np.clip(self.structure.running_max(x), *self.limits)

    def as_it_is_now(self) -> Callable[[], "Problem"]:
        """A function that gives the problem, whatever has become of its CVXPY parameters."""
        if self.model is None:
            return lambda: self
        model = self.model.as_it_is_now()
        return lambda: self.changed(model=model())

    def on_listed_edges(self) -> "Problem":
        """With no auxiliary nodes, so that the edges of its network are ``order.edges``."""
        if self.has_listed_edges:
            return self
        return self.changed(order=Order(EdgeList(self.n, self.order.edges)))

    def with_model(self) -> "Problem":
        """With an empty model if it has none, for the sake of its variable."""
        if self.model is not None:
            return self
        return self.changed(model=Model.of(self.shape, self.loss, None, None))

    def detached(self, x: Floats | None = None) -> "Problem":
        """A copy that the caller cannot reach. If ``x`` is a private copy of ``y``, it serves."""
        if self.is_detached:
            return self
        if self.weights is not None and x is None:
            y, weights = np.array([self.y, self.weights])  # one allocation has fewer page faults
        else:
            y = self.y.copy() if x is None else x
            weights = None if self.weights is None else self.weights.copy()
        return self.changed(y=y, weights=weights, is_detached=True)


_FIELDS = attrgetter(*Problem.__annotations__)
