"""What a loss is, apart from how it is minimized."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, is_dataclass, replace
from fractions import Fraction
from typing import Any, Self

import numpy as np

from isocvx.losses.terms import Terms
from isocvx.support.errors import InputError, NotConvexError
from isocvx.support.inputs import (
    as_floats,
    as_unchecked_floats,
    as_weights,
    listed,
    missing_of,
    per_point,
)
from isocvx.support.labels import Axis, Labels, labels_of
from isocvx.support.rationals import as_rational, with_fractions
from isocvx.support.types import EPS, Expression, Floats, Rows


@dataclass(frozen=True)
class Traits:
    """Each loss declares these as ``loss.traits``."""

    # What kind of function it is. Each loss has exactly one of these five.
    separable: bool = False  # a sum with one term for each point
    minimax: bool = False  # the greatest weighted absolute residual
    quadratic_form: bool = False  # it has a ``matrix``
    black_box: bool = False  # all that is known is its value and its gradient
    expression: bool = False  # it is part of the problem's CVXPY model

    convex: bool = True  # false if a stationary point need not be a minimum
    takes_weights: bool = True
    has_atoms: bool = True  # whether it can be written as a CVXPY expression
    calls_user_code: bool = False
    least_at_y: bool = False  # whether it never falls on a straight way out from x = y
    logarithmic: bool = False  # whether it is convex in z only for x = scale * exp(z)
    fits_mean: bool = False  # whether it has the least-squares fit (Barlow and Brunk, 1972)
    piecewise_quadratic: bool = False  # linear pieces included
    piecewise_linear: bool = False  # with its one kink at y
    quantile_level: float | None = None  # set if every block takes this quantile
    of_residual: bool = False  # whether each term is one function of x - y
    squares: bool = False  # whether that function is the square
    is_per_point: bool = False  # whether it may hold arrays, and so must see all points
    domain: tuple[float, float] = (-math.inf, math.inf)  # of every term, as far as it is declared
    family: str = "normal"  # the distribution whose mean it estimates, if it fits means
    on_trust: bool = False  # whether its convexity and its derivative are the user's word

    @property
    def needs_y(self) -> bool:
        return not (self.black_box or self.expression)


FORMULA = Traits(separable=True, least_at_y=True)
RESIDUAL = replace(FORMULA, of_residual=True)
PIECEWISE = replace(RESIDUAL, piecewise_quadratic=True)


# A conjugate's value, and its domain. Variables of its own are to be minimized over.
Conjugate = tuple[Expression, list[Any]]


def weighted_sum(terms: Expression, weights: Floats | None) -> Expression:
    import cvxpy as cp

    return cp.sum(terms if weights is None else cp.multiply(weights, terms))


class Loss(ABC):
    """Base of all losses. To add your own, use :class:`Separable` rather than a subclass."""

    matrix: Any  # of a quadratic form

    @property
    def size(self) -> int | None:  # the number of points that it is made for, if it is known
        return None

    # Users call value, expression and derivative. The other plain names are the interface for the
    # packages above this one, and take flat arrays that have been checked.

    @property
    def traits(self) -> Traits:
        return Traits()

    def __repr__(self) -> str:  # of those that are read from a model; the others have their own
        return "the objective"

    def value(self, x: Any, y: Any = None, weights: Any = None) -> float:
        """The objective at ``x``; infinite outside the loss's domain."""
        x = as_floats(x, "x")
        return self.total(x, *self.flat_data(x.shape, y, weights))

    def expression(self, x: Expression, y: Any = None, weights: Any = None) -> Expression:
        """The objective as a scalar CVXPY expression in ``x``."""
        self.require_convex("expression()")
        if self.traits.logarithmic:
            arguments = ", ".join(["log_mean", "y", *self.parameters()])
            atom = f"isocvx.atoms.{type(self).__name__.lower()}({arguments})"
            raise InputError(f"{self} is not convex in the mean x; use {atom}.")
        return self.conic_form(x, y, weights)

    def conic_form(self, x: Expression, y: Any, weights: Any) -> Expression:
        import cvxpy as cp

        if not isinstance(x, cp.Expression):
            raise InputError(f"x is a {type(x).__name__}; it must be a CVXPY expression.")
        y, weights = self.flat_data(x.shape, y, weights)
        flat = x if x.ndim == 1 else cp.reshape(x, (x.size,), order="C")
        return self.atoms(x if self.traits.expression else flat, y, weights)

    def flat_data(
        self, shape: tuple[int, ...], y: Any, weights: Any
    ) -> tuple[Floats, Floats | None]:
        self.check_arguments(y is not None, weights is not None)
        data = np.zeros(shape) if y is None else as_unchecked_floats(y := listed(y), "y", None)
        flat = per_point(data, "y", shape)
        weights = None if weights is None else as_weights(weights, shape)
        if not np.isfinite(flat).all():  # 0.5 suits every loss
            flat = np.where(missing_of(y, data, weights).ravel(), 0.5, flat)
        self.check_data(flat)
        return flat, weights

    def check_arguments(self, has_y: bool, has_weights: bool) -> None:
        if self.traits.needs_y and not has_y:
            raise InputError(f"y is None, but {self} needs data.")
        if has_weights and not self.traits.takes_weights:
            raise InputError(f"weights cannot be combined with {self}; make them part of the loss.")

    def require_convex(self, feature: str) -> None:
        if not self.traits.convex:
            raise NotConvexError(
                f"{feature} needs a convex loss, but loss is {self}, which is not convex. It takes "
                "only an order, weights and bounds. iso.Huber is robust, and convex."
            )

    @property
    def labelled(self) -> dict[str, Labels]:  # its own argument that has one row per point
        name, index = getattr(self, "_labelled", ("", None))
        return {} if index is None else {name: Labels((Axis(None, index),))}

    def _keep_labels(self, name: str, value: Any) -> None:
        if (labels := labels_of(value)) is not None and labels.axes[0].values is not None:
            self._labelled = name, labels.axes[0].values

    def parameters(self) -> dict[str, Any]:
        """The parameters that :meth:`with_parameters` and a search may change, by name."""
        loss: Any = self
        own: Any = fields(loss) if is_dataclass(loss) else ()
        return {field.name: getattr(self, field.name) for field in own}

    def with_parameters(self, changes: Mapping[str, Any]) -> Self:
        """A copy with other values for some of its parameters, by name.

        Those of :class:`Separable` and :class:`Elementwise` are the entries of ``params``.

        Examples
        --------
        >>> iso.Huber(1.0).with_parameters({"delta": 2.0})
        Huber(delta=2.0)
        """
        if not isinstance(changes, Mapping):
            raise InputError(f"changes is {changes!r:.60}; it must be a dict, by name.")
        return self._with_parameters(changes) if changes else self

    def _with_parameters(self, changes: Mapping[str, Any]) -> Self:
        for name in changes.keys() - self.parameters().keys():
            raise InputError(
                f"changes has the key {name!r}, but the parameters of {self} are "
                f"{list(self.parameters())}."
            )
        return replace(self, **changes)  # type: ignore[type-var]

    @property
    def data_keys(self) -> list[str]:  # of the per-point data that it has or needs
        return []

    def with_data(self, data: Mapping[str, Any]) -> Self:
        for key in data:
            raise InputError(
                f"{key} is given as per-point data, but the loss {self} takes none. iso.Separable "
                "and iso.Elementwise do."
            )
        return self

    def map_data(self, change: Callable[[Any, str], Any]) -> Self:
        """With ``change(value, name)`` in place of each entry of its per-point data."""
        return self

    def link(self, x: Any) -> Any:  # from x to the variable in which it is convex
        return x

    def check_data(self, y: Floats) -> None:
        """Refuse a ``y`` that this loss cannot take."""
        return None

    @abstractmethod
    def total(self, x: Floats, y: Floats, weights: Floats | None) -> float:
        """The objective, for ``x`` in the user's shape and flat ``y`` and weights."""

    def terms(self, y: Floats, weights: Floats | None) -> Terms:
        """Of a separable loss."""
        raise NotImplementedError

    def gradient_at(self, x: Floats, y: Floats) -> Floats:
        """Of a quadratic form or a black box. It is flat, and ``x`` has the user's shape."""
        raise NotImplementedError

    def atoms(self, x: Expression, y: Floats, weights: Floats | None) -> Expression:
        """The CVXPY declaration of the loss."""
        raise InputError(f"{self} has no CVXPY expression. iso.Separable and iso.Objective do.")

    def conjugate(self, s: Expression, y: Floats, weights: Floats | None) -> Conjugate | None:
        """The greatest ``s @ x - loss(x)`` in CVXPY's atoms, if there is a formula for it."""
        return None


