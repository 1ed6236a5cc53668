"""Turn a set of points that would do better elsewhere into a witness."""

from collections.abc import Callable

import numpy as np

from isocvx.kernels import graph
from isocvx.kkt.candidate import Candidate
from isocvx.losses.terms import pick
from isocvx.order.graphs import Network
from isocvx.results.report import Witness
from isocvx.support.display import preview
from isocvx.support.types import Bools, Floats, Ints


def reachable(network: Network, along: Bools, against: Bools, roots: Ints) -> tuple[Bools, Ints]:
    """The nodes that ``roots`` reach, and the edge by which each was reached (or -1).

    Edges marked ``along`` can be followed forward, and those marked ``against`` backward.
    """
    origins = np.r_[network.tails[along], network.heads[against]]
    targets = np.r_[network.heads[along], network.tails[against]]
    rows = np.r_[np.flatnonzero(along), np.flatnonzero(against)]
    first, arcs = graph.bucket(origins, network.size)
    sequence, arrival = graph.breadth_first(first, targets[arcs], roots, False)
    reached = np.zeros(network.size, bool)
    reached[sequence] = True
    return reached, np.append(rows[arcs], -1)[arrival]


def room_to_move(candidate: Candidate, moving: Bools, sign: int) -> float:
    """How far the points can go together before they meet another point or a bound."""
    problem, x = candidate.problem, candidate.x
    nearest = problem.structure.running_min if sign > 0 else problem.structure.running_max
    blockers = nearest(np.where(moving, sign * np.inf, x))[moving]
    bound = pick(problem.box[sign > 0], moving)
    return float(np.minimum(sign * (blockers - x[moving]), sign * (bound - x[moving])).min())


def best_step(slope: Callable[[float], float], room: float, scale: float) -> float:
    """The step in ``[0, room]`` at which a rising slope reaches zero, to about nine digits."""
    from scipy.optimize import brentq

    short, far = 0.0, min(room, scale)
    while slope(far) < 0:
        if far == room or far > 1e12 * scale:
            return far
        short, far = far, min(room, 8 * far)
    if not slope(short) < 0:
        return short
    finite = lambda step: np.nan_to_num(slope(step), nan=1e300, posinf=1e300, neginf=-1e300)  # noqa: E731
    return float(brentq(finite, short, far, xtol=1e-12 * far, rtol=1e-10, disp=False))


def move_witness(candidate: Candidate, better: Floats) -> Witness | None:
    """Describe the way from ``x`` to ``better``, if it really is better."""
    problem, change = candidate.problem, better - candidate.x
    points = np.flatnonzero(change)
    if problem.is_separable and not problem.extras:  # term by term, or the others could drown it
        before, after = (problem.terms.values(v[points], points) for v in (candidate.x, better))
        decrease = float(np.sum(before - after))
    else:
        decrease = problem.objective(candidate.x) - problem.objective(better)
    if not decrease > 0:
        return None
    rising = np.flatnonzero(change > 0)
    falling = np.flatnonzero(change < 0)
    step = float(np.abs(change).max())
    parts = [
        f"point{'s' * (rows.size > 1)} {preview(rows)} {way}"
        for rows, way in ((rising, "up"), (falling, "down"))
        if rows.size
    ]
    even = np.ptp(np.abs(change[points])) <= 1e-6 * step
    message = (
        f"Moving {' and '.join(parts)} by {'' if even else 'at most '}{step:.6g} keeps the order "
        f"and lowers the objective by {decrease:.6g}."
    )
    direction = "both" if len(parts) == 2 else "up" if rising.size else "down"
    return Witness(
        "move", message, points, None, direction, step, decrease, better.reshape(problem.shape)
    )
