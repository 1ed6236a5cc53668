"""Judge someone's duals as a certificate that a problem is infeasible.

As ``x`` is held against an optimum, they are held against a certificate that passes the check.
"""

from collections.abc import Hashable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from isocvx.expressions import affine
from isocvx.expressions.program import Linearization, Point, Program
from isocvx.kkt.check.constants import VANISHING
from isocvx.kkt.search.faces import Iterate, settled
from isocvx.methods import Options
from isocvx.methods.conic import infeasibility
from isocvx.methods.conic.attempts import attempts
from isocvx.pipeline.diagnosis import assembly
from isocvx.pipeline.diagnosis.entries import Entries
from isocvx.problem.problem import Problem
from isocvx.reductions.stacking import Stack, unstacked
from isocvx.results.report import CONDITIONS, KKTReport, Witness
from isocvx.support.budget import Budget
from isocvx.support.errors import SolverError
from isocvx.support.types import Floats, Ints

SHARE = 1e-3  # of what the true certificate shows, the given duals must show this much themselves
COARSEST = 1e-2  # the greatest distance at which one is sought


class Fault(NamedTuple):
    condition: str
    residual: float
    message: str
    constraint: str | None = None


def judge(problem: Problem, duals: Mapping[Hashable, list[Floats]], tol: float) -> KKTReport:
    with np.errstate(all="ignore"):
        found = GivenRay(Entries(problem), duals).fault(tol)
    if not found.residual <= tol:
        with suppress(SolverError):
            if assembly.of_problem(problem).status != "infeasible":
                found = Fault("primal_feasibility", np.inf, "The problem has a feasible point.")
    witness = Witness("multipliers", found.message, np.zeros(0, int), constraint=found.constraint)
    is_right = bool(found.residual <= tol)
    residuals: dict[str, Any] = dict.fromkeys(CONDITIONS, 0.0)
    residuals[found.condition] = float(found.residual)
    return KKTReport(
        **residuals,
        tol=tol,
        edges=np.zeros((0, 2), int),
        multipliers=np.zeros(0),
        witness=None if is_right else witness,
        claim="The problem is infeasible, and the duals show that to the tolerance." * is_right,
        is_of_infeasibility=True,
    )


