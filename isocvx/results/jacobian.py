"""The derivative of a fit, which has one piece of rank one for each block."""

from typing import Any, NamedTuple

import numpy as np

from isocvx.support.types import Floats, Ints


class BlockJacobian(NamedTuple):
    """``dx[i]/dy[j]`` is ``scale[b] * pull[j]`` if both are in block ``b``, and else zero."""

    block_of_x: Ints
    block_of_y: Ints
    pull: Floats | None  # None stands for ones
    scale: Floats

    def operator(self) -> Any:
        from scipy.sparse.linalg import LinearOperator

        shape = self.block_of_x.size, self.block_of_y.size
        return LinearOperator(shape, self._forward, self._backward, dtype=np.float64)

    def _pulled(self, values: Floats) -> Floats:
        return values if self.pull is None else values * self.pull

    def _totals(self, block: Ints, values: Floats) -> Floats:
        return self.scale * np.bincount(block, values, self.scale.size)

    def _forward(self, change: Floats) -> Floats:
        return self._totals(self.block_of_y, self._pulled(change.ravel()))[self.block_of_x]

    def _backward(self, change: Floats) -> Floats:
        return self._pulled(self._totals(self.block_of_x, change.ravel())[self.block_of_y])
