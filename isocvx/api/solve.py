"""The main entry point."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from isocvx.losses import Loss, Squared
from isocvx.methods import METHODS, Options
from isocvx.methods.conic.solvers import as_solver
from isocvx.order import Order
from isocvx.pipeline import short
from isocvx.pipeline.assembly import solved
from isocvx.pipeline.cautions import warn_of_hidden_domain
from isocvx.problem.describe import read
from isocvx.procedures.batch import SplitBatch, by_slices
from isocvx.results.solution import Solution
from isocvx.support.errors import InputError
from isocvx.support.inputs import as_choice, as_flag, as_floats, per_point
from isocvx.support.labels import naming

CHOICES = ("auto", *METHODS)


def solve(
    y: Any,
    order: Order | None = None,
    loss: Loss | None = None,
    *,
    weights: Any = None,
    lower: Any = None,
    upper: Any = None,
    increasing: bool | None = None,
    method: str = "auto",
    solver: str | None = None,
    axis: int | None = None,
    design: Any = None,
    penalty: Callable[..., Any] | None = None,
    constraints: Callable[..., Any] | None = None,
    x0: Any = None,
    trace: bool = False,
) -> Solution:
    """Minimize a loss subject to ``x[i] <= x[j]`` for every edge of an order.

    A loss that is not convex, such as :class:`Tukey`, takes only an order, weights, bounds and
    ``axis``. Its fit is the best over a set of levels, refined to a stationary point.

    Parameters
    ----------
    y : array_like or None
        The data: a vector, or an array of a grid's shape. :class:`Objective` and :class:`Smooth`
        need none. It may be NaN or masked where the weight is zero. If the order has
        :attr:`~Order.labels`, a dict or Series is read by name, as are weights and bounds.
    order : Order, optional
        By default the increasing chain.
    loss : Loss, optional
        By default ``Squared()``.
    weights : array_like, optional
        Zero or positive, one per point. The constraints on a point of zero weight still apply.
    lower, upper : float or array_like, optional
        Bounds on ``x``: one for all points, or one each.
    increasing : bool, optional
        The direction of the default chain. It cannot go with ``order``.
    method : {"auto", "pava", "partition", "active_set", "cvxpy"}
        ``"auto"`` takes the fastest that can do the job.
    solver : str, optional
        A CVXPY solver, such as ``"OSQP"``, ``"ECOS"`` or ``"CLARABEL"``.
    axis : int, optional
        Fit every slice of ``y`` along this axis by itself, all in one call. The objectives add up.
    design : array_like or sparse matrix of shape (n, p), optional
        Restrict the fit to ``x = design @ b``, and report ``b``.
    penalty : callable, optional
        ``penalty(x)`` gives a convex CVXPY expression to add to the loss.
    constraints : callable, optional
        ``constraints(x)`` gives a list of CVXPY constraints, or a dict of them by name.
    x0 : array_like, optional
        A feasible start for the active set.
    trace : bool
        Record the steps of PAVA or of the active set in ``Solution.trace``.

    Returns
    -------
    Solution

    Examples
    --------
    >>> iso.solve([1, 3, 2]).x.tolist()
    [1.0, 2.5, 2.5]
    >>> iso.solve([5, 1, 9], iso.Order.tree([-1, 0, 0]), iso.Huber(1.0), upper=8).x.round(9)[2]
    np.float64(8.0)
    """
    is_bare = axis is design is penalty is constraints is solver is x0 is None
    is_plain = is_bare and trace is False and (loss is None or type(loss) is Squared)
    is_plain = is_plain and type(method) is str and method in ("auto", "pava")
    if is_plain and (fit := short.solved(y, order, weights, lower, upper, increasing)) is not None:
        return fit
    extras = {"design": design, "penalty": penalty, "constraints": constraints}
    batch = SplitBatch.of(
        y, order, loss, weights, lower, upper, axis=axis, increasing=increasing, **extras
    )
    solver = None if solver is None else as_solver(solver)
    if x0 is not None:
        x0 = per_point(as_floats(read(x0, "x0", order, axis), "x0"), "x0", batch.whole.shape)
    if (trace := as_flag(trace, "trace")) and batch.batch is not None:
        raise InputError(
            f"trace=True follows one slice, but axis={axis} gives {len(batch.problems)}."
        )
    options = Options(as_choice(method, "method", CHOICES), solver, None, trace)
    each = (options if start is None else replace(options, x0=start) for start in batch.split(x0))
    with naming(batch.problems[0].labels, batch.whole.shape):
        fits = by_slices(batch.problems, lambda problem: solved(problem, next(each)))
    warn_of_hidden_domain(batch.problems[0], fits[0].x)
    return batch.joined(fits)
