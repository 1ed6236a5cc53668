"""Say in a sentence what is wrong, and where. No verdict rests on this."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from isocvx.kkt.check.findings import Finding, peak
from isocvx.pipeline.verification.limits import Limits
from isocvx.pipeline.verification.supplied import Of
from isocvx.results.report import Witness
from isocvx.support.display import preview
from isocvx.support.types import Bools, Floats, Ints

USUAL = (-1, 2, 0.5)  # factors of duals: the other sign, and a loss with or without a half
MOST_NAMED = 4  # constraints in one message


def _named(points: Ints) -> str:
    return f"point{'s' * (points.size > 1)} {preview(points)}"


def of_constraint(statement: Any, residuals: Floats, kind: str, words: str, values: Any) -> Finding:
    """For the worst row of any constraint. ``words`` takes its name, its value and its place."""
    program, spans, is_named = statement.program, statement.spans, np.zeros(residuals.size, bool)
    for rows in spans.values():
        is_named[rows] = True
    k, size = peak(np.where(is_named, residuals, 0.0))
    if not size:
        return Finding()
    label, rows = next((label, v) for label, v in spans.items() if v.start <= k < v.stop)
    own = rows if label in statement.unsolved else [k]
    held = abs(program.linear[own]) + program.weights[own] @ abs(program.numerators)
    points = np.flatnonzero(held.sum(axis=0)[1 : statement.n + 1])
    place = f" at {_named(points)}" if rows.stop - rows.start > 1 and points.size else ""
    return Finding(
        size, Witness(kind, words.format(label, values[k], place), points, constraint=label)
    )


def move(limits: Limits, x: Floats, optimum: Floats, is_wrong: Bools) -> Witness | None:
    """A better fit. Under a separable loss, raising some points or lowering some will do, and the
    errors of the points that are not wrong stay as they are."""
    problem, errors, trials = limits.objective, np.abs(x - optimum), [optimum]
    is_wrong = is_wrong if is_wrong.any() else errors > 0
    if problem.is_separable and problem.loss.traits.convex and not limits.is_coupled:
        is_small = errors < errors.min(where=is_wrong, initial=np.inf) / 2
        kept, is_wrong = errors.max(where=is_small, initial=0.0), errors > 0
        trials = [np.minimum(x, optimum + kept), np.maximum(x, optimum - kept)]
    before = problem.costs(x)
    falls = [np.sum((before - after)[before != after]) for after in map(problem.costs, trials)]
    decrease, better = float(max(falls)), trials[int(np.argmax(falls))]
    if not decrease > 0:
        return None
    change = (better - x) * is_wrong
    points, step = np.flatnonzero(change), float(np.abs(change).max())
    sides = {"up": np.flatnonzero(change > 0), "down": np.flatnonzero(change < 0)}
    parts = {way: f"{_named(rows)} {way}" for way, rows in sides.items() if rows.size}
    most = "" if np.ptp(np.abs(change[points])) <= 1e-6 * step else "at most "
    rest = ", and the others within the tolerance," if np.any((better != x) & ~is_wrong) else ""
    kept_rules = "order" if problem.structure.network.tails.size else "constraints"
    message = (
        f"Moving {' and '.join(parts.values())} by {most}{step:.6g}{rest} keeps the {kept_rules} "
        f"and lowers the objective by {decrease:.6g}."
    )
    way = next(iter(parts)) if len(parts) == 1 else "both"
    return Witness(
        "move", message, points, None, way, step, decrease, better.reshape(problem.shape)
    )


def with_factors(
    witness: Witness,
    given: Mapping[Any, Any],
    ours: Mapping[Any, Any],
    passes: Callable[[Any], bool],
) -> Witness:
    """With the factors that mend the given duals, as they do under another tool's convention.

    Both have a flat vector for each constraint. Ours suggest its factor. But duals need not be
    unique, so the usual factors are tried as well.
    """
    loaded = {name: own for name, own in given.items() if np.any(own != 0)}
    fitted = {k: ours[k] @ v / (v @ v) for k, v in loaded.items() if len(ours.get(k, ())) == v.size}
    fitted = {name: v for name, v in fitted.items() if min(abs(v - 1), abs(v)) > 1e-3}
    trials = filter(None, [fitted, *(dict.fromkeys(loaded, factor) for factor in USUAL)])
    message, constraint = witness.message, witness.constraint
    for name, factor in list(next(filter(passes, trials), {}).items())[:MOST_NAMED]:
        label = name.value if isinstance(name, Of) else f"constraints[{name!r}]"
        constraint = constraint or (None if isinstance(name, Of) else label)
        message += f" The duals of {label} are {1 / float(factor):.4g} times valid ones;"
        message += f" multiply them by {float(factor):.4g}."
    return replace(witness, message=message, constraint=constraint)
