"""The multipliers that a caller gives to ``verify``."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from isocvx.kernels.graph import bucket
from isocvx.order import Order
from isocvx.order.parsing import edge_list
from isocvx.problem.problem import Problem
from isocvx.reductions.batch import SplitBatch
from isocvx.support.errors import InputError
from isocvx.support.inputs import as_floats, is_vector, per_point
from isocvx.support.types import Floats, Ints


class Supplied(NamedTuple):
    """The multipliers that the caller gave. Those of the bounds may be missing."""

    edges: Ints
    flow: Floats
    lower: Floats | None
    upper: Floats | None
    duals: Mapping[Any, Any] | None = None  # of a model's constraints, part by part

    @classmethod
    def of(
        cls, problem: Problem, multipliers: Any, edges: Any, lower: Any, upper: Any
    ) -> "Supplied | None":
        bounds = {"lower_multipliers": lower, "upper_multipliers": upper}
        if multipliers is None:
            for name, value in (bounds | {"edges": edges}).items():
                if value is not None:
                    raise InputError(f"{name} is given, but multipliers is None.")
            return None
        pairs = problem.order.edges if edges is None else _as_relations(edges, problem.order)
        flow = as_floats(multipliers, "multipliers")
        if not is_vector(flow) or flow.size != len(pairs):
            raise InputError(
                f"multipliers has shape {flow.shape}, but there are {len(pairs)} "
                "edges. Give one for "
                "each row of order.edges, or give edges= too, or leave multipliers out."
            )
        lower, upper = (
            None if value is None else per_point(as_floats(value, name), name, problem.shape)
            for name, value in bounds.items()
        )
        return cls(pairs, flow.ravel().copy(), lower, upper)

    def by_slice(self, slices: SplitBatch) -> list[Any]:
        if slices.batch is None:
            return [self]
        slice_of, place = map(
            slices.batch.put, np.indices((slices.batch.count, slices.batch.single.n))
        )
        first, rows = bucket(slice_of[self.edges[:, 0]], slices.batch.count)
        parts = zip(
            np.split(rows, first[1:-1]),
            slices.split(self.lower),
            slices.split(self.upper),
            strict=True,
        )
        return [Supplied(place[self.edges[own]], self.flow[own], *bounds) for own, *bounds in parts]


def _as_relations(edges: Any, order: Order) -> Ints:
    pairs, plane = edge_list(edges, order.n).edges, order.structure.plane
    if plane is None:
        holds = np.isin(pairs @ [order.n, 1], order.edges @ [order.n, 1])
    else:
        below, above = plane.node_of[pairs.T]
        holds = (below <= above) & (plane.height[below] <= plane.height[above])
    if not holds.all():
        k = int(np.argmin(holds))
        raise InputError(f"edges[{k}] is {pairs[k].tolist()}, which is no edge of {order}.")
    return pairs
