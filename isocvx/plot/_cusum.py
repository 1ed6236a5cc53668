"""The cumulative sum diagram."""

from typing import Any

import numpy as np

from isocvx.api.solve import solve
from isocvx.plot import _canvas
from isocvx.plot._canvas import ACCENT, DATA, FIT, MUTED, Axes
from isocvx.results.solution import Solution
from isocvx.support.errors import InputError
from isocvx.support.inputs import is_vector
from isocvx.support.types import Floats


def cusum(y: Any, weights: Any = None, ax: Axes = None) -> Axes:
    """The cumulative sum diagram and its greatest convex minorant.

    The mean is taken off first, so that the gaps show. The minorant's slopes are the least-squares
    fit less that mean, and each gap is half a multiplier. ``y`` may also be a
    :class:`~isocvx.Solution` on a chain, whose data and weights are then used.
    """
    if isinstance(y, Solution):
        y, weights = _along_chain(y)
    fit, ax = solve(y, weights=weights), _canvas.axes(ax)
    assert fit.y is not None
    w = np.ones(fit.x.size) if fit.weights is None else fit.weights
    shown = _canvas.sample(w.size + 1)
    mean = float(np.average(fit.x, weights=w)) if w.size else 0.0
    steps = w, w * np.nan_to_num(fit.y - mean), w * (fit.x - mean)
    across, diagram, minorant = (np.r_[0, np.cumsum(v)][shown] for v in steps)
    ax.plot(
        across,
        diagram,
        color=DATA,
        marker="o" * (w.size <= 60),
        mfc="white",
        label="cumulative sum",
    )
    ax.plot(across, minorant, color=FIT, lw=2, label="greatest convex minorant")
    if w.size <= 200:
        ax.vlines(across, minorant, diagram, color=ACCENT, lw=1, label="multiplier / 2")
    ax.fill_between(across, minorant, diagram, color=MUTED, alpha=0.35, lw=0)
    ax.legend(loc="best" if w.size <= 1000 else "upper center", frameon=False)
    return _canvas.tidy(
        ax, "cumulative weight", f"cumulative weighted (y − {_canvas.number(mean)})"
    )


def _along_chain(fit: Solution) -> tuple[Floats, Floats | None]:
    chain = fit.order.structure.chain
    if (
        chain is None
        or chain.tied is not None
        or not (isinstance(fit.y, np.ndarray) and is_vector(fit.y))
    ):
        raise InputError(
            f"y is a solution on {fit.order}; cusum needs data on a chain without ties."
        )
    return chain.take(fit.y.ravel()), None if fit.weights is None else chain.take(
        fit.weights.ravel()
    )
