"""Find a supersolution above a fit and a subsolution below it, between which there is an
optimum."""

import numpy as np

from isocvx.kkt.certificate import Certificate, Multipliers
from isocvx.kkt.check.bounds import UP, intake_limits, is_supersolution
from isocvx.kkt.search.flows import route
from isocvx.problem.problem import Problem
from isocvx.support.types import EPS, Floats, Ints

GROWTH = 8.0


def radius(problem: Problem, best: Certificate, enough: float = 0.0) -> float | None:
    """A proved bound on the distance of a feasible fit from an optimum of a separable loss.

    No effort goes into a bound below ``enough``.
    """
    edges, flow, rounding = best.multipliers.edges, best.multipliers.flow, best.multipliers.rounding
    noise = np.maximum(rounding[edges.tails], rounding[edges.heads])
    groupings = [edges.components(flow > noise), problem.structure.blocks(best.x)]
    sizes = np.abs(best.x)  # pooled points are rounded, so their digits are worth starting from
    least = sizes.min(where=sizes > 0, initial=np.abs(problem.y).max()) or 1e-280
    first = EPS / 2 * sizes.max(where=best.multipliers.subgradient != 0, initial=least)
    distances = [_side(problem, best.x, way, groupings, enough, first) for way in (1, -1)]
    return None if np.inf in distances else max(distances) * UP


def _side(
    problem: Problem, x: Floats, way: int, groupings: list[Ints], reach: float, first: float
) -> float:
    """The pieces that flow connects need the least margin, but whole blocks give it most ways."""
    while reach < 1e300:
        candidate = x + way * reach
        if any(_holds(problem, candidate, way, piece) for piece in groupings):
            return float(np.abs(candidate - x).max())
        reach = max(GROWTH * reach, first, 1e-300)
    return np.inf


def _holds(problem: Problem, candidate: Floats, way: int, piece: Ints) -> bool:
    structure, limits = problem.structure, intake_limits(problem, candidate, way, piece)
    sizes = np.bincount(piece, np.where(np.isfinite(limits), np.abs(limits), 0.0))
    if not np.all(np.bincount(piece, limits) >= -64 * EPS * sizes):
        return False
    tight, (tails, heads, size) = structure.tight(candidate), structure.network
    if size == structure.n:
        tight &= piece[tails] == piece[heads]
    free, aim = (
        np.full(candidate.size, -way * np.inf),
        np.where(np.isfinite(limits), way * limits, 0.0),
    )
    low, high = (free, limits) if way > 0 else (-limits, free)
    edges, flow = route(structure, tight, low, aim, high)
    none = np.zeros(candidate.size)
    return is_supersolution(candidate, way, piece, limits, Multipliers(edges, flow, none, none))
