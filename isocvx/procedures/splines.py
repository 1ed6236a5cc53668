"""The coefficients of a monotone B-spline on the unit interval.

The derivative of a B-spline is a B-spline in the differences of its coefficients. So coefficients
that lie on a chain give a curve that is monotone everywhere, and bounds on them bound the curve.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline

from isocvx.expressions.parts import QuadraticForm
from isocvx.losses import GLS, Elementwise, Loss, Mixed, Squared
from isocvx.losses.composite import Composite, Summand
from isocvx.losses.terms import Terms
from isocvx.order import Order
from isocvx.pipeline.assembly import assemble, solved
from isocvx.problem.coupling import Image
from isocvx.problem.describe import describe
from isocvx.procedures import quantiles
from isocvx.procedures.sequences import Sequence, image_of
from isocvx.procedures.smoothing import Squares
from isocvx.results.solution import Solution
from isocvx.support.errors import InputError, SmoothingWarning, warn
from isocvx.support.types import Floats

STIFFEST = 1e5
DEAREST = 1e3
SEED = 1e-8  # the smoothing of a first guess
DEFAULT = 1e-6


def knots_for(t: Floats, count: int, degree: int) -> Floats:
    """At quantiles of the distinct values, with the ends repeated."""
    distinct = np.unique(t)
    ranks = np.linspace(0, distinct.size - 1, min(count, distinct.size))
    return np.pad(np.interp(ranks, np.arange(distinct.size), distinct), degree, "edge")


def roughness(knots: Floats, degree: int) -> Floats:
    """``R`` such that ``sum((R @ b)**2)`` is the integral of the squared second derivative. For
    straight pieces it is that of the first. Where knots crowd together, it is capped."""
    nodes, shares = np.polynomial.legendre.leggauss(degree)
    breaks = knots[degree:-degree]
    half = np.diff(breaks)[:, None] / 2
    basis = BSpline(knots, np.eye(knots.size - degree - 1), degree)
    values = basis((breaks[:-1, None] + half * (1 + nodes)).ravel(), min(degree, 2))
    rows = np.sqrt(half * shares).reshape(-1, 1) * values
    return rows / np.maximum(np.abs(rows).max(axis=1, keepdims=True) / STIFFEST, 1.0)


def _capped(rough: Floats) -> Floats:
    """A bend that costs this much is all but forbidden. A greater weight would only round away the
    data's say in what is straight."""
    if np.linalg.norm(rough) <= DEAREST:
        return rough
    _, sizes, directions = np.linalg.svd(rough, full_matrices=False)
    return np.minimum(sizes * (sizes > 1e-13 * sizes[0]), DEAREST)[:, None] * directions


