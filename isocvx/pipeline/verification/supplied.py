"""The duals that a caller gives to ``verify``."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from isocvx.kernels.graph import bucket
from isocvx.methods.result import Duals
from isocvx.order import Order
from isocvx.order.parsing import edge_list
from isocvx.problem.problem import Problem
from isocvx.reductions.batch import SplitBatch
from isocvx.reductions.order import ReadOrder
from isocvx.support.errors import InputError
from isocvx.support.inputs import as_floats, is_vector, per_point
from isocvx.support.types import Bools, Floats, Ints

ORDER, BOUNDS = "the order's edges", ("the lower bounds", "the upper bounds")


class Supplied(NamedTuple):
    """The duals that the caller gave. Any of them may be missing."""

    edges: Ints
    flow: Floats | None
    lower: Floats | None
    upper: Floats | None
    duals: Mapping[Any, list[Any]]  # of a model's constraints, part by part
    reader: ReadOrder | None = None  # if the flow comes from the duals of constraints

    @classmethod
    def of(
        cls, problem: Problem, multipliers: Any, edges: Any, lower: Any, upper: Any
    ) -> "Supplied":
        bounds = {"lower_multipliers": lower, "upper_multipliers": upper}
        if multipliers is None:
            for name, value in (bounds | {"edges": edges}).items():
                if value is not None:
                    raise InputError(f"{name} is given, but multipliers is None.")
            return cls(np.zeros((0, 2), int), None, None, None, {})
        pairs = problem.order.edges if edges is None else _as_relations(edges, problem.order)
        flow = as_floats(multipliers, "multipliers")
        if not is_vector(flow) or flow.size != len(pairs):
            raise InputError(
                f"multipliers has shape {flow.shape}, but there are {len(pairs)} edges. Give one "
                "for each row of order.edges, or give edges= too, or leave multipliers out."
            )
        lower, upper = (
            None if value is None else per_point(as_floats(value, name), name, problem.shape)
            for name, value in bounds.items()
        )
        return cls(pairs, flow.ravel().copy(), lower, upper, {})

    def by_slice(self, slices: SplitBatch, duals: Any) -> "list[Supplied | None]":
        """With the duals of ``constraints=``, which have one entry for each slice of a batch."""
        parts, batch = [self], slices.batch
        if batch:
            slice_of, place = map(batch.put, np.indices((batch.count, batch.single.n)))
            first, rows = bucket(slice_of[self.edges[:, 0]], batch.count)
            flows = [
                self.flow if self.flow is None else self.flow[own]
                for own in np.split(rows, first[1:-1])
            ]
            columns = (
                np.split(place[self.edges[rows]], first[1:-1]),
                flows,
                *map(slices.split, self[2:4]),
            )
            parts = [Supplied._make((*own, {}, None)) for own in zip(*columns, strict=True)]
        named = _as_duals(duals, slices.problems[0], batch.count if batch else None)
        parts = [part._replace(duals=own) for part, own in zip(parts, named, strict=True)]
        return [part if part.flow is not None or part.duals else None for part in parts]

    def by_row(self, problem: Problem, duals: Floats) -> tuple[Floats, Bools]:
        """The duals of the problem's program with the given ones put in, and which those are."""
        statement, duals, is_given = problem.statement, duals.copy(), np.zeros(duals.size, bool)
        for name, parts in self.duals.items():
            for (rows, _), part in zip(statement.rows.get(name, ()), parts, strict=False):
                duals[rows], is_given[rows] = np.ravel(part) * statement.factors[rows], True
        return duals, is_given

    def like(self, ours: Duals) -> "Supplied":
        """Ours, for the same constraints."""
        named, found = self.reader.named(ours) if self.reader else ours.named, ours.multipliers
        duals = {k: v if type(v) is list else [v] for k, v in named.items() if k in self.duals}
        given = zip(self[1:4], (found.flow, found.lower, found.upper), strict=True)
        flow, lower, upper = (None if theirs is None else own for theirs, own in given)
        return Supplied(np.column_stack(found.edges[:2]), flow, lower, upper, duals, self.reader)

    def is_same(self, ours: Duals) -> bool:
        others = (like := self.like(ours)).by_label()
        pairs: list[Any] = [(own, others.get(label)) for label, own in self.by_label().items()]
        pairs += [] if self.flow is None else [(self.edges, like.edges), (self.flow, like.flow)]
        return all(np.array_equal(*pair) for pair in pairs)

    def by_label(self) -> dict[str, Floats]:
        """Flat vectors. The order's multipliers are given by their sums, which are more unique."""
        found = {
            _label(name): np.hstack([[], *map(np.ravel, parts)])
            for name, parts in self.duals.items()
        }
        if self.flow is not None and not self.reader:
            found[ORDER] = np.bincount(self.edges.T.ravel(), np.r_[-self.flow, self.flow])
        return found | {k: v for k, v in zip(BOUNDS, self[2:4], strict=True) if v is not None}

    def times(self, factors: Mapping[str, float]) -> "Supplied":
        """Each by the factor of its label."""
        duals = {
            k: [factors.get(_label(k), 1) * v for v in parts] for k, parts in self.duals.items()
        }
        pairs = zip((ORDER, *BOUNDS), self[1:4], strict=True)
        flow, lower, upper = (v if v is None else factors.get(label, 1) * v for label, v in pairs)
        flow = self.reader.multipliers(duals) if self.reader else flow
        return Supplied(self.edges, flow, lower, upper, duals, self.reader)


def _label(name: Any) -> str:
    return f"constraints[{name!r}]"


def _as_duals(duals: Any, problem: Problem, count: int | None) -> list[dict[Any, list[Floats]]]:
    """For each slice, in the parts and shapes of ``Solution.duals``."""
    constraints = problem.model.constraints if problem.model else {}
    duals = (
        dict(enumerate(duals))
        if isinstance(duals, list | tuple)
        else {}
        if duals is None
        else duals
    )
    if not isinstance(duals, Mapping):
        raise InputError(
            f"duals is {duals!r:.60}; it must be a dict or a list, as constraints gives."
        )
    found: list[dict[Any, list[Floats]]] = [{} for _ in range(count or 1)]
    for name, value in duals.items():
        label = f"duals[{name!r}]"
        if name not in constraints:
            raise InputError(f"{label} is given, but the constraints are {list(constraints)}.")
        shapes = [variable.shape for variable in constraints[name].dual_variables]
        for own, parts in zip(
            found, _split(value, label, count) if count else [value], strict=True
        ):
            if isinstance(parts, tuple | list) and not parts:  # an approximated cone has none
                continue
            parts = _split(parts, label, len(shapes)) if len(shapes) > 1 else [parts]
            own[name] = [as_floats(part, label).copy() for part in parts]
            for part, shape in zip(own[name], shapes, strict=True):
                if part.squeeze().shape != np.empty(shape).squeeze().shape:
                    raise InputError(
                        f"{label} has shape {part.shape}, but its constraint has {shape}."
                    )
    return found


def _split(value: Any, label: str, count: int) -> Any:
    if not (
        hasattr(value, "__len__") and getattr(value, "shape", None) != () and len(value) == count
    ):
        raise InputError(f"{label} is {value!r:.60}; it must have {count} parts.")
    return value


def _as_relations(edges: Any, order: Order) -> Ints:
    pairs = edge_list(edges, order.n).edges
    if not (holds := order.structure.has_edges(*pairs.T)).all():
        k = int(np.argmin(holds))
        raise InputError(f"edges[{k}] is {pairs[k].tolist()}, which is no edge of {order}.")
    return pairs
