"""A drop-in for ``sklearn.isotonic.IsotonicRegression``."""

import math
import warnings
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin, TransformerMixin
from sklearn.utils import check_array, check_consistent_length
from sklearn.utils.validation import check_is_fitted

from isocvx.api.solve import solve
from isocvx.estimators import _data
from isocvx.losses import Loss
from isocvx.losses.base import FormulaLoss
from isocvx.order import Order
from isocvx.order.chain import Chain
from isocvx.problem.slips import as_loss
from isocvx.support.errors import InputError
from isocvx.support.inputs import as_choice, as_direction, as_number
from isocvx.support.types import Floats


class IsotonicRegression(RegressorMixin, TransformerMixin, BaseEstimator):
    """Isotonic regression on one predictor: scikit-learn's estimator, with any loss.

    Parameters
    ----------
    y_min, y_max : float, optional
        Bounds on the fit.
    increasing : bool or "auto"
        ``"auto"`` follows the sign of Spearman's correlation.
    out_of_bounds : {"nan", "clip", "raise"}
        What to predict outside the range of the training data.
    loss : Loss, optional
        By default ``Squared()``.
    interpolation : {"linear", "step", "centered"}
        Between training points: a straight line, or the value on the left. ``"centered"`` draws
        the line through each flat stretch's weighted center, so that the curve rises strictly.

    Attributes
    ----------
    X_min_, X_max_ : float
    X_thresholds_, y_thresholds_ : ndarray
        The knots of the fitted function.
    f_ : callable
        The fitted function.
    increasing_ : bool

    Examples
    --------
    >>> model = iso.estimators.IsotonicRegression().fit([1, 2, 3], [1, 3, 2])
    >>> model.predict([1.5, 3]).tolist()
    [1.75, 2.5]
    """

    __metadata_request__predict = {"T": "$UNUSED$"}
    __metadata_request__transform = {"T": "$UNUSED$"}

    def __init__(
        self,
        *,
        y_min: float | None = None,
        y_max: float | None = None,
        increasing: bool | str = True,
        out_of_bounds: str = "nan",
        loss: Loss | None = None,
        interpolation: str = "linear",
    ) -> None:
        self.y_min = y_min
        self.y_max = y_max
        self.increasing = increasing
        self.out_of_bounds = out_of_bounds
        self.loss = loss
        self.interpolation = interpolation

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> "IsotonicRegression":
        """Fit to ``X`` of shape ``(n,)`` or ``(n, 1)``. Equal values of ``X`` get equal fits."""
        self._check_choices()
        self._categories = _data.categories(X)
        X = _column(X, "X", [np.float64, np.float32])
        with _data.as_input_errors():
            y = _column(y, "y", np.float64)
            check_consistent_length(X, y, sample_weight if np.iterable(sample_weight) else None)
        weights, loss = _data.sample_weights(sample_weight, y.size), as_loss(self.loss)
        self.increasing_ = self._direction(X, y)
        if isinstance(loss, FormulaLoss):  # any other loss may hold arrays of the full length
            X, y, weights = _data.weighted_only(X, y, weights)
        chain = Chain.by_key(X.astype(float, copy=False), self.increasing_)
        fit = solve(y, Order(chain), loss, weights=weights, **self._bounds()).x
        line = slice(None) if chain.sequence is None else chain.sequence
        in_line = _data.weighted_only(
            X[line], fit[line], None if weights is None else weights[line]
        )
        knots = _centers(*in_line) if self.interpolation == "centered" else _corners(*in_line[:2])
        self.X_thresholds_, self.y_thresholds_ = (values.astype(X.dtype) for values in knots)
        self.X_min_, self.X_max_ = self.X_thresholds_[0], self.X_thresholds_[-1]
        return self

    def predict(self, T: Any) -> Floats:
        """The fitted function at ``T``."""
        T, given = _column(T, "T", [np.float64, np.float32]), T
        check_is_fitted(self)
        _data.check_categories(given, self._categories, "T")
        self._check_choices()
        knots, values = self.X_thresholds_, self.y_thresholds_
        T = T.astype(knots.dtype, copy=False)
        if self.interpolation == "step":
            result = values[np.maximum(np.searchsorted(knots, T, side="right") - 1, 0)]
        else:
            result = _interpolate(T, knots, values).astype(T.dtype, copy=False)
        if (
            self.out_of_bounds == "clip" or knots.size == 1
        ):  # as in scikit-learn, one knot is a constant
            return result
        outside = (knots[0] > T) | (knots[-1] < T)
        if self.out_of_bounds == "raise" and outside.any():
            k = int(np.argmax(outside))
            # Programs match on scikit-learn's message, so ours contains its key words.
            side = "below" if T[k] < knots[0] else "above"
            raise InputError(
                f"T[{k}] is {T[k]}. A value in x_new is {side} the interpolation range "
                f'[{knots[0]}, {knots[-1]}]; use out_of_bounds="clip" to extend the fit.'
            )
        result[outside] = np.nan
        return result

    def transform(self, T: Any) -> Floats:
        """The same as :meth:`predict`, but subject to ``set_output``."""
        return self.predict(T)

    @property
    def f_(self) -> Any:
        from scipy.interpolate import interp1d

        check_is_fitted(self, "X_thresholds_")
        if self.X_thresholds_.size == 1:
            return lambda T: np.full(np.shape(T), self.y_thresholds_[0])
        kind = "previous" if self.interpolation == "step" else "linear"
        return interp1d(
            self.X_thresholds_, self.y_thresholds_, kind, bounds_error=self.out_of_bounds == "raise"
        )

    def get_feature_names_out(self, input_features: Any = None) -> Any:
        """The name of the one output column."""
        check_is_fitted(self)
        return np.array([f"{type(self).__name__.lower()}0"], dtype=object)

    def _check_choices(self) -> None:
        as_choice(self.out_of_bounds, "out_of_bounds", ("nan", "clip", "raise"))
        as_choice(self.interpolation, "interpolation", ("linear", "step", "centered"))

    def _bounds(self) -> dict[str, Any]:
        given = ((self.y_min, "y_min", -np.inf), (self.y_max, "y_max", np.inf))
        lower, upper = (
            absent if value in (None, absent) else as_number(value, name)
            for value, name, absent in given
        )
        if lower > upper:
            raise InputError(f"y_min is {lower}, above y_max, which is {upper}.")
        return {"lower": lower, "upper": upper}

    def _direction(self, X: Floats, y: Floats) -> bool:
        if not (isinstance(self.increasing, str) and self.increasing == "auto"):
            return as_direction(self.increasing)
        rho = _data.rank_correlation(X, y)
        if y.size > 3 and abs(rho) < 1 and abs(math.atanh(rho)) < 1.96 / math.sqrt(y.size - 3):
            message = (
                f"The 95% confidence interval of Spearman's correlation, {rho:.3g}, includes "
                "zero, so the direction is uncertain."
            )
            warnings.warn(message, stacklevel=3)
        return rho >= 0

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.one_d_array, tags.input_tags.two_d_array = True, False
        return tags


