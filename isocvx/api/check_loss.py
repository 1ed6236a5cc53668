"""Seeded tests of the convexity, value and derivative of a loss that is being prototyped."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from isocvx.kkt.check.trust import way_out
from isocvx.losses import Loss
from isocvx.order import Order
from isocvx.pipeline.cautions import powers_with_domains
from isocvx.problem.describe import as_loss, describe
from isocvx.problem.problem import Problem
from isocvx.support.display import Tabular, preview
from isocvx.support.errors import InputError, NotConvexError
from isocvx.support.inputs import as_floats
from isocvx.support.types import EPS, Floats

DISTANCES = (0.0, 0.003, 0.03, 0.1, 0.3, 1.0, 1.0, 3.0, 10.0, 30.0)  # from y, in its spreads
STEP = 1e-6
AGREEMENT = 1e-7


@dataclass(frozen=True, eq=False, repr=False)
class LossReport(Tabular):
    """The result of :func:`check_loss`. It is true if ``ok``.

    Attributes
    ----------
    loss : str
    checks : dict
        ``"convex"``, ``"value"`` and ``"derivative"``: whether each passed. One that does not
        apply to the loss is left out. ``"domain"`` fails where a power such as ``(x - y)**3``
        confines its argument, and is left out otherwise.
    problems : dict
        For each check that failed, a case that shows it.
    """

    loss: str
    checks: dict[str, bool]
    problems: dict[str, str]

    @property
    def ok(self) -> bool:
        """Whether every check passed."""
        return not self.problems

    def __bool__(self) -> bool:
        return self.ok

    def _table(self) -> tuple[str, list[tuple[str, ...]], str]:
        rows: list[tuple[str, ...]] = [
            (name, "ok" if passed else "FAILS") for name, passed in self.checks.items()
        ]
        title = f"{self.loss}: {'ok' if self.ok else 'NOT ok'}"
        return title, rows, "\n".join(self.problems.values())


def check_loss(loss: Loss, y: Any = None) -> LossReport:
    """Test that a loss is convex, and that its expression, value and derivative agree.

    The tests run at seeded random points near to and far from the data. A loss that does not claim
    to be convex is not tested for it.

    Parameters
    ----------
    loss : Loss
    y : array_like, optional
        Data like yours. By default, made-up data of a size and range that the loss accepts.

    Examples
    --------
    >>> import cvxpy as cp
    >>> halved = iso.Separable(lambda x, y: cp.square(x - y), derivative=lambda x, y: x - y)
    >>> iso.check_loss(halved).checks
    {'convex': True, 'value': True, 'derivative': False}
    """
    loss = as_loss(loss)
    with np.errstate(all="ignore"):
        try:
            problem = _made_up_problem(loss) if y is None else _usable_problem(loss, y)
        except NotConvexError as error:
            return LossReport(repr(loss), {"convex": False}, {"convex": str(error)})
        points = _trial_points(problem)
        found = {}
        if loss.traits.convex:
            fault = next(_convexity_faults(problem, points), None)
            found["convex"] = fault and fault + way_out(problem)
        if loss.traits.has_atoms:
            found["value"] = next(_value_faults(problem, points), None)
        if not (loss.traits.minimax or loss.traits.expression):
            found["derivative"] = next(_derivative_faults(problem, points), None)
        for _, sentence in powers_with_domains(problem):
            found["domain"] = f"It has a hidden domain. {sentence}"
    checks = {name: fault is None for name, fault in found.items()}
    return LossReport(repr(loss), checks, {name: fault for name, fault in found.items() if fault})


def _usable_problem(loss: Loss, y: Any) -> Problem:
    y = as_floats(y, "y")
    problem = describe(y, Order.grid(y.shape or 1), loss)
    if loss.traits.black_box:
        problem.gradient(problem.y)
    if not _trial_points(problem):
        raise InputError(
            f"{loss} is not finite anywhere near y = {preview(y)}; pass a y that suits it."
        )
    return problem


def _made_up_problem(loss: Loss) -> Problem:
    """A user's function may hold data of a size that only trying can reveal."""
    sizes = [loss.size] if loss.size else [16, *range(2, 201), 1]
    errors: list[Exception] = []
    for size in sizes:
        shares = np.random.default_rng(0).uniform(0.05, 0.95, size)
        for y in (6 * shares - 3, 6 * shares, shares):
            try:
                return _usable_problem(loss, y)
            except (ValueError, IndexError) as error:
                errors.append(error)
        for refusal in errors[-3:]:
            if isinstance(refusal, NotConvexError):
                raise refusal
    raise InputError(
        f"{loss} failed on made-up data; pass y= to test it on yours. {errors[0]}"
    ) from errors[0]


