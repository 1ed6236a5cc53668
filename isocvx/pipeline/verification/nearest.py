"""Find a certified optimum. Where there are many, find the least and the nearest to a point.

Under a loss that is not convex, the stationary point below that point stands in for the nearest.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

from isocvx.kkt.certificate import Certificate, CouplingDuals, ProgramDuals
from isocvx.kkt.check import NATIVE_TOL, Checked, check
from isocvx.kkt.check.constants import DIGITS, UNDERFLOW
from isocvx.kkt.check.coupling import slope_and_change
from isocvx.kkt.check.slopes import of_terms
from isocvx.kkt.search import certify, coupling, probes
from isocvx.methods import Options
from isocvx.methods.levels.descent import descend
from isocvx.methods.result import Result
from isocvx.order.edge_list import with_ties
from isocvx.pipeline import dispatch
from isocvx.pipeline.verification.limits import DRIFT, NOISE
from isocvx.problem.problem import Problem
from isocvx.support.errors import (
    InfeasibleError,
    InputError,
    NotNative,
    SolverError,
    UnboundedError,
)
from isocvx.support.floats import bisect
from isocvx.support.types import Floats


class Optima(NamedTuple):
    result: Result | None  # what solve gives, if that is certified
    nearest: Checked  # to x; if none is certified, it is x itself, and fails
    least: Floats  # it owes nothing to x: under a model the one nearest to zero, and else our fit
    noise: float  # the share of that which may be a solver's error
    refusal: str | None  # why there is none, if that is certain


def optima(problem: Problem, x: Floats) -> Optima:
    start, origin = problem.made_feasible(x), problem.made_feasible(np.zeros(x.size))
    result, refusal = _solved(problem, None)
    if not problem.loss.traits.convex:
        best = descend(problem, start, DIGITS * np.abs(start), settles=False)
        return Optima(result, best, best.x, NOISE, refusal)
    if not result and _is_plain_black_box(problem) and np.isfinite(problem.objective(start)):
        result = _solved(problem, start)[0]
    first = result.checked() if result else as_it_is(problem, start)
    best = first if refusal else nearer(problem, x, first)
    if not (best.ok and (first.problem.is_general or first.problem.coupling)):
        return Optima(result, best, first.x if best.ok else origin, NOISE, refusal)
    least = nearer(problem, origin, first if first.ok else best).x
    has_drift = np.abs(least - first.x).max() > NOISE * np.abs(least).max()
    return Optima(result, best, least, DRIFT if has_drift else NOISE, refusal)


def _is_plain_black_box(problem: Problem) -> bool:
    return problem.loss.traits.black_box and problem.is_plain


def _solved(problem: Problem, start: Floats | None) -> tuple[Result | None, str | None]:
    try:
        result = dispatch.solve(problem, Options(x0=start))
    except InfeasibleError:
        return None, "There is no optimum: the problem is infeasible."
    except UnboundedError:
        return None, "There is no optimum: the problem is unbounded."
    except (SolverError, InputError):
        if not problem.loss.traits.convex:  # nothing else could tell whether there is a better fit
            raise
        return None, None
    return result if result.checked().ok else None, None


def as_it_is(problem: Problem, x: Floats) -> Checked:
    if _is_plain_black_box(problem):
        return probes.sharpened(problem, x, NATIVE_TOL)
    from isocvx.kkt.search import faces

    return faces.unrefined(problem, x)


def nearer(problem: Problem, x: Floats, best: Checked) -> Checked:
    """The nearest to ``x`` of the optima that can be found. ``best`` may be on a restatement."""
    own = best.problem
    if best.ok and (_is_plain_black_box(own) or np.array_equal(x, best.x) or _is_unique(best)):
        return best
    if problem.design and problem.design.basis.doubt:
        return best
    for other in _other_optima(problem, x, best):
        if other and other.ok and (not best.ok or norm(other.x - x) < norm(best.x - x)):
            best = other
        if best.ok and np.all(np.abs(best.x - x) <= 1e-12 * np.abs(x).max()):
            break
    return best


def _is_unique(best: Checked) -> bool:
    """Between two optima, each term is linear and each loaded edge stays tight. So a term that is
    curved on both sides holds all the points that such edges connect to its own."""
    problem, traits = best.problem, best.problem.loss.traits
    has_means = traits.squares or (traits.fits_mean and not problem.coupling)
    if has_means and problem.weight_range[0] > 0:
        return True
    if not (problem.is_separable and (problem.is_general or problem.coupling)):
        return False
    found, noise = best.certificate.multipliers, np.maximum(*_noises(best))
    tails, heads, _ = found.edges
    piece = found.edges.components(found.flow > np.maximum(noise[tails], noise[heads]))
    slope, change = slope_and_change(problem.terms, best.x, 0.0)
    rounding = NOISE * np.bincount(piece, slope + np.abs(found.subgradient))[piece]
    return bool(np.bincount(piece, change > rounding + UNDERFLOW)[piece].all())


def _other_optima(problem: Problem, x: Floats, best: Checked) -> Iterator[Checked | None]:
    """The multipliers of one optimum hold for all, and so say where the others are."""
    own, support = best.problem, best.certificate.subgradient
    if not own.is_general and (own.coupling is None or own.coupling.is_separable):
        if best.ok:
            plain = replace(best, problem=own.separable_part)
            found = (_within_ranges(plain.problem, x, plain, noise) for noise in _noises(best))
            other = next((c for c in found if c.ok), best)
            if own.coupling and other is not plain:
                other = coupling.certify(own, other.x, CouplingDuals(), NATIVE_TOL)
            yield other
        return
    from isocvx.kkt.search import faces
    from isocvx.methods import support_reduction

    start = own.made_feasible(x)
    if isinstance(support, CouplingDuals):
        yield coupling.certify(own, start, replace(support, residual=None), NATIVE_TOL)
        if support_reduction.can_take(own):
            with suppress(NotNative):
                for fit, duals in support_reduction.fits(own, start):
                    yield coupling.certify(own, fit, duals, NATIVE_TOL)
                    break
        best = faces.sharpened(problem, best.x)
    if best.ok:
        on_its_face = (_on_the_same_face(problem, x, best, noise) for noise in _noises(best))
        yield next(filter(None, on_its_face), None)
    yield faces.sharpened(problem, start)


def _noises(best: Checked) -> tuple[Floats, Floats]:
    """A tiny multiplier may be the rounding of its block, or the true slope of a light point."""
    found, block = best.certificate.multipliers, best.problem.structure.blocks(best.x)
    return 1e-11 * np.bincount(block, np.abs(found.subgradient))[block], found.rounding


def _within_ranges(problem: Problem, x: Floats, best: Checked, noise: Floats) -> Checked:
    """Each point has a range of its own, and loaded edges stay tight."""
    found = best.certificate.multipliers
    if problem.loss.traits.minimax:
        w = problem.full_weights
        give = np.where(w > 0, problem.objective(best.x) / w, np.inf)
        low, high = np.minimum(problem.y - give, best.x), np.maximum(problem.y + give, best.x)
    else:
        low, high = _flat_ranges(problem, x, best, noise)
    low = np.where(found.upper > noise, best.x, np.maximum(low, problem.box[0]))
    high = np.where(found.lower > noise, best.x, np.minimum(high, problem.box[1]))
    if np.array_equal(low, high):
        return best
    tails, heads, _ = found.edges
    loaded = found.flow > np.maximum(noise[tails], noise[heads])
    order = with_ties(problem.structure, np.column_stack([tails[loaded], heads[loaded]]))
    floor, ceiling = order.running_max(low), order.running_min(high)
    wanted = np.clip(x, floor, ceiling)
    below, above = order.running_max(wanted), order.running_min(wanted)
    other = np.clip(np.where(below == above, below, below / 2 + above / 2), floor, ceiling)
    checked = check(problem, Certificate(other, found), best.verdict.tol)
    return checked if checked.ok else certify(problem, other, best.verdict.tol)


def _flat_ranges(
    problem: Problem, x: Floats, best: Checked, noise: Floats
) -> tuple[Floats, Floats]:
    """How far each term keeps the slope that the multipliers ask of it, within the reach of x."""
    terms, found = problem.terms, best.certificate.multipliers
    here, reach = of_terms(problem, best.x), 2 * np.abs(x - best.x).max()
    ends = []
    for way, edge in ((-1, here.low), (1, here.high)):
        # A slope that is not where the multipliers put it is a kink; one that grows, a curve.
        limit = way * found.subgradient + noise + 1e-13 * np.abs(edge)
        start = best.x + way * 64 * np.spacing(np.abs(best.x))
        slope = way * terms.slopes(start, side=way)
        rows = np.flatnonzero(slope <= limit)
        ends.append(best.x.copy())
        ends[-1][rows] = bisect(
            lambda at, k=rows, s=slope, way=way: way * terms.slopes(at, k, -way) <= s[k],  # type: ignore[misc]
            best.x[rows],
            best.x[rows] + way * reach,
        )[0]
    return ends[0], ends[1]


def _on_the_same_face(problem: Problem, x: Floats, best: Checked, noise: Floats) -> Checked | None:
    """Newton's method from ``x`` does not move along directions in which nothing changes."""
    from isocvx.kkt.search import faces, system

    assert isinstance(support := best.certificate.subgradient, ProgramDuals)
    found, structure = best.certificate.multipliers, problem.structure
    equations = system.System(problem, problem.statement.program)
    piece = found.edges.components(found.flow > noise[found.edges.tails])
    piece, (tails, heads, _) = structure.with_auxiliaries(piece), structure.network
    at_bounds = np.where((found.lower > noise) | (found.upper > noise), best.x, np.nan)
    active = equations.holding(structure.tight(best.x) & (piece[tails] == piece[heads]), at_bounds)
    duals = support.point.duals
    active[1 : duals.size] = ((duals != 0) | problem.statement.program.is_equality)[1:]
    start = equations.extended(support.point, problem.made_feasible(x))
    own = equations.near_rows(start, 1e-7 * np.abs(x))
    guesses = [active] if np.array_equal(active, own) else [active, own]
    found_from = (faces.nearest(equations, faces.Iterate(start, rows)) for rows in guesses)
    return min(filter(None, found_from), key=lambda c: norm(c.x - x), default=None)
