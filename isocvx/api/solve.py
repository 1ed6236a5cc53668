"""The main entry point."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from isocvx.api.assemble import assemble, assemble_native, with_holes_settled
from isocvx.api.domains import warn_of_hidden_domain
from isocvx.api.lines import joined_solution
from isocvx.expressions.parts import NotNative
from isocvx.kernels.pava import fit_plain
from isocvx.losses import Loss
from isocvx.methods import Answer, Options, choose, may_be_read
from isocvx.methods.conic.solvers import as_solver
from isocvx.methods.pava import TILED_FROM
from isocvx.order import Order
from isocvx.problem.describe import describe, describe_lines, read
from isocvx.problem.problem import Problem
from isocvx.results.solution import Solution
from isocvx.support.errors import InputError
from isocvx.support.inputs import as_flag, as_floats, per_point
from isocvx.support.labels import naming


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
    """Minimize a convex loss subject to ``x[i] <= x[j]`` for every edge of an order.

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
        Zero or positive, one per point. A weightless point still passes the order on.
    lower, upper : float or array_like, optional
        Bounds on ``x``: one for all points, or one each.
    increasing : bool, optional
        The direction of the default chain. It cannot go with ``order``.
    method : {"auto", "pava", "partition", "active_set", "cvxpy"}
        ``"auto"`` takes the fastest that can do the job.
    solver : str, optional
        A CVXPY solver, such as ``"OSQP"``, ``"ECOS"`` or ``"CLARABEL"``.
    axis : int, optional
        Fit every line of ``y`` along this axis by itself, all in one call. The objectives add up.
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
    if order is loss is weights is lower is upper is increasing is solver is axis is x0 is None:
        is_bare = design is penalty is constraints is None and method == "auto" and trace is False
        if is_bare and (fit := _plain_fit(y)) is not None:
            return fit
    extras = {"design": design, "penalty": penalty, "constraints": constraints}
    lines = describe_lines(
        y, order, loss, weights, lower, upper, axis=axis, increasing=increasing, **extras
    )
    options = Options(
        solver=None if solver is None else as_solver(solver),
        x0=None
        if x0 is None
        else per_point(as_floats(read(x0, "x0", order, axis), "x0"), "x0", lines.whole.shape),
        trace=as_flag(trace, "trace"),
    )
    if trace and lines.batch is not None:
        raise InputError(
            f"trace=True follows one line, but axis={axis} gives {len(lines.problems)}."
        )
    starts = zip(lines.problems, lines.split(options.x0), strict=True)
    with naming(lines.problems[0].labels, lines.whole.shape):
        fits = [solve_problem(line, method, replace(options, x0=x)) for line, x in starts]
    warn_of_hidden_domain(lines.problems[0], fits[0].x)
    return joined_solution(lines, fits)


def _plain_fit(y: Any) -> Solution | None:
    """With every default, a short fit takes less than describing its problem. So that can wait."""
    if type(y) is list and all(type(item) is float for item in y):
        y = np.array(y)
    if type(y) is not np.ndarray or y.ndim != 1 or not 0 < y.size < TILED_FROM:
        return None
    if y.dtype.kind not in "iuf":
        return None
    if not fit_plain(np.ascontiguousarray(y, float), both := np.empty((2, y.size))):
        return None
    x = both[0]
    return Solution.later(
        x, lambda: assemble(describe(both[1]), Answer(x), "pava", is_detached=True).record
    )


def solve_problem(
    problem: Problem, method: str = "auto", options: Options | None = None, is_quiet: bool = False
) -> Solution:
    options, obstacle = options or Options(), None
    if may_be_read(problem, method, options):
        from isocvx.methods import structured  # it loads SciPy

        try:
            return assemble_native(structured.solve(problem.detached(), method))
        except NotNative as error:
            obstacle = str(error)
    chosen = choose(problem, method, options, obstacle)
    if problem.n == 0:
        return assemble(
            problem, Answer(np.zeros(0), trace=() if options.trace else None), chosen.name
        )
    answer = with_holes_settled(problem, chosen.run(problem, options))
    fit = assemble(problem, answer, chosen.name, is_quiet=is_quiet)
    return Solution(replace(fit.record, obstacle=obstacle)) if obstacle else fit