class Spline:
    """A basis at the samples ``t``, and what its coefficients must satisfy."""

    def __init__(
        self,
        t: Floats,
        knots: Floats,
        degree: int,
        increasing: bool,
        bounds: tuple[float, float],
        shape: str | None,
    ) -> None:
        self._t, self._basis = t, BSpline.design_matrix(t, knots, degree, extrapolate=True)
        # The control polygon, whose shape the curve inherits, has its corners at these places.
        places = np.convolve(knots[1:-1], np.ones(degree) / degree, "valid")
        self._sequence = Sequence(places, increasing, bounds, shape)
        even = np.pad(np.linspace(0, 1, knots.size - 2 * degree), degree, "edge")
        self._rough = {"values": roughness(knots, degree), "ranks": roughness(even, degree)}

    def fit(
        self, y: Floats, weights: Floats | None, loss: Loss, smoothing: float | None
    ) -> tuple[Floats, float, str]:
        """The coefficients, the smoothing, and the kind of roughness. None asks for a choice.

        For a loss that is convex in the logarithm, they are those of the curve's logarithm.
        """
        if self._sequence.shape and loss.traits.logarithmic:
            raise InputError(
                f"loss is {loss}, whose curve is a spline in log(y); it takes no shape."
            )
        w, steps = np.ones(y.size) if weights is None else weights, None
        link = np.log if loss.traits.logarithmic else np.positive
        loss.check_data(y)
        if not loss.traits.squares:
            order = Order.from_predictor(self._t, increasing=self._sequence.increasing)
            steps = solved(describe(y, order, loss, weights, *self._sequence.bounds))
        response = link(y) if steps is None or loss.traits.fits_mean else _tamed(y, steps.x, loss)
        squares, kind = Squares(self._basis, response, w), "values"
        if smoothing is None:
            smoothing, kind = squares.best(self._rough)
        elif smoothing == DEFAULT and not loss.traits.logarithmic:
            self._warn_of_flattening(squares)
        rough = self._penalty(smoothing, kind)
        found = (
            self._by_squares(squares, rough) if steps is None else self._by_loss(steps, loss, rough)
        )
        return found.copy(), smoothing, kind

    def _penalty(self, smoothing: float, kind: str) -> Floats:
        return _capped(np.sqrt(smoothing) * self._rough[kind])

    def _warn_of_flattening(self, squares: Squares) -> None:
        """The free fits are compared first, since those are quick."""
        default, chosen = self._penalty(DEFAULT, "values"), squares.best(self._rough)
        pair = default, self._penalty(*chosen)
        for solve in (squares.free, partial(self._by_squares, squares)):
            if not squares.is_plainly_worse(*map(solve, pair)):
                return
        warn(
            f'smoothing={DEFAULT:g}, the default, flattens this data; smoothing="auto" follows it '
            "much more closely. That is usual where X spans several decades.",
            SmoothingWarning,
        )

    def _by_squares(
        self, squares: Squares, rough: Floats, sequence: Sequence | None = None
    ) -> Floats:
        """However many samples there are, this is a banded GLS in the few coefficients."""
        sequence, free, gram = sequence or self._sequence, squares.free(rough), squares.gram(rough)
        if found := sequence.natively(
            sequence.problem(), None, QuadraticForm(sparse.csr_array(gram), free, "the spline")
        ):
            return found[0]
        return solved(sequence.imposed_on(sequence.problem(free, GLS(gram)))).x

    def _by_loss(self, steps: Solution, loss: Loss, rough: Floats) -> Floats:
        """The penalty is scaled by what the loss gains from a constant to the isotonic
        ``steps``."""
        y, weights, sequence = np.asarray(steps.y), steps.weights, self._sequence
        w, link = (
            np.ones(y.size) if weights is None else weights,
            np.log if loss.traits.logarithmic else np.positive,
        )
        level = solved(describe(y, Order.from_predictor(0 * y), loss, weights, *sequence.bounds))
        spread = np.average((link(steps.x) - link(level.x)) ** 2, weights=w)
        if not (spread > 0 and level.objective > steps.objective):
            return np.full(self._basis.shape[1], link(level.x[0]))
        rough = rough * np.sqrt((level.objective - steps.objective) / spread)
        terms = loss.terms(y, weights)
        low, high = (
            max(sequence.bounds[0], np.max(terms.domain[0])),
            min(sequence.bounds[1], np.min(terms.domain[1])),
        )
        with np.errstate(divide="ignore"):
            sequence = sequence._replace(bounds=(float(link(low)), float(link(high))))
        if loss.traits.logarithmic:
            terms = Elementwise(_gamma, _gamma_slope).terms(np.log(y), weights)
        if terms.is_smooth and (
            found := sequence.natively(sequence.problem(), _image(self._basis, terms, rough))
        ):
            return found[0]
        if not loss.traits.has_atoms:
            return self._by_design(y, weights, loss, rough, sequence)
        start = self._by_squares(
            Squares(self._basis, link(steps.x), w), self._penalty(SEED, "values"), sequence
        )
        if loss.traits.piecewise_linear:
            return quantiles.coefficients(self._basis, y, w, loss, rough, sequence, start)
        cost = quantiles.cost_of(self._basis, y, weights, loss, rough)
        return assemble(sequence.by_cvxpy(cost, start)).x

    def _by_design(
        self, y: Floats, weights: Floats | None, loss: Any, rough: Floats, sequence: Sequence
    ) -> Floats:
        """For a loss with kinks that is written in NumPy: its samples are points too, after the
        coefficients, and equations tie the two."""
        size, count = self._basis.shape[1], y.size
        points = np.arange(size)[:: 1 if sequence.increasing else -1]
        order = Order.from_edges(np.column_stack([points[:-1], points[1:]]), size + count)
        whole = Mixed([Squared(), loss], 1 * (np.arange(size + count) >= size))
        shares = np.r_[np.zeros(size), np.ones(count) if weights is None else weights]

        def rules(x: Any) -> list[Any]:
            return [x[size:] == self._basis @ x[:size]]

        def penalty(x: Any) -> Any:
            return ((rough @ x[:size]) ** 2).sum()

        stated = np.r_[np.full(size, y.mean()), y], order, whole, shares, *sequence.bounds
        problem = describe(*stated, penalty=penalty, constraints=rules)
        return solved(sequence.imposed_on(problem, np.arange(size))).x[:size]


def _tamed(y: Floats, steps: Floats, loss: Loss) -> Floats:
    """A response for least squares that stands in for a robust loss: outliers are drawn in."""
    if not loss.traits.least_at_y:  # y may be in other units than the curve
        return steps
    reach = 4.5 * np.median(np.abs(y - steps)) or np.inf
    return np.clip(y, steps - reach, steps + reach)


def _gamma(log_mean: Floats, log_y: Floats) -> Floats:
    return np.expm1(log_y - log_mean) + (log_mean - log_y)


def _gamma_slope(log_mean: Floats, log_y: Floats) -> Floats:
    return -np.expm1(log_y - log_mean)


def _image(basis: Any, terms: Terms, rough: Floats) -> Image:
    """The loss at the samples, and then the squares of the roughness."""
    count, zeros = basis.shape[0], np.zeros(len(rough))
    parts = [Summand(terms), Summand(Squared().terms(zeros, None), count + np.arange(zeros.size))]
    y = np.r_[terms.y, zeros]
    whole = replace(describe(y), loss=Composite(parts))
    return image_of(sparse.vstack([basis, sparse.csr_array(rough)], "csr"), whole)
