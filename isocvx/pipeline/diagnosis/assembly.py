"""From a problem, or from the error that it raised, to a Diagnosis."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from isocvx.kkt.search.system import System
from isocvx.methods.conic import infeasibility
from isocvx.pipeline import dispatch
from isocvx.pipeline.diagnosis import paths
from isocvx.pipeline.diagnosis.conflicts import ConflictSearch, Contradiction
from isocvx.pipeline.diagnosis.elastic import least_repair
from isocvx.pipeline.diagnosis.wording import Wording, shortened
from isocvx.problem.problem import Problem
from isocvx.reductions import Reduced
from isocvx.reductions.order import ReadOrder
from isocvx.reductions.stacking import StackConstraints
from isocvx.results.diagnosis import Conflict, Diagnosis, Repair, Sketch
from isocvx.results.lazy import Lazy
from isocvx.support.budget import Budget
from isocvx.support.errors import InfeasibleError, NoOptimumError, SolverError, TooLargeError

SMALL = 4_000  # points plus edges, up to which a printed diagnosis waits for its repair
FEW = 20  # entries, up to which an error's message waits for an irreducible conflict
FALLS = "The objective improves without limit along this ray, which keeps the constraints:"


def of_problem(problem: Problem) -> Diagnosis:
    try:
        if problem.has_listed_edges and not problem.is_plain:
            ConflictSearch(problem).raise_if_linear_rows_conflict(Budget(seconds=2.0))
        with suppress(SolverError):
            if dispatch.solve(_with_its_order(problem)).checked().ok:
                return Diagnosis(
                    "feasible", "A point meets all constraints, and the KKT conditions to rounding."
                )
    except NoOptimumError as error:
        return of_error(error.about(problem, error.evidence))
    program = System(problem, problem.statement.program).program
    with np.errstate(all="ignore"):
        point = infeasibility.feasibility(program, problem.n, Budget())
    if not (point and point.duals[0]):
        raise SolverError(
            "Neither a feasible point nor a conflict could be confirmed. The problem may be only "
            "just feasible or infeasible, or badly scaled."
        )
    return Diagnosis("feasible", "A point meets all constraints, but no optimum was certified.")


def _with_its_order(problem: Problem) -> Problem:
    """That of a ``cvxpy.Problem`` is among its constraints."""
    reduced = Reduced(problem).by_those_that_accept(StackConstraints())
    has_order = problem.structure.network.tails.size
    return (reduced if has_order else reduced.by_those_that_accept(ReadOrder())).problem


def of_error(error: NoOptimumError) -> Diagnosis:
    problem, evidence = error.subject, error.evidence
    if not isinstance(error, InfeasibleError):
        with np.errstate(all="ignore"):
            direction = evidence if isinstance(evidence, np.ndarray) else evidence.in_few_entries()
        return Diagnosis("unbounded", FALLS, ray=Wording(problem).ray(direction))
    wording, fixed = Wording(problem), problem.as_it_is_now()

    def conflict() -> Conflict:
        if isinstance(evidence, tuple):
            selections, has_domain = paths.conflict_between(problem, *evidence)
            return wording.conflict(selections, True, has_domain)
        search = evidence or ConflictSearch(fixed())
        found, is_irreducible = search.irreducible
        return _worded(search, found, is_irreducible, wording)

    return infeasible(problem, conflict, lambda: least_repair(fixed()))


def infeasible(
    problem: Problem, conflict: Callable[[], Conflict], repair: Callable[[], Repair]
) -> Diagnosis:
    @Lazy
    def found() -> Conflict:
        try:
            return conflict()
        except TooLargeError as error:
            return Conflict(background=f"The conflict is too large to list. {error}")

    def sketch() -> Sketch | None:
        return Wording(problem).sketch(found(), _with_its_order(problem).order)

    def affordable_repair() -> Repair:
        try:
            return repair()
        except TooLargeError as error:
            return Repair(None, f"The least repair is too large to compute: {error}")

    parts = found, Lazy(affordable_repair), Lazy(sketch)
    size = problem.n + problem.structure.network.tails.size
    return Diagnosis("infeasible", "", *parts, is_small=problem.has_listed_edges and size <= SMALL)


def _worded(
    search: ConflictSearch, found: Contradiction | None, is_irreducible: bool, wording: Wording
) -> Conflict:
    """If nothing less can be confirmed, the conflict is the whole problem."""
    entries = search.entries
    selections = entries.selections(found.entries if found else entries.all)
    has_domain = bool(found and entries.uses_the_objective(found.ray))
    return wording.conflict(selections, is_irreducible, has_domain)


def name_the_fault(error: NoOptimumError, problem: Problem) -> None:
    """Reword an error of the general path, which knows only rows, for the problem as stated."""
    error.subject = problem = problem.detached()
    if isinstance(error.evidence, tuple | np.ndarray):  # it names a point already
        return
    if isinstance(error, InfeasibleError) and not problem.has_listed_edges:
        # To narrow these down, all edges would have to be listed.
        duals = error.ray.named.items()
        keys = [key for key, own in duals if any(map(np.any, own if type(own) is list else [own]))]
        listed = shortened(keys, Wording(problem).name) or "the design"
        message = f"no x satisfies the order and the bounds together with {listed}."
    elif isinstance(error, InfeasibleError):
        error.evidence = search = error.evidence or ConflictSearch(problem.as_it_is_now()())
        is_quick = search.first and search.first.entries.size <= FEW
        found = search.irreducible[0] if is_quick else search.first
        conflict = _worded(search, found, False, Wording(problem))
        names = ["the order" if name == "order" else name for name, _ in conflict.lines]
        names += ["the objective's domain"] * bool(conflict.background)
        listed = " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
        texts = shortened([text.split("  (")[0] for _, text in conflict.lines], str, "; ", 6)
        message = f"no x satisfies {listed}" + f", which ask for {texts}" * (len(names) > 1) + "."
    else:
        lines = Wording(problem).ray(next(iter(error.diagnosis.ray.values())).ravel())[1]
        message = f"the objective falls without limit as {lines[0][1]}. Give lower= or upper=."
    error.args = (
        f"The problem is {error.diagnosis.status}: {message} See this error's diagnosis.",
    )
    vars(error)["is_named"] = True
