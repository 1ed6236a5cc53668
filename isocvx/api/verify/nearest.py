"""Find a certified optimum, and where there are many, one near a given point."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from isocvx.expressions.parts import NotNative
from isocvx.kkt.certificate import Touching
from isocvx.kkt.check import NATIVE_TOL, check
from isocvx.kkt.check.slopes import of_terms
from isocvx.kkt.search import Checked, certify
from isocvx.losses import Chebyshev, Smooth
from isocvx.methods import Options, active_set, choose, may_be_read, partition
from isocvx.order import Order
from isocvx.order.edge_list import with_ties
from isocvx.problem.problem import Problem
from isocvx.support.errors import InfeasibleError, InputError, SolverError, UnboundedError
from isocvx.support.floats import ordinal_middle
from isocvx.support.types import Floats


def an_optimum(problem: Problem, x: Floats) -> Checked:
    """If the problem has none, or none is found, the result fails its check."""
    with suppress(UnboundedError, SolverError, InputError):
        if may_be_read(problem, "auto", Options()) and (found := _from_native(problem, x)):
            return found
        if isinstance(problem.loss, Smooth):
            start = problem.made_feasible(x)
            is_usable = np.isfinite(problem.objective(start))
            answer = active_set.run(problem, Options(x0=start if is_usable else None))
        else:
            answer = choose(problem, "auto", Options()).run(problem, Options())
        return answer.checked or certify(problem, answer.x, NATIVE_TOL)
    x = problem.made_feasible(x)
    if isinstance(problem.loss, Smooth):
        from isocvx.kkt.search import probes

        return probes.sharpened(problem, x, NATIVE_TOL)
    from isocvx.methods.conic import refine

    return refine.unrefined(problem, x, NATIVE_TOL)


def _from_native(problem: Problem, x: Floats) -> Checked | None:
    """The native fit, with the kind of certificate that the rules of ``verify`` can read."""
    from isocvx.kkt.search import faces
    from isocvx.methods import structured

    with suppress(NotNative):
        fit, _, reduction, _ = structured.solve(problem, "auto")
        if (plain := as_plain(problem)) is not None:  # there, all optima are known
            fit = nearer(plain, x, certify(plain, fit, NATIVE_TOL)).x
        is_free = reduction.base.full_weights == 0  # such points may be as good where x has them
        starts = [np.where(is_free, x, fit), fit][not is_free.any() :]
        return next((c for v in starts if (c := faces.sharpened(problem, v, NATIVE_TOL)).ok), None)
    return None


def as_plain(problem: Problem) -> Problem | None:
    """The same problem as a separable loss on an order, if it is one."""
    from isocvx.methods.structured.graphs import Graph
    from isocvx.problem.reduction import Reduction

    with suppress(NotNative, InfeasibleError), np.errstate(all="ignore"):
        if (reduction := Reduction(problem)).is_plain:
            return Graph(reduction).plain(reduction.linear)
    return None


def free_minimum(problem: Problem) -> Floats | None:
    """Where the loss is least without the order, the bounds and any extras, if that is known."""
    if problem.loss.traits.least_at_y:
        return problem.y
    if not problem.is_separable:
        return None
    free = replace(problem, order=Order.from_edges([], problem.n), lower=-np.inf, upper=np.inf)
    with suppress(InputError):
        return partition.run(free, Options()).x
    return None


def nearer(problem: Problem, x: Floats, best: Checked) -> Checked:
    """The multipliers of one optimum hold for all, and so say where the others are."""
    is_unique = problem.loss.traits.fits_mean and problem.weight_range[0] > 0
    if not best.ok or is_unique or isinstance(problem.loss, Smooth) or np.array_equal(x, best.x):
        return best
    found, support = best.certificate.multipliers, best.certificate.support
    block = problem.structure.blocks(best.x)
    # A tiny multiplier may be the rounding of its block, or the true pull of a light point.
    for noise in (1e-11 * np.bincount(block, np.abs(found.subgradient))[block], found.rounding):
        if isinstance(support, Touching):
            other = _on_the_same_face(problem, x, best, support, noise)
        else:
            other = _within_ranges(problem, x, best, noise)
        if other is best or (other and other.ok):
            return min(best, other, key=lambda checked: np.abs(checked.x - x).sum())
    return best


def _within_ranges(problem: Problem, x: Floats, best: Checked, noise: Floats) -> Checked | None:
    """Each point has a range of its own, and loaded edges stay tight."""
    found = best.certificate.multipliers
    if isinstance(problem.loss, Chebyshev):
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
    certificate = best.certificate._replace(x=other)
    verdict = check(problem, certificate, best.verdict.tol)
    return Checked(certificate, verdict) if verdict.ok else certify(problem, other, verdict.tol)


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
        near, far = best.x[rows], best.x[rows] + way * reach
        for _ in range(64 * bool(rows.size)):
            middle = ordinal_middle(near, far)
            onward = way * terms.slopes(middle, rows, -way) <= slope[rows]
            near, far = np.where(onward, middle, near), np.where(onward, far, middle)
        ends.append(best.x.copy())
        ends[-1][rows] = near
    return ends[0], ends[1]


def _on_the_same_face(
    problem: Problem, x: Floats, best: Checked, support: Touching, noise: Floats
) -> Checked | None:
    """Newton's method from ``x`` does not move along directions in which nothing changes."""
    from isocvx.kkt.search import faces, system

    if best.unread:
        return None
    found, structure = best.certificate.multipliers, problem.structure
    equations = system.System(problem, support.program)
    piece = found.edges.components(found.flow > noise[found.edges.tails])
    piece, (tails, heads, _) = structure.with_helpers(piece), structure.network
    held = np.where((found.lower > noise) | (found.upper > noise), best.x, np.nan)
    active = equations.holding(structure.tight(best.x) & (piece[tails] == piece[heads]), held)
    duals = support.point.duals
    active[1 : duals.size] = ((duals != 0) | support.program.is_equality)[1:]
    start = equations.extended(support.point, problem.made_feasible(x))
    own = faces.near_rows(equations, start, 1e-7 * np.abs(x))
    tol = max(best.verdict.worst, 1e-14)  # so that it is no mere step on the way to the same one
    found_from = (faces.settle(equations, start, rows, tol, 6) for rows in (active, own))
    other = min(filter(None, found_from), key=lambda c: np.abs(c.x - x).sum(), default=None)
    if other and problem.statement.remainder.names:
        from isocvx.methods.conic.remainder import breach

        return other if breach(problem, other.x) == 0 else None
    return other
