"""The equality problems of losses that couple the blocks: GLS and Smooth."""

from functools import cached_property
from typing import Any

import numpy as np

from isocvx.methods.active_set.constraints import Blocks
from isocvx.methods.active_set.face import first_rise
from isocvx.methods.active_set.intervals import IntervalSolver
from isocvx.support.types import EPS, Floats

NEWTON_STEPS = 200


class QuadraticSolver(IntervalSolver):
    """GLS: one linear system. If it is singular, the shortest step is taken."""

    @cached_property
    def _matrix(self) -> Any:
        return self.problem.loss.matrix

    @cached_property
    def _magnitudes(self) -> Any:
        return abs(self._matrix)

    def _subgradients(self, x: Floats) -> tuple[Floats, Floats]:
        gradient = self.problem.gradient(x)
        tolerance = 2 * (
            self._magnitudes @ (self.rounding(x) + 64 * EPS * np.abs(x - self.problem.y))
        )
        return gradient - tolerance, gradient + tolerance

    def slope(self, x: Floats, direction: Floats) -> float:
        return float(self.problem.gradient(x) @ direction)

    def minimize(self, x: Floats, blocks: Blocks) -> Floats:
        if not self.descent_signs(x, blocks).any():
            return x
        reduced = self._by_block(self._matrix, blocks)
        sizes = blocks.totals(self._matrix.diagonal())
        scaling = 1 / np.sqrt(np.where(sizes > 0, sizes, 1.0))
        scaled = scaling * reduced * scaling[:, None]
        gradient = -scaling * blocks.totals(self.problem.gradient(x)) / 2
        return x + blocks.spread(scaling * _shortest_solution(scaled, gradient))

    @staticmethod
    def _by_block(matrix: Any, blocks: Blocks) -> Floats:
        """``B.T @ W @ B``, where ``B`` has an indicator column for each free block."""
        entries = None if isinstance(matrix, np.ndarray) else matrix.tocoo()
        label, size = blocks.label + 1, blocks.free + 1
        if entries is None:
            cells, values = (size * label[:, None] + label).ravel(), matrix.ravel()
        else:
            cells, values = size * label[entries.row] + label[entries.col], entries.data
        return np.bincount(cells, values, size * size).reshape(size, size)[1:, 1:]


def _shortest_solution(matrix: Floats, right_side: Floats) -> Floats:
    try:
        if np.linalg.cholesky(matrix).diagonal().min() > 1e-5:
            return np.linalg.solve(matrix, right_side)
    except np.linalg.LinAlgError:
        pass
    curvatures, axes = np.linalg.eigh(matrix)
    curved = curvatures > 64 * EPS * max(curvatures[-1], 1.0)
    return axes[:, curved] @ (axes[:, curved].T @ right_side / curvatures[curved])


class SmoothSolver(IntervalSolver):
    """Newton's method by conjugate gradients, with curvature from differences of the gradient."""

    def _reach(self, x: Floats) -> float:
        """The scale of ``x``, which the data may say nothing about."""
        return float(np.ptp(x) or self.problem.units.scale or np.abs(x).max() or 1.0)

    def _subgradients(self, x: Floats) -> tuple[Floats, Floats]:
        gradient, rounding = self.problem.gradient(x), 64 * EPS * np.abs(x) + 1e-24 * self._reach(x)
        probes = (rounding, -rounding, rounding * (-1.0) ** np.arange(x.size))
        changes = np.abs([self.problem.gradient(x + probe) - gradient for probe in probes])
        tolerance = np.max(changes, axis=0, where=np.isfinite(changes), initial=0.0)
        return gradient - tolerance, gradient + tolerance

    def slope(self, x: Floats, direction: Floats) -> float:
        if self.problem.objective(x) == np.inf:
            return np.inf
        return float(self.problem.gradient(x) @ direction)

    def minimize(self, x: Floats, blocks: Blocks) -> Floats:
        """It stops early outside the feasible set, where the step will be cut short anyway."""
        for _ in range(NEWTON_STEPS):
            if not self.descent_signs(x, blocks).any():
                break
            before, x = x, self._line_search(x, blocks.spread(self._newton_step(x, blocks)))
            is_outside = np.any(self.constraints.slack(x) < 0) or np.abs(x).max() >= self.far / 2
            if is_outside or np.array_equal(before, x):
                break
        return x

    def _newton_step(self, x: Floats, blocks: Blocks) -> Floats:
        gradient, sizes = blocks.totals(self.problem.gradient(x)), blocks.totals(np.ones(x.size))
        probe = 1e-7 * self._reach(x) + 1e-11 * np.abs(x).max()
        unit = np.abs(gradient).max()
        step, residual = np.zeros(gradient.size), -gradient / unit
        direction = downhill = residual / sizes
        progress = first_progress = residual @ direction
        for _ in range(2 * gradient.size + 10):
            length = probe / np.abs(direction).max()
            moved = blocks.totals(self.problem.gradient(x + length * blocks.spread(direction)))
            bend = (moved - gradient) / unit / length
            if not 0 < direction @ bend < np.inf:
                break
            share = progress / (direction @ bend)
            step, residual = step + share * direction, residual - share * bend
            progress, before = residual @ (residual / sizes), progress
            if progress <= 1e-12 * first_progress:
                break
            direction = residual / sizes + progress / before * direction
        return step if step @ gradient < 0 else downhill * self._reach(x)

    def _line_search(self, x: Floats, step: Floats) -> Floats:
        """The whole step if it lands near the minimum on its line, and else that minimum."""
        if abs(self.slope(x + step, step)) <= -0.01 * self.slope(x, step):
            return x + step
        step = step / np.abs(step).max()
        length = first_rise(lambda t: self.slope(x + t * step, step) < 0, 0.0, self.far)
        inside = self.problem.objective(x + length * step) < np.inf
        return x + (length if inside else np.nextafter(length, 0)) * step
