"""The coefficients of a monotone B-spline on the unit interval.

The derivative of a B-spline is a B-spline in the differences of its coefficients. So coefficients
that lie on a chain give a curve that is monotone everywhere, and bounds on them bound the curve.
"""

from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline

from isocvx.losses import GLS, Loss, Objective, Smooth
from isocvx.methods import Options
from isocvx.order import Order
from isocvx.pipeline import dispatch
from isocvx.pipeline.assembly import assemble, solved
from isocvx.problem.describe import describe
from isocvx.support.errors import InputError
from isocvx.support.types import Floats

STIFFEST = 1e5
DEAREST = 1e3
SEED = 1e-8  # the smoothing of a first guess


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


def coefficients(
    t: Floats,
    y: Floats,
    weights: Floats | None,
    loss: Loss,
    spline: tuple[Floats, int],
    smoothing: float,
    increasing: bool,
    bounds: tuple[float, float],
) -> Floats:
    """For a loss that is convex in the logarithm, those of the curve's logarithm."""
    basis, rough = BSpline.design_matrix(t, *spline, extrapolate=True), roughness(*spline)
    chain = Order.chain(basis.shape[1], increasing)
    w = np.ones(y.size) if weights is None else weights
    seed, rough = SEED * rough.T @ rough, _capped(np.sqrt(smoothing) * rough)
    if loss.traits.squares:
        return _by_squares(basis, y, w, rough.T @ rough, chain, bounds)
    terms, link = loss.terms(y, weights), np.log if loss.traits.logarithmic else np.positive
    limits: dict[str, Any] = {"weights": weights, "lower": bounds[0], "upper": bounds[1]}
    steps = solved(describe(y, Order.from_predictor(t, increasing=increasing), loss, **limits))
    level = solved(describe(y, Order.from_predictor(0 * t), loss, **limits))
    spread = np.average((link(steps.x) - link(level.x)) ** 2, weights=w)
    if not (spread > 0 and level.objective > steps.objective):
        return np.full(basis.shape[1], link(level.x[0]))
    rough *= np.sqrt((level.objective - steps.objective) / spread)
    lower, upper = max(bounds[0], np.max(terms.domain[0])), min(bounds[1], np.min(terms.domain[1]))
    with np.errstate(divide="ignore"):
        box = {"lower": link(lower), "upper": link(upper)}
    start = _by_squares(basis, link(steps.x), w, seed, chain, (box["lower"], box["upper"]))

    def curve(b: Floats) -> Floats:
        return np.exp(basis @ b) if loss.traits.logarithmic else np.clip(basis @ b, lower, upper)

    def value(b: Floats) -> float:
        return terms.total(curve(b)) + float(np.sum((rough @ b) ** 2))

    def gradient(b: Floats) -> Floats:
        x = curve(b)
        slopes = terms.slopes(x) * (x if loss.traits.logarithmic else 1.0)
        return basis.T @ slopes + 2 * rough.T @ (rough @ b)

    x0 = start if np.isfinite(value(start)) else np.full(start.size, link(level.x[0]))
    has_cone = loss.traits.has_atoms and not loss.traits.logarithmic
    is_smooth = not loss.traits.is_per_point and loss.traits.quantile_level is None
    if not has_cone or (is_smooth and getattr(loss, "p", 2) >= 1.5):  # this is much the faster
        stated = describe(start, chain, Smooth(value, gradient), None, box["lower"], box["upper"])
        fit = assemble(dispatch.solve(stated, options=Options(x0=x0)), is_quiet=has_cone)
        if fit.status == "optimal" or not has_cone:
            return fit.x
    return solved(describe(start, chain, _conic(loss, basis, y, weights, rough), **box)).x


def _conic(loss: Loss, basis: Any, y: Floats, weights: Any, rough: Floats) -> Objective:
    import cvxpy as cp

    def cost(b: Any) -> Any:
        fit = loss.conic_form(basis @ b, y, weights)
        return fit + cp.sum_squares(sparse.csr_array(rough) @ b) if rough.any() else fit

    return Objective(cost)


def _by_squares(
    basis: Any, y: Floats, w: Floats, penalty: Floats, chain: Order, bounds: tuple[float, float]
) -> Floats:
    """However many samples there are, this is a banded GLS in the few coefficients."""
    w = w / w.sum()
    mean, lengths = w @ y, np.diff(basis.indptr)
    weighted = sparse.csr_array(
        (basis.data * np.repeat(w, lengths), basis.indices, basis.indptr), basis.shape
    ).T
    gram = (weighted @ basis).toarray() + penalty
    steps = np.diff(np.eye(len(gram)), axis=0)  # a trace of these settles what the data leaves open
    gram += 1e-10 / len(gram) * steps.T @ steps
    free = mean + np.linalg.solve(gram, weighted @ (y - mean))
    stated: dict[str, Any] = {"loss": GLS(gram), "lower": bounds[0], "upper": bounds[1]}
    with suppress(InputError):  # it cannot take bounds that bind
        return solved(describe(free, chain, **stated), "pava").x
    return solved(describe(free, chain, **stated)).x