class SeparableLoss(Loss):
    """A weighted sum with one term for each point."""

    def derivative(self, x: Any, y: Any) -> Floats:
        """The right derivative of each unweighted term with respect to ``x``."""
        x = as_floats(x, "x")
        return self.terms(*self.flat_data(x.shape, y, None)).slopes(x.ravel()).reshape(x.shape)

    def total(self, x: Floats, y: Floats, weights: Floats | None) -> float:
        return self.terms(y, weights).total(x.ravel())


class FormulaLoss(SeparableLoss):
    """A built-in separable loss, with NumPy formulas beside its atoms."""

    @property
    def domain(self) -> tuple[float, float]:
        return self.traits.domain

    def terms(self, y: Floats, weights: Floats | None) -> Terms:
        return _FormulaTerms(self, y, weights)

    def conjugate(self, s: Expression, y: Floats, weights: Floats | None) -> Conjugate | None:
        """That of ``w * f`` is ``w * conjugate(s / w)``. A weightless term has only its domain."""
        import cvxpy as cp

        if weights is None:
            terms, rules = self._conjugates(s, y)
            return cp.sum(terms), rules
        rows = np.flatnonzero(weights)
        terms, rules = self._conjugates(s[rows] / weights[rows], y[rows]) if rows.size else (0, [])
        value = cp.sum(cp.multiply(weights[rows], terms)) if rows.size else cp.Constant(0.0)
        if rows.size < y.size:
            idle, ends = (
                s[weights == 0],
                (-np.inf, np.inf) if self.traits.logarithmic else self.domain,
            )
            rules += [
                way * idle <= 0 for way, end in zip((-1, 1), ends, strict=True) if np.isinf(end)
            ]
            if finite := [end * idle for end in ends if np.isfinite(end)]:
                value += cp.sum(cp.maximum(finite[0], finite[-1]))
        return value, rules

    def _conjugates(self, t: Expression, y: Floats) -> Conjugate:
        """Of the unweighted terms, entry by entry. A loss with none overrides ``conjugate``."""
        raise NotImplementedError

    @abstractmethod
    def _values(self, x: Floats, y: Floats) -> Floats: ...

    @abstractmethod
    def _slopes(self, x: Floats, y: Floats, side: int) -> Floats:
        """Derivatives in ``x``, from the right if ``side`` is 1 and from the left if it is -1."""


