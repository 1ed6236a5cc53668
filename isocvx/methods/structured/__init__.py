"""Penalties, constraints and objectives whose structure lets them be solved natively."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from isocvx.expressions.parts import NotNative
from isocvx.kkt.certificate import Forces
from isocvx.kkt.check import NATIVE_TOL
from isocvx.kkt.search import Checked, links
from isocvx.methods.structured import graphs, lines, row
from isocvx.methods.structured.fit import Fit
from isocvx.problem.problem import Problem
from isocvx.problem.reduction import Reduction
from isocvx.results.lazy import Lazy
from isocvx.support.errors import InfeasibleError, UnboundedError
from isocvx.support.types import Floats


class Native(NamedTuple):
    """A fit that has been proved optimal. On a line, its multipliers are found on first use."""

    x: Floats
    method: str
    reduction: Reduction
    checked: Lazy[Checked]


def solve(problem: Problem, method: str) -> Native:
    """Raise NotNative if the structure does not allow it, or if the fit does not pass the check."""
    with np.errstate(all="ignore"):
        reduction = Reduction(problem)
        line = lines.Line.of(reduction) if method != "partition" else None
        if line is not None and line.can_fit():
            with suppress(*[NotNative] * line.has_other_way):
                return _proved(reduction, "pava", line.fit, line, line.obstacle)
        graph = graphs.Graph(reduction)
        if method == "pava" and not graph.is_chain and line is None:
            raise NotNative("an order, or differences, that are no chain")
        name = method if method != "auto" else "pava" if graph.is_chain else "partition"
        return _proved(reduction, name, lambda linear: graph.fit(linear, name), line, None)


def _proved(
    reduction: Reduction,
    method: str,
    solver: Callable[[Floats | None], Fit],
    line: "lines.Line | None",
    obstacle: str | None,
) -> Native:
    try:
        (x, touch), dual = row.search(reduction, solver)
    except (InfeasibleError, UnboundedError) as error:  # the conic path proves it, and words it
        raise NotNative("a problem that seems to have no optimum") from error
    forces = Forces(reduction, np.zeros(0), dual, touch)
    checked = Lazy(lambda: links.certify(x, forces, NATIVE_TOL))
    if not np.isfinite(x).all() or not ((line and line.is_optimal(x, forces)) or checked().ok):
        doubt = reduction.base.terms.doubt(x)
        raise NotNative(
            obstacle
            or "a native fit that did not pass its check" + (f" ({doubt})" if doubt else "")
        )
    return Native(x, method, reduction, checked)
