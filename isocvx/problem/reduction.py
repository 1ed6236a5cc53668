"""A problem with extras, restated as a plain one and what is left over."""

from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from isocvx.expressions.parts import Curves, NotNative, Reading, Source, Squares
from isocvx.expressions.recognition import Recognizer
from isocvx.losses import GLS, Absolute, Huber, Loss, Objective, Separable, Squared
from isocvx.losses.composite import Composite, Summand
from isocvx.problem.extras import Extras
from isocvx.problem.problem import Problem
from isocvx.support.types import Floats, Ints


class Table(NamedTuple):
    """All links in one list, with a full column for each number."""

    tails: Ints
    heads: Ints
    step: Floats
    price: Floats
    is_spring: Any


def read(problem: Problem) -> Reading:
    extras, loss, reader = problem.extras or Extras(), problem.loss, Recognizer(problem.shape)
    if extras.design is not None:
        raise NotNative("design=")
    if isinstance(loss, GLS):
        from scipy import sparse

        reader.add_matrix(sparse.csr_array(loss.matrix), problem.y, loss)
    elif not (problem.is_separable or isinstance(loss, Objective)):
        raise NotNative(f"{loss} together with a penalty or constraints")
    if problem.extras or isinstance(loss, Objective):
        import cvxpy as cp

        x = cp.Variable(problem.shape, name="x") if extras.variable is None else extras.variable
        if isinstance(loss, Objective):
            reader.add_cost(loss.on(x))
        if (penalty := extras.penalty_on(x)) is not None:
            reader.add_cost(penalty)
        for name, constraint in extras.constraints_on(x).items():
            reader.add_constraint(name, constraint)
    return reader.reading