class GivenRay:
    """Each dual counts times the length of its row, as a share of the greatest such product."""

    def __init__(self, entries: Entries, duals: Mapping[Hashable, list[Floats]]) -> None:
        self._entries, statement = entries, entries.problem.statement
        count, named = entries.program.is_equality.size, dict(duals)
        self._program = infeasibility.with_rows(entries.program, np.arange(1, count))
        for stack in (key for key in statement.rows if isinstance(key, Stack)):
            named[stack] = [np.array([np.sum(duals.get(name, 0.0)) for name in stack.names])]
        values, is_given = statement.row_duals(named, np.zeros(statement.factors.size))
        self._rows: Ints = np.flatnonzero(is_given)
        self._duals, norms = values[self._rows], self._program.norms[self._rows]
        lengths = np.where(norms > 0, norms, 1.0)
        self._scale = np.max(np.abs(self._duals) * lengths, initial=0.0)
        self._units = self._scale / lengths

    def fault(self, tol: float) -> Fault:
        """The worst residual, which may be within the tolerance."""
        if not self._units.any():
            return Fault("complementarity", np.inf, "The duals are all zero, and so show nothing.")
        shares = np.where(self._program.is_equality[self._rows], 0.0, self._duals / self._units)
        if shares.min() < -tol:
            name = self._name(k := int(np.argmin(shares)))
            return Fault("dual_feasibility", -shares[k], f"A dual of {name} is negative.", name)
        best = Fault("stationarity", np.inf, "No certificate was found near the duals.")
        wider = (reach for reach in tol / 2 * 100.0 ** np.arange(1, 8) if reach <= COARSEST)
        for reach in (0.0, tol / 100, tol / 2, *wider):
            for ray, rows in self._certificates_within(reach):
                best = min(best, self._compared(ray, rows), key=lambda own: own.residual)
            if best.residual <= max(tol, 100 * reach * (reach > tol / 100)):
                break
        return best

    def _name(self, k: int) -> str:
        (part,) = self._entries.selections(self._entries.of_rows(self._rows[[k]]))
        key = unstacked(part.key, part.entries[0])[0]
        return f"constraints[{key!r}]"

    def _compared(self, ray: Point, rows: Floats) -> Fault:
        true = ray.duals[self._rows]
        errors = np.abs(true - self._duals) / self._units
        if not self._duals @ rows > SHARE * np.maximum(true @ rows, 0.0):
            message = "Under the duals, the constraints add up to nothing that is false."
            return Fault("complementarity", 1.0, message)
        name = self._name(k := int(np.argmax(errors)))
        message = (
            f"The nearest certificate that was found differs in the dual of {name}, by "
            f"{errors[k]:.1e} of the greatest."
        )
        return Fault("stationarity", float(errors[k]), message, name)

    def _certificates_within(self, reach: float) -> Iterator[tuple[Point, Floats]]:
        """Each comes with the values of the given rows, where its sum is least."""
        program, budget = self._program, Budget()
        for z, linearized_at, duals in self._guesses(reach, budget):
            start = Point.of(0 * z, linearized_at, duals)
            rows = Linearization(program, Point.of(z, linearized_at, duals)).rows[self._rows]
            lengths = np.where(program.norms > 0, program.norms, 1.0)[: duals.size]
            is_active = duals * lengths > VANISHING * self._scale
            refined = settled(program, Iterate(start, is_active | program.is_equality), budget)
            for point in chain([start], (found.point for found in refined)):
                ray = infeasibility.contradiction(program, point)
                if ray and self._entries.is_more_than_rounding(ray):
                    yield ray, rows
                    break

    def _guesses(self, reach: float, budget: Budget) -> Iterator[tuple[Floats, Floats, Floats]]:
        """A point, its tangents, and duals for all rows. With no reach, they are the given ones."""
        program, count = self._program, self._program.is_equality.size
        if not reach and not program.weights.nnz:
            duals = np.bincount(self._rows, self._duals, count)
            yield np.eye(1, program.width)[0], np.ones(program.weights.shape[1]), duals
        elif reach:
            elastic, n = self._elastic(reach), self._entries.problem.n
            for _, answer in attempts(elastic, n, Options(budget=budget)):
                if answer and not answer.is_ray:
                    z, linearized_at, duals, *_ = answer.point
                    yield z[: program.width], linearized_at, np.r_[0, self._scale * duals[1:count]]

    def _elastic(self, reach: float) -> Program:
        """Each given row may be broken or be slack, at prices that differ from its dual by
        ``reach``. The duals of this program are the best certificate between those prices."""
        program, rows = self._program, self._rows
        width, size = program.width, rows.size
        high, low = ((self._duals + way * reach * self._units) / self._scale for way in (1, -1))
        high, low = (np.where(program.is_equality[rows], v, np.maximum(v, 0)) for v in (high, low))
        shape = program.is_equality.size, size
        picks = sparse.csr_array((np.ones(size), (rows, np.arange(size))), shape)
        prices = sparse.csr_array(np.r_[high, -low][None])
        columns = sparse.vstack([prices, sparse.hstack([-picks, picks], format="csr")[1:]])
        signs = -affine.unknowns(np.arange(width, width + 2 * size))
        return replace(
            program,
            linear=affine.stacked(sparse.hstack([program.linear, columns], format="csr"), signs),
            weights=sparse.vstack(
                [program.weights, sparse.csr_array((2 * size, program.weights.shape[1]))],
                format="csr",
            ),
            is_equality=np.r_[program.is_equality, np.zeros(2 * size, bool)],
            numerators=affine.widened(program.numerators, width + 2 * size),
            denominators=affine.widened(program.denominators, width + 2 * size),
            complete=lambda x: np.r_[program.complete(x), np.zeros(2 * size)],
        )
