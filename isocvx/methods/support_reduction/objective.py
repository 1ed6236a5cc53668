"""A smooth objective as terms of linear functions of the nodes."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from isocvx.expressions import affine
from isocvx.kernels.gram import gram
from isocvx.losses import Squared
from isocvx.losses.terms import Terms
from isocvx.methods.support_reduction.knots import Basis
from isocvx.problem.problem import Problem
from isocvx.support.types import Floats, Ints

DENSE = 2_500  # knots up to which the Hessian is added up in a dense matrix


class Part(NamedTuple):
    matrix: Any
    terms: Terms
    is_squares: bool


def difference_matrix(tails: Ints, heads: Ints, n: int) -> Any:
    """Rows ``x[tails] - x[heads]``."""
    columns, starts = np.column_stack([tails, heads]).ravel(), np.arange(0, 2 * tails.size + 1, 2)
    return sparse.csr_array((np.tile([1.0, -1.0], tails.size), columns, starts), (tails.size, n))


class Objective:
    """``to_points`` maps the nodes to ``x``. The image's part is the first, if there is one."""

    def __init__(self, problem: Problem, to_points: Any, on_nodes: Any) -> None:
        assert problem.coupling is not None
        coupling, self.parts = problem.coupling, []
        if image := coupling.image:
            is_squares = image.problem.loss.traits.squares
            self.parts.append(Part(on_nodes(image.matrix), image.problem.terms, is_squares))
        if problem.weight_range[1] > 0:
            self.parts.append(Part(to_points, problem.terms, problem.loss.traits.squares))
        if (table := coupling.table).is_quadratic.any():
            tails, heads, step, weight = (column[table.is_quadratic] for column in table[:4])
            matrix = on_nodes(difference_matrix(tails, heads, problem.n))
            self.parts.append(Part(matrix, Squared().terms(-step, weight), True))
        self._to_points, self._form = to_points, coupling.quadratic
        self._linear = np.zeros(to_points.shape[1])
        if coupling.linear is not None:
            self._linear = coupling.linear @ to_points
        if self._form:
            self._form_hessian = 2 * (to_points.T @ self._form.matrix @ to_points).tocsr()
        self.is_quadratic = all(part.is_squares for part in self.parts)

    def images(self, z: Floats) -> list[Floats]:
        return [part.matrix @ z for part in self.parts]

    def size_of(
        self, moves: list[Floats], images: list[Floats], change: Floats, z: Floats
    ) -> float:
        """A step as a share of the fit, or of its distance from a pole."""
        shares = [np.abs(change).max() / max(np.abs(z).max(), 1e-300)] * (not self.parts)
        for (_, terms, _), move, image in zip(self.parts, moves, images, strict=True):
            size: Any = max(np.abs(image).max(), 1e-300)
            if np.isfinite(terms.domain[0]).any() or np.isfinite(terms.domain[1]).any():
                inside = np.minimum(image - terms.domain[0], terms.domain[1] - image)
                size = np.where(inside > 1e-14 * size, np.minimum(inside, size), size)
            shares.append(np.max(np.abs(move) / size))
        return float(max(shares))

    def longest_step(self, images: list[Floats], moves: list[Floats]) -> float:
        """At most 1. It stops just short of an end of a domain where a slope is infinite."""
        length = 1.0
        for (_, terms, _), move, image in zip(self.parts, moves, images, strict=True):
            for way, end in zip((-1, 1), terms.domain, strict=True):
                if np.isfinite(end).any():
                    rows = np.flatnonzero(way * move > 0.99 * way * (end - image))
                    ends = np.broadcast_to(end, image.shape)[rows]
                    is_pole = way * terms.slopes(ends, rows) > 10 * np.abs(
                        terms.slopes(image[rows], rows)
                    )
                    reach = 0.99 * (ends - image[rows]) / move[rows]
                    length = min(length, reach.min(where=is_pole & (reach > 0), initial=1.0))
        return length

    def residual(self, z: Floats) -> Floats | None:
        return self._form and self._to_points @ z - self._form.center

    def value(self, z: Floats) -> tuple[float, float]:
        """With the sum of its terms' magnitudes. Rounding may take an image outside its domain."""
        terms = [self._linear * z]
        for (_, own, _), image in zip(self.parts, self.images(z), strict=True):
            terms.append(own.values(np.clip(image, *own.domain)))
        if self._form and (residual := self.residual(z)) is not None:
            terms.append(residual * (self._form.matrix @ residual))
        return sum(map(np.sum, terms)), sum(np.abs(own).sum() for own in terms)

    def slopes(self, images: list[Floats], is_first: bool) -> list[Floats]:
        """The first round fits squares, to find a start."""
        return [
            (
                Squared().terms(_start(terms), terms.weights)
                if is_first and not is_squares
                else terms
            ).slopes(image)
            for (_, terms, is_squares), image in zip(self.parts, images, strict=True)
        ]

    def curvatures(self, images: list[Floats], is_first: bool, damping: float) -> list[Floats]:
        """A linear stretch would allow any step, so it gets a share of the mean curvature."""
        found = []
        for (_, terms, is_squares), image in zip(self.parts, images, strict=True):
            weights = np.ones(image.size) if terms.weights is None else terms.weights
            if is_squares or is_first:
                found.append(2 * weights)
                continue
            misses = np.abs(image - terms.y)  # at the edge of a domain, most may be mere rounding
            misses = misses[misses >= 1e-12 * misses.max()]
            length = float(np.median(misses[:: misses.size // 99 + 1]))
            own = terms.curvatures(image, length or np.abs(image).max() or 1.0)
            usual = own.mean() or np.abs(terms.slopes(image)).mean() / (length or 1.0)
            found.append(np.where(own > 0, own, damping * usual * (weights > 0)))
        return found

    def gradient(
        self, slopes: list[Floats], residual: Floats | None, is_first: bool = False
    ) -> Floats:
        total = self._linear * (self.is_quadratic or not is_first)
        for part, own in zip(self.parts, slopes, strict=True):
            total += own @ part.matrix
        if self._form and residual is not None:
            total += 2 * (self._form.matrix @ residual) @ self._to_points
        return total

    def diagonal(self, curvatures: list[Floats]) -> Floats:
        """Of the Hessian, roughly, and raised a little so that it is positive."""
        total = self._form_hessian.diagonal() if self._form else np.zeros(self._linear.size)
        for part, own in zip(self.parts, curvatures, strict=True):
            total += own @ sparse.csr_array(
                (part.matrix.data**2, part.matrix.indices, part.matrix.indptr), part.matrix.shape
            )
        return np.where(total > 0, total, 0.1 * np.median(total) or total.max() or 1.0)

    def hessian(self, curvatures: list[Floats], basis: Basis) -> Any:
        """In the values at the knots. It is dense unless it is large and mostly zero."""
        size, parts = int(basis.left[-1]) + 1, []
        for (matrix, *_), own in zip(self.parts, curvatures, strict=True):
            if size <= DENSE:
                parts.append(gram((matrix.indptr, matrix.indices, matrix.data), own, *basis, size))
            else:
                parts.append((rows := matrix @ basis.matrix()).T @ affine.times(own, rows))
        if self._form:
            part = (columns := basis.matrix()).T @ self._form_hessian @ columns
            parts.append(part.toarray() if size <= DENSE else part)
        total = sum(parts[1:], parts[0])
        is_sparse = size > DENSE or (size > 150 and np.count_nonzero(total) < 20 * size)
        return sparse.csr_array(total) if is_sparse else total


def _start(terms: Terms) -> Floats:
    """The data; or if a domain may exclude them, something well inside it."""
    low, high = terms.domain
    if np.isinf(low).all() and np.isinf(high).all():
        return terms.y
    margin = np.minimum(np.abs(terms.y).mean() or 1.0, (high - low) / 2)
    return np.clip(np.full(terms.y.size, terms.y.mean()), low + margin, high - margin)
