"""Check a solution from any source."""

from collections.abc import Callable
from functools import partial
from typing import Any

from isocvx.api.exact import verify_exactly
from isocvx.api.supplied import by_slice, of_order
from isocvx.kkt.check import TOL
from isocvx.losses import Loss
from isocvx.order import Order
from isocvx.pipeline.verification.judgement import judge
from isocvx.problem.describe import read
from isocvx.problem.rational import RationalProblem
from isocvx.procedures.batch import SplitBatch
from isocvx.results.report import KKTReport
from isocvx.results.solution import Solution
from isocvx.support.errors import InputError
from isocvx.support.inputs import as_flag, as_floats, as_fraction, listed, per_point
from isocvx.support.labels import labels_of, warn_of_disagreement
from isocvx.support.rationals import with_fractions
from isocvx.support.types import EPS


def verify(
    x: Any,
    y: Any,
    order: Order | None = None,
    loss: Loss | None = None,
    *,
    weights: Any = None,
    lower: Any = None,
    upper: Any = None,
    increasing: bool | None = None,
    multipliers: Any = None,
    tol: float = TOL,
    edges: Any = None,
    lower_multipliers: Any = None,
    upper_multipliers: Any = None,
    axis: int | None = None,
    design: Any = None,
    penalty: Callable[..., Any] | None = None,
    constraints: Callable[..., Any] | None = None,
    duals: Any = None,
    exact: bool = False,
) -> KKTReport:
    """Say whether ``x`` is optimal, and if it is not, what is wrong.

    The problem is stated as in :func:`solve`. Under a loss that is not convex, the residuals say
    whether ``x`` is stationary. If a better fit is found elsewhere, the report is not ``ok``, and
    its ``witness`` has that fit.

    Parameters
    ----------
    x : array_like
        The candidate, from any tool.
    multipliers : array_like, optional
        Row for row with ``order.edges``. If left out, the best ones are found.
    edges : array_like, optional
        The pairs that ``multipliers`` belong to, where they are not ``order.edges``.
    lower_multipliers, upper_multipliers : array_like, optional
        One per point, to go with ``multipliers``. If left out, the best ones are found.
    duals : dict or list, optional
        Those of ``constraints=``, as in :attr:`Solution.duals`. Any may be left out.
    tol : float
        How far ``x`` may be from an optimum, relative to the spread of the data; 30 times as far
        where the loss is smooth. Each entry must also be right to ``sqrt(tol)`` of its block's
        own size, and the objective to ``1000 * tol``. Use 1e-4 for a conic solver's answer.
    exact : bool
        Judge in rational arithmetic with no tolerance, for the problems that :func:`exact` takes.

    Returns
    -------
    KKTReport

    Examples
    --------
    >>> iso.verify([1, 2.5, 2.5], [1, 3, 2]).ok
    True
    >>> print(iso.verify([2, 2, 2], [1, 3, 2]).witness)
    Moving point [0] down by 1 keeps the order and lowers the objective by 1.
    """
    if isinstance(x, Solution):
        raise InputError("x is a Solution; pass its .x, or read its .kkt.")
    is_single = str(getattr(x, "dtype", "")).lower() == "float32"
    arguments = {"x": x, "y": y, "weights": weights, "lower": lower, "upper": upper}
    arguments |= {"lower_multipliers": lower_multipliers, "upper_multipliers": upper_multipliers}
    arguments = {name: read(value, name, order, axis) for name, value in arguments.items()}
    arguments["multipliers"] = listed(multipliers)
    if as_flag(exact, "exact"):
        arguments = {name: with_fractions(value, name) for name, value in arguments.items()}
    given, y, weights, lower, upper, lower_multipliers, upper_multipliers, multipliers = (
        arguments.values()
    )
    x, tol = as_floats(given, "x"), as_fraction(tol, "tol")
    if y is None and order is None:
        order, increasing = Order.chain(x.size, True if increasing is None else increasing), None
    extras = {"design": design, "penalty": penalty, "constraints": constraints}
    batch = SplitBatch.of(
        y, order, loss, weights, lower, upper, axis=axis, increasing=increasing, **extras
    )
    problem = batch.whole
    x, is_flat = per_point(x, "x", problem.shape), len(problem.shape) == 1
    if order is None or order.names is None:
        warn_of_disagreement({"y": labels_of(y, is_flat), "x": labels_of(given, is_flat)})
    supplied = of_order(problem, multipliers, edges, lower_multipliers, upper_multipliers)
    if exact:
        for name, value in ({"axis": axis, "duals": duals} | extras).items():
            if value is not None:
                raise InputError(f"{name} is given, but exact=True takes only an order and bounds.")
        rational = RationalProblem.of(problem, y, weights, lower, upper)
        stated = multipliers, lower_multipliers, upper_multipliers
        return verify_exactly(rational, given, supplied.edges, stated)
    check = partial(judge, tol=tol, precision=2.0**-23 if is_single else 16 * EPS)
    judged = map(check, batch.problems, batch.split(x), by_slice(supplied, batch, duals))
    return batch.joined_report([report for report, _ in judged])