class _FormulaTerms(Terms):
    def __init__(self, loss: FormulaLoss, y: Floats, weights: Floats | None) -> None:
        super().__init__(y, weights)
        self._value_of, self._slope_of, traits = loss._values, loss._slopes, loss.traits  # noqa: SLF001
        self._rounds_residual, self.is_smooth = traits.of_residual, not traits.piecewise_linear
        self.domain, self.has_true_flats = traits.domain, traits.piecewise_quadratic

    def _values(self, x: Floats, rows: Rows) -> Floats:
        return self._value_of(x, self.y[rows])

    def _slopes(self, x: Floats, rows: Rows, side: int) -> Floats:
        return self._slope_of(x, self.y[rows], side)

    def _slope_bounds(self, x: Floats, side: int, way: int) -> Floats:
        if self._rounds_residual:
            x = x + way * 2 * EPS * np.abs(x - self.y)
        return self._slope_of(x, self.y, side)


@dataclass(frozen=True)
class ResidualLoss(FormulaLoss):
    """A loss whose terms are ``h(r)``, with the residual ``r = y - x``."""

    @property
    def traits(self) -> Traits:
        return RESIDUAL

    @abstractmethod
    def _atoms(self, r: Expression) -> Expression: ...

    def atoms(self, x: Expression, y: Floats, weights: Floats | None) -> Expression:
        return weighted_sum(self._atoms(y - x), weights)

    @abstractmethod
    def _conjugate(self, t: Expression) -> Conjugate:
        """Of each term with ``y = 0``."""

    def _conjugates(self, t: Expression, y: Floats) -> Conjugate:
        import cvxpy as cp

        terms, rules = self._conjugate(t)
        return cp.multiply(y, t) + terms, rules

    def _keep(self, name: str, check: Callable[[Any, str], float]) -> None:
        """Check a parameter and store it as a float; and as it was given, if that is a fraction."""
        given = getattr(self, name)
        given = with_fractions(given, name) if isinstance(given, str) and "/" in given else given
        vars(self)[name] = check(given, name)
        if isinstance(given, Fraction):
            vars(self)[f"_exact_{name}"] = given

    def exact_parameter(self, name: str) -> Fraction:
        return getattr(self, f"_exact_{name}", as_rational(getattr(self, name)))


@dataclass(frozen=True)
class RedescendingLoss(ResidualLoss):
    """Its slope returns towards zero as the residual grows, so it is not convex."""

    traits = replace(RESIDUAL, convex=False, has_atoms=False)

    def _atoms(self, r: Expression) -> Any:
        self.require_convex("A CVXPY expression")

    def _conjugate(self, t: Expression) -> Any:
        self.require_convex("The dual")
