"""The entries of a problem's constraints, and the rows of its program that each stands for."""

from collections.abc import Hashable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from isocvx.expressions.affine import Matrix
from isocvx.expressions.internals import kind
from isocvx.expressions.lifting import affine_rows, cone_numbers
from isocvx.expressions.program import Point, Program
from isocvx.expressions.trees import domain_of, residual, summands
from isocvx.kkt.check.rays import exceeds_rounding
from isocvx.kkt.search.system import System
from isocvx.losses.objective import InModel
from isocvx.problem.model import Model
from isocvx.problem.problem import Problem
from isocvx.problem.statement import Statement
from isocvx.reductions import Reduced
from isocvx.reductions.stacking import StackConstraints
from isocvx.support.types import Expression, Ints

ARGUMENTS = ("order", "lower", "upper", "design")


class Selection(NamedTuple):
    """Some entries of one constraint. Linear ones come with their ``rows``, in ``[1, x]``."""

    key: Hashable
    entries: Ints
    rows: Matrix | None = None
    is_equality: bool = False


def key_of(argument: str, problem: Problem) -> str:
    """That of one of the ``ARGUMENTS``. It gives way to a constraint of the same name."""
    taken = problem.model.constraints if problem.model else {}
    return key_of(f"{argument}=", problem) if argument in taken else argument


def with_only_its_domain(problem: Problem) -> Problem:
    """Without the parts of the objective that are finite everywhere."""
    model = problem.with_model().model
    assert model is not None
    costs = tuple(part for cost in model.costs for part in summands(cost) if _has_domain(part))
    has_domain = problem.is_separable and np.isfinite(np.hstack(problem.terms.domain)).any()
    model = Model(model.layout, costs, model.constraints, model.shapes)
    return problem.changed(model=model, loss=problem.loss if has_domain else InModel())


def _has_domain(cost: Expression) -> bool:
    """CVXPY does not state that of a perspective or a support function."""

    def hides_one(item: Any) -> bool:
        return kind(item) in ("perspective", "SuppFuncAtom") or any(map(hides_one, item.args))

    return hides_one(cost) or bool(domain_of(cost))


def _incidence(rows: Ints, columns: Ints, shape: tuple[int, int]) -> Matrix:
    return sparse.csr_array((np.ones(rows.size), (rows, columns)), shape)


