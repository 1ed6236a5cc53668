"""A conflict, a repair or a ray in the user's names and labels."""

import re
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import numpy as np

from isocvx.expressions.affine import Matrix
from isocvx.order import Order
from isocvx.pipeline.diagnosis.entries import ARGUMENTS, Selection
from isocvx.problem.problem import Problem
from isocvx.reductions.stacking import Stack, unstacked
from isocvx.results.diagnosis import Conflict, Lines, Sketch
from isocvx.support.display import brief
from isocvx.support.inputs import entry
from isocvx.support.labels import caption
from isocvx.support.types import Floats, Ints

SHOWN = 4  # items of a list, beyond which its middle is left out
MAX_LINES = 30
WHOLE, WHOLE_CHAIN, MAX_DRAWN = 30, 10, 60  # points up to which the whole order is drawn; and any
ATTRIBUTE = re.compile(r"attribute \d of (.*) \(\d+\)")
DOMAIN = "The objective is finite only on its domain, which takes part too."


def shortened(items: Any, spell: Any, joint: str = ", ", most: int = SHOWN) -> str:
    """Only the items that are shown are spelled."""
    if len(items) <= most:
        return joint.join(map(spell, items))
    return joint.join([*map(spell, items[: most // 2]), "...", spell(items[-1])])


def _ranges(indices: Ints) -> str:
    runs = np.split(indices, np.flatnonzero(np.diff(indices) != 1) + 1)

    def spell(run: Ints) -> str:
        return f"{run[0]} to {run[-1]}" if run.size > 2 else ", ".join(map(str, run))

    return shortened(runs, spell, most=2 * SHOWN)


def _plainly(constraint: Any) -> str:
    """Without what CVXPY adds to the text that a user would write."""
    text = re.sub(
        r"quad_over_lin\((.*), 1\.0, None, False\)", r"sum_squares(\1)", brief(constraint)
    )
    return re.sub(r"Approx(?=\()|, None, False| \+ Promote\(-?0\.0, \([\d, ]+\)\)", "", text)


def _pairs(rows: Matrix) -> Ints:
    """For each row ``x[i] <= x[j]``, the pair; and -1 twice for any other."""
    found, own = np.full((rows.shape[0], 2), -1), np.flatnonzero(np.diff(rows.indptr) == 2)
    places = rows.indptr[own][:, None] + [0, 1]
    points, factors = rows.indices[places] - 1, rows.data[places]
    is_edge = (points >= 0).all(axis=1) & (factors.sum(axis=1) == 0)
    found[own[is_edge]] = np.where(factors[:, :1] > 0, points, points[:, ::-1])[is_edge]
    return found


def _paths(pairs: Ints) -> list[list[int]]:
    """The edges, joined end to end for as long as there is no fork."""
    following: dict[int, list[int]] = defaultdict(list)
    for i, j in pairs.tolist():
        following[i].append(j)
    paths, is_entered = [], np.isin(pairs[:, 0], pairs[:, 1])
    for start in pairs[np.argsort(is_entered, kind="stable"), 0].tolist():
        if following[start]:
            paths.append(path := [start])
            while following[path[-1]]:
                path.append(following[path[-1]].pop())
    return paths


class Wording:
    def __init__(self, problem: Problem) -> None:
        self._problem, self._model = problem, problem.model
        self._constraints = self._model.constraints if self._model else {}

    def name(self, key: Hashable) -> str:
        if key not in self._constraints and str(key).rstrip("=") in ARGUMENTS:
            return str(key).rstrip("=")
        if isinstance(key, str) and (found := ATTRIBUTE.fullmatch(key)):
            return f"the attributes of {found[1]}"
        label = getattr(self._constraints.get(key), "label", None)
        return f"constraints[{key!r}]" + (f" ({label})" if label else "")

    def point(self, k: int) -> str:
        if self._model is None:
            return self._problem.named(entry("x", self._problem.shape, k))
        layout = self._model.layout
        variable = next(v for v in layout.variables if layout.positions(v).flat[-1] >= k)
        place = k - layout.positions(variable).flat[0]
        return self._problem.named(entry(variable.name(), variable.shape, place))

    def _row(self, row: Matrix, is_equality: bool) -> str:
        """With the unknowns on the left, and the first of them positive."""
        row = row.sorted_indices()
        limit, terms = -row[0, 0], [t for t in zip(row.indices, row.data, strict=True) if all(t)]
        way = -1 if terms and terms[0][1] < 0 else 1

        def spell(term: tuple[int, float]) -> str:
            factor = "" if abs(term[1]) == 1 else f"{abs(term[1]):.12g} "
            return f"{'+' if way * term[1] > 0 else '-'} {factor}{self.point(term[0] - 1)}"

        left = shortened(terms, spell, " ").replace(" ... ", " + ... ").removeprefix("+ ") or "0"
        return f"{left} {'==' if is_equality else '<=' if way > 0 else '>='} {way * limit + 0:.15g}"

    def _text(self, part: Selection) -> str:
        constraint = self._constraints.get(part.key)
        if part.rows is None:
            text = "x == design @ b" if constraint is None else _plainly(constraint)
            if self.name(part.key).startswith("the attributes"):
                return "it is semidefinite"
        elif (pairs := _pairs(part.rows)).min() >= 0:
            joint = " == " if part.is_equality else " <= "
            text = shortened(_paths(pairs), lambda path: shortened(path, self.point, joint), "; ")
        else:
            rows = part.rows
            text = shortened(
                range(rows.shape[0]), lambda k: self._row(rows[[k]], part.is_equality), "; ", 3
            )
        argument = self.name(part.key)
        if argument in ("lower", "upper") or (constraint is not None and constraint.size == 1):
            return text
        nouns = ("edge", "edges") if argument == "order" else ("entry", "entries")
        return f"{text}  ({nouns[part.entries.size > 1]} {_ranges(part.entries)})"

    def _as_written(self, selections: list[Selection]) -> Iterator[Selection]:
        for part in selections:
            if part.rows is not None:
                part.rows.eliminate_zeros()
            if not isinstance(part.key, Stack):
                yield part
                continue
            for k, own in enumerate(part.entries.tolist()):
                key, rows = unstacked(part.key, own)[0], part.rows
                yield part._replace(key=key, entries=np.zeros(1, int), rows=rows[[k]])  # type: ignore[index]

    def conflict(
        self, selections: list[Selection], is_irreducible: bool, has_domain: bool
    ) -> Conflict:
        parts, edges = list(self._as_written(selections)), [np.zeros((0, 2), int)]
        notes: dict[int, list[str]] = {}
        undrawn = [self.name(part.key) for part in parts if part.rows is None]
        for part in parts:
            if (rows := part.rows) is None:
                continue
            edges.append((pairs := _pairs(rows))[pairs[:, 0] >= 0])
            singles = np.flatnonzero(np.diff((unknowns := rows[:, 1:]).indptr) == 1)
            if len(edges[-1]) + singles.size < rows.shape[0]:
                undrawn.append(self.name(part.key))
            for k in singles[: MAX_DRAWN + 1].tolist():
                point = int(unknowns.indices[unknowns.indptr[k]])
                limit = self._row(rows[[k]], part.is_equality).replace(self.point(point), "x")
                name = part.key if isinstance(part.key, str) else self.name(part.key)
                notes.setdefault(point, []).append(f"{name}: {limit}")
        lines = [(self.name(part.key), self._text(part)) for part in parts[:MAX_LINES]]
        if len(parts) > MAX_LINES:
            lines.append((f"{len(parts) - MAX_LINES:,} more", "see the attribute conflict"))
        entries = {part.key: part.entries for part in parts}
        return Conflict(
            entries,
            lines,
            is_irreducible,
            DOMAIN * has_domain,
            np.vstack(edges),
            notes,
            shortened(undrawn, str),
        )

    def repair(self, amounts: Mapping[Hashable, Any], total: float) -> str:
        def spell(key: Hashable) -> str:
            values = np.hstack([np.ravel(part) for part in _parts(amounts[key])])
            own, name = np.flatnonzero(values), self.name(key)
            if own.size > 1:
                return f"{name} by {np.abs(values).sum():.6g} over {own.size:,} entries"
            if name in ("lower", "upper", "design"):
                name += f" at {self.point(own[0])}"
            elif name == "order":
                name = " <= ".join(map(self.point, self._problem.order.edges[own[0]]))
            elif values.size > 1 and not isinstance(amounts[key], list):
                name = f"entry {own[0]} of {name}"
            return f"{name} by {abs(values[own[0]]):.6g}"

        if not amounts:
            return "The least repair is too small to tell from zero."
        eased = shortened(list(amounts), spell, ", and ")
        return f"The least repair has the total {total:.6g}. It eases {eased}."

    def ray(self, direction: Floats) -> tuple[dict[str, Floats], Lines]:
        problem, model = self._problem, self._model
        direction = direction / np.abs(direction).max() + 0.0
        named = {"x": direction.reshape(problem.shape)} if model is None else {}
        for variable in model.layout.variables if model else ():
            name = variable.name()
            name = f"{name} ({variable.id})" if name in named else name
            named[name] = model.layout.part(direction, variable)  # type: ignore[union-attr]
        if problem.design:
            named["b"] = problem.design.coefficients(direction)
        lines = [(name, self._moves(name, own)) for name, own in named.items() if own.any()]
        return named, lines

    def _moves(self, name: str, direction: Floats) -> str:
        def spell(own: Ints, way: str) -> str:
            places = shortened(own, lambda k: self._problem.named(entry(name, direction.shape, k)))
            rates = dict.fromkeys(f"{f(np.abs(direction.flat[own])):.3g}" for f in (min, max))
            verb = way + "s" * (own.size == 1)
            return f"{places} {verb} at the rate {' to '.join(rates)}"

        ways = {"rise": np.flatnonzero(direction > 0), "fall": np.flatnonzero(direction < 0)}
        return "; ".join(spell(own, way) for way, own in ways.items() if own.size)

    def sketch(self, conflict: Conflict, order: Order) -> Sketch | None:
        """Of a large order, only the conflict is drawn, with its long paths cut short."""
        tags = dict.fromkeys(((i, j) for i, j in conflict.edges.tolist()), "")
        if not (tags or conflict.notes):
            return None
        if order.n <= (WHOLE_CHAIN if order.is_chain else WHOLE):
            points, pairs = list(range(order.n)), [*map(tuple, order.edges.tolist()), *tags]
        else:
            tags = _cut_short(conflict)
            points, pairs = sorted({*conflict.notes, *(k for pair in tags for k in pair)}), [*tags]
        if len(points) > MAX_DRAWN:
            return None
        place, at_fault = {k: at for at, k in enumerate(points)}, {*conflict.notes}
        drawn = Order.from_edges([(place[i], place[j]) for i, j in pairs], len(points))
        cards = ["\n".join([self._card(k), *conflict.notes.get(k, ())]) for k in points]
        tags = {(place[i], place[j]): tag for (i, j), tag in tags.items()}
        title = "The conflict" + f", which also has {conflict.undrawn}" * bool(conflict.undrawn)
        return Sketch(drawn, cards, [k in at_fault for k in points], tags, title)

    def _card(self, k: int) -> str:
        labels = self._problem.labels
        has_names = labels is not None and labels.has_names
        return (
            caption(labels.name(k, self._problem.shape)) if labels and has_names else self.point(k)
        )


def _cut_short(conflict: Conflict) -> dict[tuple[int, int], str]:
    """The edges, with one in place of each run of points about which there is nothing to say."""
    degrees = np.bincount(conflict.edges.ravel())
    tags = {}
    for path in _paths(conflict.edges):
        stops = [
            k for k, point in enumerate(path) if degrees[point] != 2 or point in conflict.notes
        ]
        stops = sorted({0, 1, len(path) - 2, len(path) - 1, *stops})
        for start, stop in zip(stops, stops[1:], strict=False):
            tags[path[start], path[stop]] = f"{stop - start:,} edges" * (stop - start > 1)
    return tags


def _parts(amounts: Any) -> list[Any]:
    return amounts if isinstance(amounts, list) else [amounts]
