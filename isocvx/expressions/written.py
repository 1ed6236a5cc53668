"""A model's constants as the user wrote them, before they are added up and cancel."""

import numpy as np

from isocvx.expressions import affine
from isocvx.expressions.affine import Matrix
from isocvx.expressions.layout import Layout
from isocvx.expressions.lifting import Reader
from isocvx.support.types import Expression, Ints


class PerturbingReader(Reader):
    """It reads each constant ``c`` as ``c * (1 + e)``, where ``e`` is an auxiliary of its own.

    The rows and terms are those of a :class:`Reader`. The coefficients of these *perturbations*
    are what was added up in each of their constants, whatever atoms and cones lie between.
    """

    def __init__(self, layout: Layout | None, n: int) -> None:
        super().__init__(layout, n)
        self._perturbed = [np.zeros(0, int)]

    def read(self, expression: Expression) -> Matrix:
        matrix = super().read(expression)
        if not expression.is_constant() or not matrix.count_nonzero():
            return matrix
        values = matrix @ np.ones(1)
        perturbations = self.auxiliaries(values.size, lambda _: np.zeros(values.size))
        self._perturbed.append(perturbations.indices)
        return affine.plus(matrix, affine.times(values, perturbations))

    @property
    def perturbations(self) -> Ints:
        """Their columns in the finished program, where terms have none."""
        return np.cumsum(~np.concatenate(self._is_term))[np.concatenate(self._perturbed)] - 1
