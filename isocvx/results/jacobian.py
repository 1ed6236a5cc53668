"""The derivative of a fit with respect to its data, as a linear operator."""

import numpy as np
from scipy.sparse.linalg import LinearOperator

from isocvx.support.types import Floats, Ints


class Jacobian(LinearOperator):
    """The arguments are the fields of a ``BlockJacobian``."""

    def __init__(
        self, block_of_x: Ints, block_of_y: Ints, pull: Floats | None, scale: Floats
    ) -> None:
        super().__init__(np.dtype(float), (block_of_x.size, block_of_y.size))
        self._block_of_x, self._block_of_y = block_of_x, block_of_y
        self._pull, self._scale = pull, scale

    def diagonal(self) -> Floats:
        """For each observation, how fast its own fitted value moves with it: its leverage."""
        return self._pulled(self._scale[self._block_of_y])

    def trace(self) -> float:
        """The sum of the diagonal, which estimates the fit's degrees of freedom."""
        return float(self.diagonal().sum())

    def _matvec(self, change: Floats) -> Floats:
        return self._totals(self._block_of_y, self._pulled(change.ravel()))[self._block_of_x]

    def _rmatvec(self, change: Floats) -> Floats:
        return self._pulled(self._totals(self._block_of_x, change.ravel())[self._block_of_y])

    def _pulled(self, values: Floats) -> Floats:
        return values if self._pull is None else values * self._pull

    def _totals(self, block: Ints, values: Floats) -> Floats:
        return self._scale * np.bincount(block, values, self._scale.size)
