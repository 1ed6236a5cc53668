"""The equality problem of a separable loss: one small problem for each block."""

import numpy as np

from isocvx.methods.active_set.constraints import Blocks
from isocvx.methods.active_set.intervals import IntervalSolver
from isocvx.support.types import EPS, Floats, Ints


class SeparableSolver(IntervalSolver):
    def _subgradients(self, x: Floats) -> tuple[Floats, Floats]:
        terms, rounding = self.problem.terms, 8 * EPS * np.abs(x) + np.spacing(0.0)
        low, high = terms.slope_bounds(x - rounding, -1, -1), terms.slope_bounds(x + rounding, 1, 1)
        steepest = np.finfo(float).max / (2 * x.size)  # so that sums stay finite
        low, high = np.clip([np.minimum(low, high), np.maximum(low, high)], -steepest, steepest)
        return low, high

    def slope(self, x: Floats, direction: Floats) -> float:
        slopes = self.problem.terms.slopes
        sides = ((np.flatnonzero(direction * side > 0), side) for side in (1, -1))
        return sum(float(direction[r] @ slopes(x[r], r, side)) for r, side in sides if r.size)

    def minimize(self, x: Floats, blocks: Blocks) -> Floats:
        target, descent_signs = x.copy(), self.descent_signs(x, blocks)
        for block in np.flatnonzero(descent_signs):
            rows = np.flatnonzero(blocks.label == block)
            target[rows] = self._best_constant(rows, float(x[rows[0]]), int(descent_signs[block]))
        return target

    def _best_constant(self, rows: Ints, start: float, way: int) -> float:
        problem = self.problem
        if problem.loss.traits.fits_mean:
            weights, y = problem.full_weights[rows], problem.y[rows]
            shares = weights / weights.max()
            shares /= shares.sum()
            mean = shares @ y
            return float(mean + shares @ (y - mean))

        def is_falling(value: float) -> bool:
            return bool(way * problem.terms.slopes(np.full(rows.size, value), rows, way).sum() < 0)

        return self.block_minimum(rows, start, way, is_falling)
