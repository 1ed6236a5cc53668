"""Every applicable method side by side."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from isocvx.kkt.check import TOL
from isocvx.losses import Loss
from isocvx.methods import METHODS, Options
from isocvx.methods.conic.solvers import SOLVERS
from isocvx.order import Order
from isocvx.pipeline import dispatch
from isocvx.pipeline.assembly import assemble, with_its_fault_named
from isocvx.pipeline.verification.judgement import judge
from isocvx.pipeline.verification.limits import Limits
from isocvx.problem.problem import Problem
from isocvx.procedures.batch import SplitBatch
from isocvx.results.solution import Solution
from isocvx.support.display import Tabular
from isocvx.support.errors import (
    InputError,
    NoOptimumError,
    NotConvexError,
    SolverError,
)
from isocvx.support.inputs import as_choice
from isocvx.support.types import EPS

MAX_OSQP = 5_000  # beyond this, a first-order method can take minutes to reach the tolerance
RESIDUALS = ("stationarity", "primal", "dual", "slackness")
COLUMNS = ("method", "status", "objective", "distance", *RESIDUALS, "seconds")
VERDICTS = {
    "agree": "All methods reach the same fit.",
    "non-unique": "The fits differ, but their objectives are equal: the optimum is not unique.",
    "disagree": "A fit differs and is no other optimum, or a method failed or is not certified.",
}


@dataclass(frozen=True, eq=False)
class CrossCheckRow:
    """One method's result.

    Attributes
    ----------
    name : str
        The method, with the solver in brackets for CVXPY.
    solution : Solution
    seconds : float
        For the fit and its certificate, and on first use for compiling.
    distance : float
        The greatest difference from the first certified fit, in the units of ``x``.
    agrees : bool
        Whether it is that fit, block by block and within the tolerance, or another optimum.
    """

    name: str
    solution: Solution = field(repr=False)
    seconds: float
    distance: float = 0.0
    agrees: bool = True


@dataclass(frozen=True, eq=False, repr=False)
class CrossCheck(Tabular):
    """The result of :func:`cross_check`. It is true if ``ok``.

    Attributes
    ----------
    rows : tuple of CrossCheckRow
    skipped : dict
        For each method that gave no answer, the reason.
    verdict : {"agree", "non-unique", "disagree"}
    """

    rows: tuple[CrossCheckRow, ...]
    skipped: dict[str, str]
    verdict: str

    @property
    def ok(self) -> bool:
        """Whether the methods found the same optimal value, at one fit or at several."""
        return self.verdict != "disagree"

    def __bool__(self) -> bool:
        return self.ok

    def _table(self) -> tuple[str, list[tuple[str, ...]], str]:
        table: list[tuple[str, ...]] = [COLUMNS]
        for row in self.rows:
            fit = row.solution
            figures = (
                f"{value:.0e}" if value else "0"
                for value in (row.distance, *fit.kkt.residuals.values())
            )
            table.append(
                (row.name, fit.status, f"{fit.objective:.10g}", *figures, f"{row.seconds:.3f}")
            )
        notes = [
            VERDICTS[self.verdict],
            *(f"Skipped {name}: {why}" for name, why in self.skipped.items()),
        ]
        if len(self.rows) == 1:
            notes[0] = "Only one method applies, so the verdict rests on its certificate."
        return f"Cross-check: {self.verdict}", table, "\n".join(notes)


def cross_check(
    y: Any,
    order: Order | None = None,
    loss: Loss | None = None,
    *,
    weights: Any = None,
    lower: Any = None,
    upper: Any = None,
    increasing: bool | None = None,
    axis: int | None = None,
    design: Any = None,
    penalty: Callable[..., Any] | None = None,
    constraints: Callable[..., Any] | None = None,
    methods: Sequence[str] | None = None,
) -> CrossCheck:
    """Solve a problem by every method and CVXPY solver that can take it, and compare.

    The problem is stated as in :func:`solve`; ``methods`` narrows the comparison. Methods are
    compared by objective and certificate, since the fit need not be unique.

    Examples
    --------
    >>> iso.cross_check([1, 3, 2]).verdict
    'agree'
    >>> iso.cross_check([3, 1], loss=iso.Absolute()).verdict
    'non-unique'
    """
    extras = {"design": design, "penalty": penalty, "constraints": constraints}
    problem = SplitBatch.of(
        y, order, loss, weights, lower, upper, axis=axis, increasing=increasing, **extras
    ).only()
    problem.loss.require_convex("cross_check()")
    names = list(METHODS) if methods is None else [methods] if isinstance(methods, str) else methods
    rows, skipped, failures = [], {}, []
    for label, options in _runs([as_choice(name, "methods", METHODS) for name in names]):
        try:
            rows.append(_run(problem, label, options))
        except NoOptimumError as error:
            raise with_its_fault_named(error, problem) from None
        except NotConvexError:
            raise
        except (InputError, SolverError) as error:
            skipped[label] = str(error).split(". Use ")[0].rstrip(".") + "."
            if options.method != "cvxpy" and METHODS[options.method].accepts(problem, options):
                failures.append(error)
    if not rows:
        reasons = " ".join(skipped.values())
        raise failures[0] if failures else InputError(f"No method gave an answer. {reasons}")
    comparison = _compared(problem, rows, skipped)
    return replace(comparison, verdict="disagree") if failures else comparison


def _runs(methods: list[str]) -> Iterator[tuple[str, Options]]:
    for method in methods:
        if method == "cvxpy":
            import cvxpy  # noqa: F401  (so that the first solver's time leaves out the import)

            yield from ((f"cvxpy ({solver})", Options(method, solver)) for solver in SOLVERS[::-1])
        else:
            yield method, Options(method)


def _run(problem: Problem, label: str, options: Options) -> CrossCheckRow:
    if options.solver == "OSQP" and problem.n > MAX_OSQP:
        raise InputError(f"it is compared on at most {MAX_OSQP:,} points.")
    start = time.perf_counter()
    solution = assemble(dispatch.solve(problem, options), is_quiet=True)  # the table shows it
    solution.record.status()
    return CrossCheckRow(label, solution, time.perf_counter() - start)


def _compared(problem: Problem, rows: list[CrossCheckRow], skipped: dict[str, str]) -> CrossCheck:
    reference = next((row.solution for row in rows if row.solution.kkt.ok), rows[0].solution)
    is_same = [np.array_equal(row.solution.x, reference.x) for row in rows]
    if not all(is_same):
        with np.errstate(all="ignore"):
            limits = Limits(problem, best := reference.x.ravel())
            allowed = limits.reach + limits.rounding(best, 16 * EPS)
        is_same = [
            bool(np.all(np.abs(r.solution.x - reference.x).ravel() <= allowed)) for r in rows
        ]
    rows = [
        replace(
            row,
            distance=float(np.abs(row.solution.x - reference.x).max(initial=0.0)),
            agrees=same or _is_another_optimum(problem, row.solution, reference),
        )
        for row, same in zip(rows, is_same, strict=True)
    ]
    # A conic solver that stops short of a proof at the right fit contradicts nothing.
    is_sound = all(row.agrees and (row.solution.kkt.ok or row.solution.solver) for row in rows)
    if not (reference.kkt.ok and is_sound):
        return CrossCheck(tuple(rows), skipped, "disagree")
    return CrossCheck(tuple(rows), skipped, "agree" if all(is_same) else "non-unique")


def _is_another_optimum(problem: Problem, fit: Solution, reference: Solution) -> bool:
    """Only the terms that differ count, so that a small block is not lost beside a large one."""
    if not fit.kkt.ok:
        return judge(problem, fit.x.ravel(), None, TOL, 16 * EPS)[0].ok
    here, there = problem.costs(fit.x.ravel()), problem.costs(reference.x.ravel())
    moved, step = here != there, np.abs(fit.x - reference.x).ravel()
    noise = 1e-9 * (np.abs(there[moved]).sum() + np.abs(reference.subgradient).ravel() @ step)
    rounding = 1e-12 * (step + np.abs(reference.x).max()) * (-1.0) ** np.arange(step.size)
    nudged = np.abs(problem.costs(reference.x.ravel() + rounding) - there)
    return bool(
        abs(np.sum((here - there)[moved]))
        <= noise + np.sum(nudged, where=moved & np.isfinite(nudged))
    )