def _trial_points(problem: Problem) -> list[Floats]:
    """Points at which the loss is finite. Those at ``y`` find the usual kinks."""
    random, (low, high), spread = np.random.default_rng(1), problem.box, problem.units.scale or 1.0
    margin = np.minimum(spread, high - low) * 1e-3
    offsets = [distance * spread * random.normal(size=problem.n) for distance in DISTANCES * 3]
    points = [np.clip(problem.y + offset, low + margin, high - margin) for offset in offsets]
    return [x for x in points if np.isfinite(problem.objective(x))]


def _convexity_faults(problem: Problem, points: list[Floats]) -> Iterator[str]:
    """A sum over many points can hide one concave direction, so single axes are tried too."""
    chords = [(a, b) for k, a in enumerate(points) for b in points[:k]]
    if not problem.is_separable:
        axes = np.arange(problem.n)
        chords += [(a, np.where(axes == k % problem.n, b, a)) for k, (a, b) in enumerate(chords)]
    for a, b in chords:
        middle = np.sqrt(a * b) if problem.loss.traits.logarithmic else a / 2 + b / 2
        at_a, at_b, between = (problem.costs(x) for x in (a, b, middle))
        rounding = np.abs(problem.costs(middle * (1 + 4 * EPS)) - between)
        if not problem.is_separable:
            rounding += np.abs(at_a - at_b) * _coarseness(a, b)
        if np.any(between - (at_a + at_b) / 2 > 1e-10 * (np.abs(at_a) + np.abs(at_b)) + rounding):
            yield (
                f"Halfway from x = {preview(a, 8)} to {preview(b, 8)}, "
                "the loss lies above its chord."
            )


def _coarseness(a: Floats, b: Floats) -> float:
    """The spacing of floats, as a share of the distance between two points."""
    return float(np.spacing(np.abs(a).max()) * a.size / np.abs(a - b).max())


def _value_faults(problem: Problem, points: list[Floats]) -> Iterator[str]:
    import cvxpy as cp

    variable = cp.Variable(problem.shape)
    expression = problem.loss.conic_form(variable, problem.y, None)
    for x in points:
        variable.value = problem.loss.link(x).reshape(problem.shape)
        stated, values = float(expression.value), problem.costs(x)
        if not abs(stated - values.sum()) <= AGREEMENT * np.abs(values).sum() + 1e-12:
            yield (
                f"At x = {preview(x, 8)}, the expression is {stated:.9g} "
                f"but the value is {values.sum():.9g}."
            )


def _derivative_faults(problem: Problem, points: list[Floats]) -> Iterator[str]:
    """A derivative must lie between the slopes of the chords to its left and to its right."""
    usual = np.median(np.abs([problem.costs(x) for x in points]), axis=0)
    for x in points:
        to_edge = np.minimum(x - problem.box[0], problem.box[1] - x)
        step = STEP * np.minimum(problem.units.scale or 1.0, 10 * to_edge)
        step = (x + np.maximum(step, 64 * np.spacing(np.abs(x)))) - x
        if problem.is_separable:
            derivatives = [problem.terms.quick_slopes(x), problem.terms.slopes(x)]
            left, right = (problem.terms.values(x + way * step) for way in (-1, 1))
        else:
            derivatives, axes = [problem.gradient(x)], np.arange(problem.n)
            left, right = (
                np.array([problem.objective(x + way * step * (axes == k)) for k in axes])
                for way in (-1, 1)
            )
        here = problem.costs(x)
        low, high = np.sort([(here - left) / step, (right - here) / step], axis=0)
        # A value near zero may be a difference of larger numbers, like those at the other points.
        rounding = 1000 * EPS * (np.abs(here) + usual) / step
        for derivative in derivatives:
            tolerance = AGREEMENT * np.abs(derivative) + rounding
            is_between = (low - tolerance <= derivative) & (derivative <= high + tolerance)
            for k in np.flatnonzero(~is_between):
                data = f" and y[{k}] = {problem.y[k]:.6g}" if problem.loss.traits.needs_y else ""
                yield (
                    f"At x[{k}] = {x[k]:.6g}{data}, the derivative is {derivative[k]:.6g}, but the "
                    f"value changes at the rate {(low[k] + high[k]) / 2:.6g}."
                )
