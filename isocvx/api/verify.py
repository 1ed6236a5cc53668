"""Check a solution from any source."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from isocvx.api.lines import joined_report
from isocvx.kernels.graph import bucket
from isocvx.kkt import Multipliers
from isocvx.kkt.candidate import Candidate
from isocvx.kkt.check import TOL, certify_candidate, conditions_at
from isocvx.losses import Loss
from isocvx.order import Order
from isocvx.order.graphs import Network
from isocvx.order.parsing import edge_list
from isocvx.problem.describe import describe_lines
from isocvx.problem.lines import Lines
from isocvx.problem.problem import Problem
from isocvx.results.report import KKTReport
from isocvx.results.solution import Solution
from isocvx.support.errors import InputError
from isocvx.support.inputs import as_floats, as_fraction, is_vector, per_point
from isocvx.support.types import EPS, Floats, Ints


def verify(
    x: Any,
    y: Any,
    order: Order | None = None,
    loss: Loss | None = None,
    *,
    weights: Any = None,
    lower: Any = None,
    upper: Any = None,
    multipliers: Any = None,
    tol: float = TOL,
    edges: Any = None,
    lower_multipliers: Any = None,
    upper_multipliers: Any = None,
    axis: int | None = None,
    design: Any = None,
    penalty: Callable[..., Any] | None = None,
    constraints: Callable[..., Any] | None = None,
) -> KKTReport:
    """Check the KKT conditions at ``x``, and say what is wrong if they fail.

    The problem is stated as in :func:`solve`.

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
    tol : float
        How far ``x`` may be off, relative to the spread of the data. Where the loss is smooth, it
        may be up to 30 times as far, if that costs under a thousandth of ``tol`` in the loss.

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
    x, tol = as_floats(x, "x"), as_fraction(tol, "tol")
    if y is None and order is None:
        order = Order.chain(x.size)
    extras = {"design": design, "penalty": penalty, "constraints": constraints}
    lines = describe_lines(y, order, loss, weights, lower, upper, axis=axis, **extras)
    problem = lines.whole
    x = per_point(x, "x", problem.shape)
    claim = _Claim.of(problem, multipliers, edges, lower_multipliers, upper_multipliers)
    check = partial(_check, tol=tol, precision=2.0**-23 if is_single else 4 * EPS)
    claims = [None] * len(lines.problems) if claim is None else claim.by_line(lines)
    return joined_report(lines, list(map(check, lines.problems, lines.split(x), claims)))


class _Claim(NamedTuple):
    """The multipliers that the caller gave. Those of the bounds may be missing."""

    edges: Ints
    flow: Floats
    lower: Floats | None
    upper: Floats | None

    @classmethod
    def of(
        cls, problem: Problem, multipliers: Any, edges: Any, lower: Any, upper: Any
    ) -> "_Claim | None":
        bounds = {"lower_multipliers": lower, "upper_multipliers": upper}
        if multipliers is None:
            for name, value in (bounds | {"edges": edges}).items():
                if value is not None:
                    raise InputError(f"{name} is given, but multipliers is None.")
            return None
        pairs = problem.order.edges if edges is None else _as_relations(edges, problem.order)
        flow = as_floats(multipliers, "multipliers")
        if not is_vector(flow) or flow.size != len(pairs):
            raise InputError(
                f"multipliers has shape {flow.shape}, but there are {len(pairs)} "
                "edges. Give one for "
                "each row of order.edges, or give edges= too, or leave multipliers out."
            )
        lower, upper = (
            None if value is None else per_point(as_floats(value, name), name, problem.shape)
            for name, value in bounds.items()
        )
        return cls(pairs, flow.ravel().copy(), lower, upper)

    def by_line(self, lines: Lines) -> list[Any]:
        if lines.batch is None:
            return [self]
        line, place = map(lines.batch.put, np.indices((lines.batch.count, lines.batch.single.n)))
        first, rows = bucket(line[self.edges[:, 0]], lines.batch.count)
        parts = zip(
            np.split(rows, first[1:-1]),
            lines.split(self.lower),
            lines.split(self.upper),
            strict=True,
        )
        return [_Claim(place[self.edges[own]], self.flow[own], *bounds) for own, *bounds in parts]


def _as_relations(edges: Any, order: Order) -> Ints:
    pairs, plane = edge_list(edges, order.n).edges, order.structure.plane
    if plane is None:
        holds = np.isin(pairs @ [order.n, 1], order.edges @ [order.n, 1])
    else:
        below, above = plane.node_of[pairs.T]
        holds = (below <= above) & (plane.height[below] <= plane.height[above])
    if not holds.all():
        k = int(np.argmin(holds))
        raise InputError(f"edges[{k}] is {pairs[k].tolist()}, which is no edge of {order}.")
    return pairs


def _check(
    problem: Problem, x: Floats, claim: _Claim | None, tol: float, precision: float
) -> KKTReport:
    # Other tools stop when the objective stops falling, which leaves x less accurate. This much
    # error in x costs a smooth loss at most a thousandth of tol.
    leeway = min(30 * tol, (tol / 1000) ** 0.5)
    with np.errstate(all="ignore"):
        candidate = Candidate(problem, x, tol, leeway, precision)
        given = None if claim is None or problem.n == 0 else _completed(candidate, claim)
    return certify_candidate(candidate, given).report


def _completed(candidate: Candidate, claim: _Claim) -> Multipliers:
    """The given multipliers, with the best choice for those that were left out."""
    edges, conditions = Network.of(claim.edges, candidate.x.size), conditions_at(candidate)
    lower, upper = conditions.bound_multipliers(edges.intake(claim.flow))
    return Multipliers(
        edges,
        claim.flow,
        lower if claim.lower is None else claim.lower,
        upper if claim.upper is None else claim.upper,
        conditions.find_multipliers().duals if candidate.problem.extras else {},
    )
