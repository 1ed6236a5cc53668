"""The search for an irreducible set of constraints that contradict each other."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from isocvx.expressions.program import Point
from isocvx.kkt.proof.circuits import ends_of_a_path, is_circuit
from isocvx.methods.conic import infeasibility
from isocvx.methods.result import Duals
from isocvx.pipeline.diagnosis.entries import Entries
from isocvx.problem.problem import Problem
from isocvx.reductions.stacking import Stack
from isocvx.support.budget import Budget
from isocvx.support.errors import InfeasibleError
from isocvx.support.progress import Progress
from isocvx.support.types import Ints

# Dropping entries in turn takes a solve for each. A solve counts as its coefficients, and CALL.
MAX_WORK, CALL = 10**7, 2_000
FEW = 8  # steps of Newton's method


class Contradiction(NamedTuple):
    """A ray that has passed the check, and the entries that it needs."""

    ray: Point
    entries: Ints


class ConflictSearch:
    def __init__(self, problem: Problem) -> None:
        self.entries = Entries(problem)
        self._first: Contradiction | None = None

    def raise_if_linear_rows_conflict(self, budget: Budget) -> None:
        """The simplex method finds a long conflict far sooner than a conic solver does."""
        entries = self.entries
        with np.errstate(all="ignore"):
            ray = infeasibility.vertex(entries.program, budget)
            self._first = self._confirmed(ray, entries.all)
        if self._first and ray:
            error = InfeasibleError("The problem is infeasible.")
            named = entries.problem.statement.named_duals(ray.duals)
            for stack in [name for name in named if isinstance(name, Stack)]:
                named |= dict(zip(stack.names, named[stack], strict=True))
            error.ray = Duals(entries.system.multipliers(ray.duals), named)
            raise error.about(entries.problem, self)

    @cached_property
    def first(self) -> Contradiction | None:
        """One that takes a solve or two, and is mostly irreducible already."""
        return self._first or self._test(self.entries.all)[0]

    @cached_property
    def irreducible(self) -> tuple[Contradiction | None, bool]:
        """And whether it was shown to be so."""
        return self._reduced(self.first) if self.first else (None, False)

    def _reduced(self, found: Contradiction, retries: int = 2) -> tuple[Contradiction, bool]:
        """If the entries form a path, only its ends need a test. Points that do without either end
        can be joined at any entry between, which is so needed too."""
        if self._is_circuit(found):
            return found, True
        tests = [
            self._test(found.entries[found.entries != k], found.ray) for k in self._ends(found)
        ]
        if tests and all(is_feasible for _, is_feasible in tests):
            return found, True
        smaller = next((own for own, _ in tests if own), None)
        if smaller and retries:
            return self._reduced(smaller, retries - 1)
        return self._filtered(smaller or found)

    def _filtered(self, found: Contradiction) -> tuple[Contradiction, bool]:
        """Entries are dropped in turn, many at first, and stay out if the others still conflict
        (Chinneck and Dravnieks, 1991)."""
        size = self.entries.program.linear[self.entries.rows(found.entries)].nnz
        if found.entries.size * (size + CALL) > MAX_WORK:
            return found, False
        pending, count, is_shown = found.entries, found.entries.size, True
        with Progress("dropping constraints", pending.size, "entries") as progress:
            step = max(pending.size // 2, 1)
            while pending.size:
                others = np.setdiff1d(found.entries, pending[:step])
                smaller, is_feasible = self._test(others, found.ray)
                if smaller and self._is_circuit(smaller):
                    return smaller, True
                if smaller:
                    found, pending = smaller, np.intersect1d(pending, smaller.entries)
                elif step > 1:
                    step //= 2
                else:
                    pending, is_shown = pending[1:], is_shown and is_feasible
                progress.show(count - pending.size)
        return found, is_shown

    def _test(self, entries: Ints, last: Point | None = None) -> tuple[Contradiction | None, bool]:
        """A contradiction among these entries; or else, whether a point was found to meet them.
        Such a point is likely to be where the rest of the ``last`` contradiction is tight."""
        program, rows = self.entries.program, self.entries.rows(entries)
        part = infeasibility.with_rows(program, rows)

        def confirmed(ray: Point | None) -> Contradiction | None:
            return self._confirmed(ray and infeasibility.on_all_rows(program, rows, ray), entries)

        with np.errstate(all="ignore"):
            if last and not part.weights.nnz:
                tight = np.r_[False, last.duals[rows] != 0]
                if infeasibility.is_feasible_on(part, tight, Budget(iterations=FEW)):
                    return None, True
            if found := confirmed(infeasibility.vertex(part, Budget())):
                return found, False
            point = infeasibility.feasibility(part, self.entries.problem.n, Budget())
            if point is None or point.duals[0]:
                return None, point is not None
            sparser = part.weights.nnz and infeasibility.vertex(part, Budget(), point.linearized_at)
            return confirmed(sparser or None) or confirmed(point), False

    def _confirmed(self, ray: Point | None, among: Ints) -> Contradiction | None:
        if ray is None or not self.entries.is_more_than_rounding(ray):
            return None
        return Contradiction(ray, self.entries.in_use(ray, among))

    def _ends(self, found: Contradiction) -> Ints:
        """Of the path that its entries form, if they do."""
        points = self.entries.points_of(found.entries)
        return found.entries[[] if points is None else ends_of_a_path(points)]

    def _is_circuit(self, found: Contradiction) -> bool:
        program, rows = self.entries.program, self.entries.rows(found.entries)
        is_linear = not program.weights[rows].nnz
        return is_linear and is_circuit(program.linear[rows][:, 1:], found.ray.duals[rows])
