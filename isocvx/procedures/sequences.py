"""A monotone sequence of unknowns, with a shape or with limits on its slopes.

It serves curves through their knots, and splines through their coefficients.
"""

from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from isocvx.expressions.parts import Differences, NotNative, QuadraticForm, Shape, Source
from isocvx.losses import Objective
from isocvx.methods.result import Result
from isocvx.order import Order
from isocvx.pipeline import dispatch, native
from isocvx.problem.coupling import Coupling, Image
from isocvx.problem.describe import describe
from isocvx.problem.problem import Problem
from isocvx.support.indexing import counting
from isocvx.support.types import Floats, Ints

WAYS = {None: 0, "convex": 1, "concave": -1}


class Sequence(NamedTuple):
    """The unknowns lie at these increasing places. ``slopes`` limits the magnitude of each
    slope."""

    places: Floats
    increasing: bool
    bounds: tuple[float, float]
    shape: str | None = None
    slopes: tuple[float, float] = (0.0, np.inf)

    def problem(self, y: Floats | None = None, loss: Any = None, weights: Any = None) -> Problem:
        """On its order and within its bounds. Without ``y``, it has no terms of its own."""
        size = self.places.size
        order = Order.chain(size, self.increasing)
        if y is not None:
            return describe(y, order, loss, weights, *self.bounds)
        blank = describe(np.zeros(size), order, None, None, *self.bounds)
        return blank.with_data(blank.y, np.zeros(size))

    def constraints(self, x: Any) -> list[Any]:
        """The shape and the slopes, for a CVXPY vector."""
        if self.places.size < 2:
            return []
        (least, most), gaps, way = self.slopes, np.diff(self.places), WAYS[self.shape]
        steps = x[1:] - x[:-1] if self.increasing else x[:-1] - x[1:]
        found = [steps >= least * gaps] if least else []
        found += [steps <= most * gaps] if most < np.inf else []
        if way and gaps.size > 1:  # each row has a unit coefficient, however uneven the gaps are
            import cvxpy as cp

            share = gaps[1:] / (gaps[:-1] + gaps[1:])
            chord = cp.multiply(share, x[:-2]) + cp.multiply(
                gaps[:-1] / (gaps[:-1] + gaps[1:]), x[2:]
            )
            found.append(way * (chord - x[1:-1]) >= 0)
        return found

    def natively(
        self, problem: Problem, image: Image | None = None, quadratic: QuadraticForm | None = None
    ) -> tuple[Floats, Ints] | None:
        """The certified fit and the places where it may bend, if no conic solver is needed."""
        size, way, gaps = self.places.size, WAYS[self.shape], np.diff(self.places)
        points, shapes, source = counting(size), [], Source("shape", None, 1.0)
        ends: Any = points[:-1], points[1:]
        if way and size > 2:
            shapes = [Shape(points, gaps, self.places - self.places[0], way, source)]
            ends, gaps = (np.array([0, size - 2]), np.array([1, size - 1])), gaps[[0, -1]]
        low, high = ends if self.increasing else ends[::-1]
        (least, most), limit = self.slopes, Differences(low, high, 0.0, np.inf, source=source)
        limits = [limit._replace(step=least * gaps)] if least else []
        limits += (
            [limit._replace(tails=high, heads=low, step=-most * gaps)] if most < np.inf else []
        )
        coupling = Coupling(limits, None, [], quadratic, shapes, image)
        if size < 2 or (shapes and not np.all(np.diff(shapes[0].places) > 0)):
            return None
        with suppress(NotNative), np.errstate(all="ignore"):
            checked = native.solve(problem.changed(coupling=coupling), "auto").checked()
            return checked.x, checked.certificate.support.of_shapes[0].knots if shapes else points  # type: ignore[union-attr]
        return None

    def by_cvxpy(self, cost: Any, near: Floats) -> Result:
        """For any objective. ``near`` is a guess, which sets the units. Assembling the result
        warns if it is not certified."""
        order, rules = Order.chain(near.size, self.increasing), self.constraints
        stated = near, order, Objective(cost), None, *self.bounds
        return dispatch.solve(describe(*stated, constraints=rules))


def image_of(matrix: Any, problem: Problem) -> Image:
    """The problem's loss at ``matrix @ x``, without its order and bounds."""
    free = replace(problem, lower=-np.inf, upper=np.inf)
    return Image(matrix, free, np.zeros(problem.n, np.int64))
