"""A reduction whose links all join neighbours on one line, as numbers for each gap of that line."""

from typing import Any, NamedTuple

import numpy as np

from isocvx.expressions.parts import Links
from isocvx.order.chain import Chain
from isocvx.order.edge_list import EdgeList
from isocvx.problem.reduction import Reduction
from isocvx.support.types import Floats, Ints


class Gaps(NamedTuple):
    """For ``d = x[k + 1] - x[k]``: ``least <= d <= most``, at a cost of ``down`` for each unit of
    drop, ``up`` for each of rise, and ``stiffness * (d - rest)**2``. An array of one serves all."""

    least: Floats
    most: Floats
    down: Floats
    up: Floats
    stiffness: Floats
    rest: Floats


def gaps_of(reduction: Reduction) -> tuple[Gaps, Ints | None] | None:
    """The gaps, and the points along the line if they are not in their own sequence."""
    structure, n = reduction.base.structure, reduction.base.n
    columns: dict[str, Any] = dict.fromkeys(Gaps._fields, 0.0) | {"least": -np.inf, "most": np.inf}
    links, line = list(reduction.links), None
    is_empty = isinstance(structure, EdgeList) and not structure.edges.size
    chain = None if is_empty else structure.chain
    if isinstance(chain, Chain) and chain.tied is None:
        line, columns["least" if chain.increasing else "most"] = chain.sequence, 0.0
    elif not is_empty:
        tails, heads, size = structure.network
        if size > n:
            return None
        links.append(Links(tails, heads, 0.0, np.inf, None))
    if len(links) > 8:  # constraints written in a loop
        links = _joined(links)
    place = None if line is None else np.argsort(line)
    for part in links:
        tails, heads = (ends if place is None else place[ends] for ends in part[:2])
        if not _enter(columns, part, tails, heads, n):
            return None
    stiffness = columns["stiffness"]
    if np.any(columns["rest"]):
        columns["rest"] = columns["rest"] / np.where(stiffness > 0, stiffness, 1.0)
    return Gaps(*(np.array(values, float, ndmin=1, copy=None) for values in columns.values())), line


def _joined(links: list[Links]) -> list[Links]:
    """One part each for springs, constraints and prices."""
    kinds: dict[tuple[bool, bool], list[Any]] = {}
    for part in links:
        key = part.is_spring, bool(np.all(part.price == np.inf))
        kinds.setdefault(key, []).append(np.broadcast_arrays(*part[:4]))
    joined = []
    for (is_spring, _), parts in kinds.items():
        tails, heads, step, price = map(np.concatenate, zip(*parts, strict=True))
        joined.append(Links(tails, heads, step, price, None, None, is_spring))
    return joined


def _enter(columns: dict[str, Any], links: Links, tails: Ints, heads: Ints, n: int) -> bool:
    is_hard = bool(np.all(links.price == np.inf))
    if not (is_hard or links.is_spring) and np.any(links.step):
        return False
    ways = heads - tails
    lowest, highest = int(ways.min()), int(ways.max())
    if (
        lowest < -1
        or highest > 1
        or (lowest != highest and not ways.all())
        or lowest == highest == 0
    ):
        return False
    for way in {lowest, highest}:
        rows = slice(None) if lowest == highest else ways == way
        gap = (tails if way > 0 else heads)[rows]
        step, price = (v[rows] if np.ndim(v) else v for v in (links.step, links.price))
        changes: list[tuple[str, Any, Any]] = [("down" if way > 0 else "up", np.add, price)]
        if links.is_spring:
            changes = [
                ("stiffness", np.add, price),
                ("rest", np.add, way * price * step if np.any(step) else 0.0),
            ]
        elif is_hard:
            changes = [("least", np.maximum, step)] if way > 0 else [("most", np.minimum, -step)]
        is_whole = gap.size == n - 1 and bool(np.all(gap[1:] > gap[:-1]))
        for name, combine, values in changes:
            if is_whole:
                columns[name] = combine(columns[name], values)
            else:
                columns[name] = np.full(n - 1, columns[name])
                combine.at(columns[name], gap, values)
    return True
