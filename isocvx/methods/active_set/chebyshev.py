"""The Chebyshev loss, whose subgradients are mixtures over the points of greatest error."""

from functools import partial

import numpy as np

from isocvx.methods.active_set.constraints import Blocks, explore
from isocvx.methods.active_set.face import Decision, FaceSolver
from isocvx.support.types import Floats, Ints


class ChebyshevSolver(FaceSolver):
    def minimize(self, x: Floats, blocks: Blocks) -> Floats:
        """Every free block goes to its own weighted midrange."""
        problem, target, rounding = self.problem, x.copy(), self.rounding(x)
        shortfall = problem.y - x

        def worst(errors: Floats) -> Floats:
            result = np.zeros(blocks.free + 1)
            np.maximum.at(result, blocks.label, problem.full_weights * errors)
            return result[:-1]

        for way in (1, -1):
            is_descent = worst(way * shortfall - rounding) > worst(rounding - way * shortfall)
            for block in np.flatnonzero(is_descent):
                rows = np.flatnonzero(blocks.label == block)
                is_falling = partial(self._is_falling, rows, way)
                target[rows] = self.block_minimum(rows, x[rows[0]], way, is_falling)
        return target

    def _is_falling(self, rows: Ints, way: int, value: float) -> bool:
        errors = way * self.problem.full_weights[rows] * (self.problem.y[rows] - value)
        return bool(errors.max() > -errors.min())

    def slope(self, x: Floats, direction: Floats) -> float:
        weights, excess = self.problem.full_weights, x - self.problem.y
        k = np.argmax(weights * np.abs(excess))
        return float(weights[k] * np.sign(excess[k]) * direction[k])

    def multipliers(self, x: Floats, blocks: Blocks) -> Floats:
        """No single row can be blamed: the objective falls only if all worst points improve."""
        return np.zeros(len(self.constraints.ends))

    def settle(self, x: Floats, blocks: Blocks) -> Decision:
        """``x`` is optimal if tight rows lead from a worst point that is too low, or from the
        ground, to a worst point that is too high, or to the ground."""
        constraints = self.constraints
        weights = self.problem.full_weights
        shortfall = self.problem.y - x
        rounding = 3 * self.rounding(x)
        flow, direction = np.zeros(len(constraints.ends)), np.zeros(x.size)
        surely = np.max(weights * (np.abs(shortfall) - rounding))
        if surely <= 0:
            return Decision(multipliers=flow)
        worst = {way: weights * (way * shortfall + rounding) >= surely for way in (1, -1)}
        incident, give = constraints.incident(constraints.tight(x)), np.append(1 / weights, 0.0)
        for way in (1, -1):
            arrival, end = explore(
                incident,
                np.flatnonzero(worst[way]).tolist(),
                lambda e, v, way=way: constraints.ends[e][way < 0] == v,  # type: ignore[misc]
                np.append(worst[-way], True).__getitem__,
            )
            if end is not None:
                start = end
                while arrival[start] >= 0:
                    flow[arrival[start]], start = 1.0, incident[start][arrival[start]]
                return Decision(multipliers=flow / (give[start] + give[end]))
            direction[list(arrival)] = way
        return Decision(direction=direction)
