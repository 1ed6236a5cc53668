"""Measuring CVXPY expressions of one variable ``z``, and bringing their insides to unit size."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from isocvx.expressions.trees import exponent, kind, residual, with_arguments
from isocvx.support.types import Expression, Floats

# Atoms with f(s * a, s * b, ...) = s * f(a, b, ...).
HOMOGENEOUS = frozenset(
    {"abs", "maximum", "minimum", "max", "min", "norm1", "norm_inf", "Pnorm", "PnormApprox"}
    | {"sum_largest", "cummax", "rel_entr", "kl_div", "normNuc", "sigma_max", "quad_over_lin"}
)


class Ruler:
    """Probes around one value of ``z``, in steps for which one is large."""

    def __init__(self, z: Expression, point: Floats) -> None:
        self.z, self.point = z, point
        rough = np.random.default_rng(0).normal(size=(3, point.size))
        self._rough = [*rough, rough[0] - rough[0].mean()]
        self._smooth = [np.ones(point.size), np.linspace(-1, 1, point.size)]

    def value(self, expression: Expression, at: Floats | None = None) -> Floats:
        """It may be NaN."""
        self.z.value = self.point if at is None else at
        with np.errstate(all="ignore"):
            value = expression.value
        return np.asarray(value.toarray() if hasattr(value, "toarray") else value, dtype=float)

    def _both_ways(
        self, expression: Expression, directions: list[Floats], step: float
    ) -> Iterator[Floats]:
        for way in (step, -step):
            yield np.array([self.value(expression, self.point + way * d) for d in directions])

    def changes(self, expression: Expression) -> Floats:
        """How fast each entry changes along each of a few directions; 0 where it is undefined."""
        here = self.value(expression)
        for step in (0.25, 1e-3, 1e-6):
            moved = self._both_ways(expression, self._smooth + self._rough, step)
            with np.errstate(all="ignore"):
                rates = np.abs(np.array(list(moved)) - here) / step
            if np.isfinite(rates).any():
                break
        return rates.max(axis=0, where=np.isfinite(rates), initial=0.0)

    def sizes(self, expression: Expression) -> Floats:
        """A positive unit for each entry."""
        greatest = self.changes(expression).max(axis=0)
        return np.where(greatest > 0, greatest, greatest.max() or 1.0)

    def gentlest(self, objective: Expression) -> float:
        """The least change that is more than rounding, which leaves out any stiff term it can."""
        changes = self.changes(objective)
        return float(changes.min(where=changes > 1e-12 * changes.max(), initial=changes.max()))

    def slope(self, objective: Expression) -> float:
        """The typical partial derivative. Central differences cancel both curvature and kinks."""
        ahead, behind = self._both_ways(objective, self._rough, 1e-3)
        with np.errstate(all="ignore"):
            slopes = np.abs(ahead - behind) / 2e-3 / np.sqrt(self.point.size)
        return float(slopes[np.isfinite(slopes)].mean()) if np.isfinite(slopes).any() else 0.0

    def balanced(self, expression: Expression) -> Expression:
        """The same function, with scales moved out of its atoms.

        CVXPY gives each atom variables of its own, in the units of the atom's arguments.
        """
        import cvxpy as cp

        if expression.is_affine():
            return expression
        if kind(expression) == "indicator":
            return with_arguments(expression, [scaled_constraint(r, self) for r in expression.args])
        name, arguments = type(expression).__name__, [self.balanced(a) for a in expression.args]
        size = self.common_size(arguments)
        first, *others = arguments
        if size == 1:
            return with_arguments(expression, arguments)
        if name == "huber":
            return size**2 * cp.huber(first / size, expression.M / size)
        if name in ("Power", "PowerApprox"):
            return size ** exponent(expression) * expression.copy([first / size])
        if name in ("QuadForm", "quad_over_lin") and others[0].is_constant():
            return size**2 * expression.copy([first / size, *others])
        if name in HOMOGENEOUS:
            return size * expression.copy([argument / size for argument in arguments])
        return with_arguments(expression, arguments)

    def common_size(self, expressions: list[Expression]) -> float:
        """One unit for them all; 1 if that would do."""
        size = max(0.0 if e.is_constant() else float(self.changes(e).max()) for e in expressions)
        return 1.0 if size == 0 or 1 / 30 < size < 30 else size


def scaled_constraint(constraint: Any, ruler: Ruler) -> Any:
    """The same constraint, with each row of unit size."""
    import cvxpy as cp

    if (stated := residual(constraint)) is None:
        size = ruler.common_size(constraint.args)
        return constraint.copy([argument / size for argument in constraint.args])
    excess = ruler.balanced(stated[0])
    excess = cp.multiply(1 / ruler.sizes(excess), excess)
    return excess == 0 if stated[1] else excess <= 0
