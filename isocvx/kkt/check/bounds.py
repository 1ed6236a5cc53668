"""True bounds on the distance from an optimum, and on the objective's excess over it."""

import numpy as np

from isocvx.kkt.certificate import Certificate, Multipliers
from isocvx.problem.problem import Problem
from isocvx.support.types import EPS, Floats, Ints

MAX_GLS = 2_000
UP = 1 + 2.0**-30  # covers the rounding of a bound's own sums and products


def intake_limits(problem: Problem, candidate: Floats, way: int, piece: Ints) -> Floats:
    """The most that ``way * intake`` may be at each point, for the candidate to be a
    supersolution (``way`` 1) or a subsolution (-1). ``piece`` labels the sets within which flow may
    move.

    A flow is rounded at each point that it passes, so the slopes give up that much. Where a whole
    piece is linear there is nothing to give, and a tie to rounding counts as a tie.
    """
    terms, (tails, heads, _) = problem.terms, problem.structure.network
    plain, limit = (
        way * terms.slopes(candidate, side=way),
        way * terms.slope_bounds(candidate, way, -way),
    )
    beyond = candidate + way * (
        1e-9 * np.abs(candidate - problem.y) + 4 * np.spacing(np.abs(candidate))
    )
    is_linear = terms.has_true_flats & (way * terms.slopes(beyond, side=way) == plain)
    is_curved = np.bincount(piece, ~is_linear & (problem.full_weights > 0)) > 0
    degree = np.bincount(np.r_[tails, heads], minlength=candidate.size)[: candidate.size]
    loss = 2 * EPS * np.bincount(piece, 4 + degree)
    limit = np.where(is_curved[piece], limit - loss[piece] * np.abs(limit), plain)
    if not np.all(terms.has_true_flats):  # then a slope of zero may have underflowed
        limit = np.where(terms.has_true_flats | (problem.full_weights == 0), limit, limit - 1e-300)
    return np.where(way * (candidate - problem.box[way > 0]) >= 0, np.inf, limit)


def is_supersolution(
    candidate: Floats, way: int, piece: Ints, limits: Floats, flows: Multipliers
) -> bool:
    """Whether a flow within the pieces, on edges that are tight at the candidate, meets the
    limits."""
    tails, heads, _ = flows.edges.only(flows.flow != 0)
    return bool(
        np.all(flows.flow >= 0)
        and np.all((candidate[tails] == candidate[heads]) & (piece[tails] == piece[heads]))
        and np.all(way * flows.subgradient - flows.rounding <= limits)
    )


def separable_gap(problem: Problem, x: Floats, best: Certificate, radius: float) -> float:
    """From ``x`` to ``best.x`` by slopes, which do not cancel as values would; then on to an
    optimum within ``radius``, by the imbalance at ``best.x``."""
    terms, total, step = problem.terms, best.multipliers.subgradient, x - best.x
    middle, rise = best.x + step / 2, 0.0
    for start, end in ((best.x, middle), (middle, x)) if step.any() else ():
        for way in (1, -1):  # by convexity, the slope on arrival is the steepest on the way
            moved = way * (end - start) > 0
            parts = ((end - start) * terms.slope_bounds(end, -way, way))[moved]
            rise += parts.sum() + 64 * EPS * np.abs(parts).sum()
    for way in (1, -1):
        slopes = terms.slope_bounds(best.x, way, -way)
        imbalance = way * (total - slopes) + 8 * EPS * np.abs(slopes) + best.multipliers.rounding
        slack = np.minimum(radius, way * (problem.box[way > 0] - best.x))
        rise += np.sum((np.maximum(imbalance, 0) * slack)[slack > 0])
    return float(rise) * UP


def with_y_rounding(
    problem: Problem, x: Floats, radius: float, away: float, gap: float | None
) -> tuple[float, float | None]:
    """Moving each term by a rounding moves the optimum by at most that, and tilts the objective."""
    shift, slopes = problem.y_rounding, problem.terms.slopes
    tilt = (
        np.sum(slopes(x + shift) - slopes(x - shift, side=-1)) + 4 * EPS * np.abs(slopes(x)).sum()
    )
    return radius + shift, None if gap is None else gap + float(tilt) * (radius + away + shift) * UP


def gls_bounds(problem: Problem, x: Floats, best: Certificate) -> tuple[float, float] | None:
    """The distance of ``best.x`` and the gap of ``x``, from the least curvature, if it is known."""
    if problem.n > MAX_GLS:
        return None
    matrix = problem.loss.matrix
    matrix = matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
    curvatures, share = np.linalg.eigvalsh(matrix), 4 * (problem.n + 2) * EPS
    least = curvatures[0] - share * curvatures[-1]
    if not least > 0:
        return None
    noise = share * np.abs(matrix) @ (np.abs(x - problem.y) + np.abs(best.x - problem.y))
    here, there, step = problem.gradient(x), problem.gradient(best.x), x - best.x
    imbalance = np.abs(there - best.multipliers.subgradient) + noise + best.multipliers.rounding
    radius = float(np.linalg.norm(imbalance) / (2 * least))
    rise = (here + there) / 2 @ step + 2 * noise @ np.abs(step)
    return radius * UP, float(rise + least * radius**2) * UP


def minimax_gap(problem: Problem, x: Floats, best: Certificate) -> float:
    """For every feasible point, ``total @ (point - best.x) >= 0``. The rest is Hölder's bound."""
    total, w = best.multipliers.subgradient, problem.full_weights
    loaded = np.flatnonzero(total * w)
    mass, parts = np.sum(np.abs(total[loaded]) / w[loaded]), total * (best.x - problem.y)
    floor = (parts[loaded].sum() - 8 * EPS * np.abs(parts).sum()) / mass if mass else 0.0
    return float(problem.objective(x) * (1 + 8 * EPS) - max(floor, 0.0) * (1 - 8 * EPS)) * UP