def _column(values: Any, name: str, dtype: Any) -> Floats:
    with _data.as_input_errors():
        array = check_array(
            _data.with_numbers(values, name), input_name=name, dtype=dtype, ensure_2d=False
        )
    if array.shape[1:] not in ((), (1,)):  # the message keeps scikit-learn's key words
        raise InputError(
            f"{name} has shape {array.shape}. Isotonic regression input X should be a 1d array or "
            "2d array with 1 feature; IsotonicPartitionRegressor takes several."
        )
    return array.reshape(-1)


def _corners(X: Floats, fit: Floats) -> tuple[Floats, Floats]:
    """The first and the last point of every flat stretch."""
    steps = np.flatnonzero(fit[1:] != fit[:-1])
    ends = np.r_[0, np.column_stack([steps, steps + 1]).ravel(), X.size - 1]
    return _without_repeats(X[ends], fit[ends])


def _centers(X: Floats, fit: Floats, weights: Floats | None) -> tuple[Floats, Floats]:
    """The weighted center of every flat stretch, and the two ends of the range."""
    starts = np.flatnonzero(np.r_[True, fit[1:] != fit[:-1]])
    weights = np.ones(X.size) if weights is None else weights
    centers = np.add.reduceat(weights * X, starts) / np.add.reduceat(weights, starts)
    centers = np.clip(centers, X[starts], X[np.r_[starts[1:], X.size] - 1]).astype(X.dtype)
    return _without_repeats(np.r_[X[0], centers, X[-1]], np.r_[fit[0], fit[starts], fit[-1]])


def _without_repeats(knots: Floats, values: Floats) -> tuple[Floats, Floats]:
    is_new = np.r_[True, knots[1:] != knots[:-1]]
    return knots[is_new], values[is_new]


def _interpolate(T: Floats, knots: Floats, values: Floats) -> Floats:
    result = np.interp(T, knots, values)
    steep = np.flatnonzero(~np.isfinite(result))  # between very close knots, the slope overflows
    k = np.searchsorted(knots, T[steep], side="right") - 1
    share = (T[steep] - knots[k]) / (knots[k + 1] - knots[k])
    result[steep] = (1 - share) * values[k] + share * values[k + 1]
    return result