class Entries:
    """It numbers the entries of all constraints, one constraint after another.

    A row belongs to one entry; or to a constraint as a whole, as the domains and the auxiliaries of
    its atoms do; or to the objective's domain. A set of entries has all rows that belong to them,
    to their constraints or to the objective.
    """

    def __init__(self, problem: Problem) -> None:
        problem = with_only_its_domain(problem.on_listed_edges())
        self.problem = Reduced(problem).by_those_that_accept(StackConstraints()).problem
        self._keys = {name: key_of(name, problem) for name in ARGUMENTS}
        self.system = System(self.problem, self.problem.statement.program)
        self.program = self.system.program
        self._entry_of, self._group_of = np.full((2, self.program.is_equality.size), -1)
        self._names: list[Hashable] = []
        starts = [0]
        for name, span, parts in self._constraints():
            self._group_of[span] = len(self._names)
            for rows, numbers in parts:
                self._entry_of[rows] = starts[-1] + numbers
            self._names.append(name)
            starts.append(max(starts[-1], self._entry_of[span].max(initial=-1) + 1))
        self._starts = np.array(starts)

    def _constraints(self) -> Iterator[tuple[Hashable, Any, list[tuple[Any, Any]]]]:
        """Each one's name and all of its rows; and the rows of its entries, with their numbers."""
        problem, statement, system = self.problem, self.problem.statement, self.system
        assert problem.model is not None
        for name, constraint in problem.model.constraints.items():
            span, rows = statement.spans[f"constraints[{name!r}]"], statement.rows[name]
            if not rows:  # CVXPY has approximated this cone by others
                yield name, span, [(span, 0)]
                continue
            numbers = (
                [np.arange(constraint.size)] if residual(constraint) else cone_numbers(constraint)
            )
            yield name, span, [(own, k) for (own, _), k in zip(rows, numbers, strict=True)]
        own: dict[str, Any] = {"order": (system.edges, np.arange(len(problem.order.edges)))}
        own |= dict(zip(("lower", "upper"), system.bound_rows, strict=True))
        own |= {"design": (statement.design_rows, np.arange(problem.n))} if problem.design else {}
        for argument, part in own.items():
            yield self._keys[argument], part[0], [part]

    @cached_property
    def all(self) -> Ints:
        return np.unique(self._entry_of[self._entry_of >= 0])

    def of_rows(self, rows: Ints) -> Ints:
        """The entries that they belong to, or else the first of their constraints."""
        own = self._entry_of[rows]
        return np.where(own >= 0, own, self._starts[self._group_of[rows]])

    def points_of(self, entries: Ints) -> Matrix | None:
        """For each entry, the points that it is about. None if a domain may join points too."""
        model, program, n = self.problem.model, self.program, self.problem.n
        assert model is not None
        own = (
            model.constraints.get(self._names[group]) for group in np.unique(self._groups(entries))
        )
        if (
            model.costs
            or model.shapes
            or any(c is not None and (not residual(c) or _has_domain(c.expr)) for c in own)
        ):
            return None
        (functions, columns, _), labels = program.affine, program.atom_components(n)[1]
        is_point = (columns > 0) & (columns <= n)
        rows = np.flatnonzero(np.isin(self._entry_of, entries))
        count = int(labels.max()) + 1
        of_label = _incidence(labels[functions[is_point]], columns[is_point] - 1, (count, n))
        places = np.searchsorted(entries, self._entry_of[rows])
        return _incidence(places, labels[rows], (entries.size, count)) @ of_label != 0

    def _groups(self, entries: Ints) -> Ints:
        return np.searchsorted(self._starts, entries, side="right") - 1

    def rows(self, entries: Ints) -> Ints:
        is_shared = (self._group_of < 0) | np.isin(self._group_of, self._groups(entries))
        is_kept = np.where(self._entry_of < 0, is_shared, np.isin(self._entry_of, entries))
        return np.flatnonzero(is_kept)[1:]

    def in_use(self, ray: Point, among: Ints) -> Ints:
        """Those of these entries that a contradiction needs. If it needs only the domain of a
        constraint, the entry that has most unknowns in common with it stands for that."""
        rows = np.flatnonzero(ray.duals)
        found = [own := np.unique(self._entry_of[rows][self._entry_of[rows] >= 0])]
        for group in np.setdiff1d(self._group_of[rows], np.r_[-1, self._groups(own)]):
            program, is_own = self.program, self._group_of == group
            touches = abs(program.linear) + program.weights @ abs(program.numerators)
            common = touches[:, 1:] @ (touches[:, 1:].T @ (is_own & (ray.duals != 0)) > 0)
            choices = np.flatnonzero(is_own & np.isin(self._entry_of, among))
            found.append(self._entry_of[choices[[np.argmax(common[choices] > 0)]]])
        return np.unique(np.concatenate(found))

    def uses_the_objective(self, ray: Point) -> bool:
        return bool(ray.duals[self._group_of < 0].any())

    @cached_property
    def _perturbed(self) -> tuple[Program, Ints]:
        return Statement.perturbed(self.problem)

    def is_more_than_rounding(self, ray: Point) -> bool:
        return exceeds_rounding(self.program, ray, *self._perturbed)

    def selections(self, entries: Ints) -> list[Selection]:
        program, n, groups, found = self.program, self.problem.n, self._groups(entries), []
        model = self.problem.model
        assert model is not None
        for group in np.unique(groups):
            own = entries[groups == group]
            rows = np.flatnonzero(np.isin(self._entry_of, own))
            name, numbers, linear = self._names[group], own - self._starts[group], None
            matrix, stated = program.linear[rows], residual(model.constraints.get(name))
            if matrix.indices.max(initial=0) <= n and not program.weights[rows].nnz:
                linear = matrix[:, : n + 1]
            elif stated and (whole := affine_rows(model.layout, stated[0])) is not None:
                linear = whole[numbers]  # a shape, which the program has in other unknowns
            found.append(Selection(name, numbers, linear, bool(program.is_equality[rows[0]])))
        return found
