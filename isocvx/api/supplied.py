"""Reading the arguments that hold multipliers and duals."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from isocvx.kernels.graph import bucket
from isocvx.order import Order
from isocvx.order.parsing import edge_list
from isocvx.pipeline.verification.supplied import Of, Supplied
from isocvx.problem.problem import Problem
from isocvx.procedures.batch import SplitBatch
from isocvx.support.errors import InputError
from isocvx.support.inputs import as_floats, is_vector, per_point
from isocvx.support.types import Floats, Ints


def of_order(problem: Problem, multipliers: Any, edges: Any, lower: Any, upper: Any) -> Supplied:
    """The multipliers of the edges and of the bounds."""
    bounds = {"lower_multipliers": lower, "upper_multipliers": upper}
    if multipliers is None:
        for name, value in (bounds | {"edges": edges}).items():
            if value is not None:
                raise InputError(f"{name} is given, but multipliers is None.")
        return Supplied(np.zeros((0, 2), int), {})
    pairs = problem.order.edges if edges is None else _as_relations(edges, problem.order)
    flow = as_floats(multipliers, "multipliers")
    if not is_vector(flow) or flow.size != len(pairs):
        raise InputError(
            f"multipliers has shape {flow.shape}, but there are {len(pairs)} edges. Give one for "
            "each row of order.edges, or give edges= too."
        )
    duals = {Of.ORDER: [flow.ravel().copy()]}
    for kind, (name, value) in zip((Of.LOWER, Of.UPPER), bounds.items(), strict=True):
        if value is not None:
            duals[kind] = [per_point(as_floats(value, name), name, problem.shape)]
    return Supplied(pairs, duals)


def by_slice(whole: Supplied, slices: SplitBatch, duals: Any) -> list[Supplied | None]:
    """With the duals of ``constraints=``, which have one entry for each slice of a batch."""
    batch, edges = slices.batch, [whole.edges]
    columns: dict[Any, Any] = {kind: [parts] for kind, parts in whole.duals.items()}
    if batch:
        slice_of, place = map(batch.put, np.indices((batch.count, batch.single.n)))
        first, rows = bucket(slice_of[whole.edges[:, 0]], batch.count)
        edges = np.split(place[whole.edges[rows]], first[1:-1])
        for kind, (values,) in whole.duals.items():
            own = np.split(values[rows], first[1:-1]) if kind is Of.ORDER else slices.split(values)
            columns[kind] = [[part] for part in own]
    for name, value in _as_mapping(duals).items():
        if value is None:
            continue
        values = _split(value, name, batch.count) if batch else [value]
        columns[name] = [_as_parts(own, name, slices.problems[0]) for own in values]
    return [
        Supplied(pairs, {name: column[k] for name, column in columns.items()}) if columns else None
        for k, pairs in enumerate(edges)
    ]


def named(duals: Any, problem: Problem) -> dict[Any, list[Floats]]:
    """Those of ``constraints=``, for one problem."""
    given = _as_mapping(duals).items()
    return {name: _as_parts(value, name, problem) for name, value in given if value is not None}


def _as_mapping(named: Any) -> Mapping[Any, Any]:
    if named is None or isinstance(named, list | tuple):
        return dict(enumerate(named or ()))
    if not isinstance(named, Mapping):
        raise InputError(
            f"duals is {named!r:.60}; it must be a dict or a list, as constraints gives."
        )
    return named


def _as_parts(value: Any, name: Any, problem: Problem) -> list[Floats]:
    """The dual of a cone has a part for each argument, or none if it is approximated."""
    label, constraints = f"duals[{name!r}]", problem.model.constraints if problem.model else {}
    if name not in constraints:
        raise InputError(f"{label} is given, but the constraints are {list(constraints)}.")
    shapes = [variable.shape for variable in constraints[name].dual_variables]
    if len(shapes) > 1 and isinstance(value, list | tuple) and not value:
        return []
    given = _split(value, name, len(shapes)) if len(shapes) > 1 else [value]
    parts = [as_floats(part, label).copy() for part in given]
    for part, shape in zip(parts, shapes, strict=True):
        if part.squeeze().shape != tuple(length for length in shape if length != 1):
            raise InputError(f"{label} has shape {part.shape}, but its constraint has {shape}.")
    return parts


def _split(value: Any, name: Any, count: int) -> Any:
    if not (isinstance(value, list | tuple) or np.ndim(value)) or len(value) != count:
        raise InputError(f"duals[{name!r}] is {value!r:.60}; it must have {count} parts.")
    return value


def _as_relations(edges: Any, order: Order) -> Ints:
    pairs = edge_list(edges, order.n).edges
    if not (holds := order.structure.has_edges(*pairs.T)).all():
        k = int(np.argmin(holds))
        raise InputError(f"edges[{k}] is {pairs[k].tolist()}, which is no edge of {order}.")
    return pairs
