"""The subgradients of what a reduction leaves over: links, a linear row, and a coupling."""

from typing import TYPE_CHECKING, Any

import numpy as np

from isocvx.kkt.certificate import Forces, flow_rounding
from isocvx.kkt.check.findings import Finding, found, peak
from isocvx.order.graphs import Network
from isocvx.support.types import EPS, Floats

if TYPE_CHECKING:
    from isocvx.problem.reduction import Reduction

BLUR = 16 * EPS  # the share of a link's two ends that may be rounding


def flow_ranges(reduction: "Reduction", x: Floats) -> tuple[Floats, Floats]:
    """The least and the greatest multiplier of each link. A broken constraint has infinite ones."""
    tails, heads, step, price, is_spring = reduction.table
    short, blur = step - (x[heads] - x[tails]), BLUR * np.abs(x[heads]) + BLUR * np.abs(x[tails])
    blur = blur * ((step != 0) | (price < np.inf))  # an edge of an order is held exactly
    low = np.where(is_spring, 2 * price * (short - blur), np.where(short > blur, price, 0.0))
    return low, np.where(
        is_spring, 2 * price * (short + blur), np.where(short >= -blur, price, 0.0)
    )


def smooth_force(x: Floats, forces: Forces) -> tuple[Any, Any, Finding]:
    """The gradient of the linear term, the row and the coupling; its rounding; and any fault."""
    reduction, dual, touch = forces.reduction, forces.row_dual, forces.touch
    force: Any = 0.0 if reduction.linear is None else reduction.linear
    play, fault = 16 * EPS * np.abs(force), Finding()
    if (row := reduction.row) is not None:
        force, play = (
            force + dual * row.coefficients,
            play + 16 * EPS * abs(dual) * np.abs(row.coefficients),
        )
        parts = row.coefficients * x
        excess, room = parts.sum() - row.value, 64 * EPS * (np.abs(parts).sum() + abs(row.value))
        is_held = row.is_equality or dual != 0
        if not (abs(excess) if is_held else excess) <= room or not (row.is_equality or dual >= 0):
            fault = found(np.inf, "constraint", f"constraints[{row.source.name!r}] is not met.")
    if reduction.coupling is not None and touch is not None:
        matrix, center, _ = reduction.coupling
        size = np.abs(x) + np.abs(center)
        force = force + 2 * (matrix @ touch)
        play = play + 128 * EPS * (abs(matrix) @ (np.abs(touch) + EPS * size))
        if peak(np.abs(touch - (x - center)) - 2 * BLUR * size)[1]:
            fault = found(np.inf, "multipliers", "The gradient is taken too far from x.")
    return force, play, fault


def link_force(x: Floats, forces: Forces) -> tuple[Floats, Floats, Finding]:
    """The same for the links."""
    (low, high), flow = flow_ranges(forces.reduction, x), forces.flow
    network = Network(*forces.reduction.table[:2], x.size)
    is_right = np.all((low <= flow) & (flow <= high) & np.isfinite(flow))
    fault = found(np.inf, "constraint", "x breaks a constraint, or a dual does not suit its step.")
    return -network.intake(flow), flow_rounding(network, flow), Finding() if is_right else fault