class Reduction:
    """``base`` has the stated order, all bounds, and all terms of single points but ``linear``."""

    def __init__(self, stated: Problem) -> None:
        self.stated, self.reading = stated, read(stated)
        self.links, self.row, self.coupling = (
            self.reading.links,
            self.reading.row,
            self.reading.coupling,
        )
        self.linear = self.reading.linear
        self._curves = [Summand(_terms_of(curves), curves.points) for curves in self.reading.curves]
        self.is_squares = not self._curves and (
            isinstance(stated.loss, Squared) or not stated.is_separable
        )
        loss, y, weights = self._point_terms()
        lower, upper = (self._tightest(way) for way in (-1, 1))
        self.base = replace(stated, loss=loss, lower=lower, upper=upper, extras=None, has_y=True)
        if y is not stated.y or weights is not stated.weights:
            spans = [
                (1.0, 1.0) if v is None else (float(v.min()), float(v.max())) for v in (y, weights)
            ]
            self.base = replace(
                self.base, holes=None, y=y, weights=weights, y_range=spans[0], weight_range=spans[1]
            )

    def _point_terms(self) -> tuple[Loss, Floats, Floats | None]:
        """A built-in loss wherever the terms add up to one, since those are solved fastest."""
        stated, squares, curves = self.stated, self.reading.squares, self.reading.curves
        if stated.is_separable and not squares and not curves:
            return stated.loss, stated.y, stated.weights
        if self.is_squares:
            own = [
                Squares(np.arange(stated.n), stated.full_weights, stated.y)
            ] * stated.is_separable
            return Squared(), *_merged(stated.n, own + squares)
        near = stated.y.copy()
        for part in [] if stated.is_separable else curves:
            near[part.points] = part.near
        if (
            not (stated.is_separable or squares)
            and len(curves) == 1
            and curves[0].plain is not None
        ):
            (points, weight, _, _, atom), n = curves[0], stated.n
            is_huber = hasattr(atom, "M")
            if (
                np.bincount(points).max() == 1
                and np.max(weight) > 0
                and not (is_huber and atom.M.value == 0)
            ):
                weights = np.bincount(
                    points, np.broadcast_to(weight, points.shape) * (1 + is_huber), n
                )
                return Huber(float(atom.M.value)) if is_huber else Absolute(), near, weights
        summands = [Summand(stated.terms)] if stated.is_separable else []
        if squares:
            summands.append(Summand(Squared().terms(*_merged(stated.n, squares))))
        return Composite(summands + self._curves, None), near, None

    def _tightest(self, way: int) -> Any:
        bound = self.stated.upper if way > 0 else self.stated.lower
        limits = [limit for limit in self.reading.limits if limit.way == way]
        if not limits:
            return bound
        bound = np.full(self.stated.n, bound)
        for points, value, _, _ in limits:
            (np.minimum if way > 0 else np.maximum).at(bound, points, value)
        return float(bound[0]) if np.all(bound == bound[0]) else bound

    @cached_property
    def table(self) -> Table:
        def column(name: str, dtype: type) -> Any:
            parts = [
                np.broadcast_to(getattr(links, name), links.tails.shape) for links in self.links
            ]
            return np.concatenate([np.zeros(0, dtype), *parts])

        return Table(*map(column, Table._fields, (int, int, float, float, bool)))

    @property
    def is_plain(self) -> bool:
        """Whether all that is left over is edges of an order, and a linear term."""
        is_edges = all(np.all(k.price == np.inf) and not np.any(k.step) for k in self.links)
        return is_edges and self.row is None and self.coupling is None

    def objective(self, x: Floats) -> float:
        """Term by term as it was stated, since merging squares drops a constant."""
        reading, stated = self.reading, self.stated
        total = reading.constant + (stated.terms.total(x) if stated.is_separable else 0.0)
        total += 0.0 if self.linear is None else float(self.linear @ x)
        total += sum(np.sum(w * (x[points] - target) ** 2) for points, w, target in reading.squares)
        total += sum(terms.total(x[points]) for terms, points in self._curves)
        for links in self.links:
            if links.source is None:
                short = links.step - (x[links.heads] - x[links.tails])
                total += np.sum(
                    links.price * (short**2 if links.is_spring else np.maximum(short, 0))
                )
        if self.coupling:
            r = x - self.coupling.center
            total += r @ (self.coupling.matrix @ r)
        return float(total)

    def shared_out(
        self, link_flow: Floats, row_dual: float, lower: Floats, upper: Floats
    ) -> tuple[dict[Hashable, Any], Floats, Floats]:
        """The duals of the named constraints, and what is left for ``lower=`` and ``upper=``."""
        duals = {name: np.zeros(shape) for name, shape in self.reading.shapes.items()}

        def credit(source: Source, values: Any) -> None:
            if source.name is None:  # an indicator's
                return
            entries = duals[source.name].reshape(-1)
            if source.places is None:
                entries += values / source.factor
            else:
                np.add.at(
                    entries,
                    np.broadcast_to(source.places, np.shape(values)),
                    values / source.factor,
                )

        starts = np.cumsum([0, *(links.tails.size for links in self.links)])
        for links, start, stop in zip(self.links, starts, starts[1:], strict=False):
            if links.source:
                credit(links.source, link_flow[start:stop])
        if self.row:
            credit(self.row.source, row_dual)
        stated, base = self.stated, self.base
        kept = {-1: lower * (stated.lower == base.lower), 1: upper * (stated.upper == base.upper)}
        left = {-1: lower - kept[-1], 1: upper - kept[1]}
        for points, value, way, source in self.reading.limits:
            bound = np.broadcast_to(base.upper if way > 0 else base.lower, stated.n)
            binding = np.flatnonzero(bound[points] == value)
            first, values = (
                binding[np.unique(points[binding], return_index=True)[1]],
                np.zeros(points.size),
            )
            values[first], left[way][points[first]] = left[way][points[first]], 0.0
            credit(source, values)
        duals.pop(None, None)
        return duals, kept[-1], kept[1]


def _terms_of(curves: Curves) -> Any:
    size = curves.points.size
    weights = None if np.all(curves.weight == 1) else np.broadcast_to(curves.weight, size)
    return Separable(lambda v, _: curves.terms(v)).terms(
        np.broadcast_to(curves.near, size).copy(), weights
    )


def _merged(n: int, squares: list[Squares]) -> tuple[Floats, Floats]:
    """The target and the weight of one square for each point."""
    weights, y = np.zeros((2, n))
    for points, weight, _ in squares:
        np.add.at(weights, points, weight)
    divisors = np.where(weights > 0, weights, 1.0)
    for points, weight, target in squares:
        np.add.at(y, points, weight / divisors[points] * target)
    return y, weights
