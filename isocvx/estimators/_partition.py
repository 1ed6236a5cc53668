"""Isotonic regression and classification on several predictors, regularized by the path."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import ClassifierMixin, RegressorMixin
from sklearn.utils.multiclass import check_classification_targets

from isocvx.api.path import partition_path
from isocvx.api.solve import solve
from isocvx.estimators import _data
from isocvx.estimators._base import OnColumns, all_or_nothing
from isocvx.losses import Bernoulli, Loss
from isocvx.methods.partition.cut_tree import Cuts
from isocvx.order import Order
from isocvx.problem.describe import as_loss
from isocvx.procedures.envelope import Envelope, between
from isocvx.support.errors import InputError
from isocvx.support.inputs import as_choice, as_count
from isocvx.support.types import Floats


class PartitionModel(OnColumns):
    """What the partition estimators share. The fitted state is plain arrays."""

    between: str
    _starts: dict[tuple[float, ...], float] = {}  # the best constant for each group of free columns

    def _grow(
        self, X: Floats, y: Floats, weights: Floats | None, loss: Loss, max_splits: Any
    ) -> None:
        as_choice(self.between, "between", ("clip", "midpoint"))
        X, y, weights = _data.samples_for(loss, X, y, weights)
        self.increasing_ = self._directions(X, y, weights)
        order = Order.from_points(X, self.increasing_)
        if max_splits is None and not loss.traits.fits_mean:
            levels, block = np.unique(solve(y, order, loss, weights=weights).x, return_inverse=True)
            constant = solve(y, Order.from_predictor(np.zeros(y.size)), loss, weights=weights)
            self._cuts, self._mean = None, float(constant.x[0])
        else:
            path = partition_path(y, order, loss, weights=weights)
            k = len(path) - 1
            if max_splits is not None:
                k = min(as_count(max_splits, "max_splits"), k)
            cuts, block = path.record.cuts.first(k).on_groups(), path.blocks(k)
            levels, self._cuts, self._mean = cuts.fit(), cuts._asdict(), cuts.mean
        self.levels_, self.n_splits_ = levels, levels.size - 1
        if free := list(self._free):
            apart = Order.from_points(X[:, free], [None] * len(free))
            starts = solve(y, apart, loss, weights=weights).x.tolist()
            self._starts = dict(zip(map(tuple, X[:, free].tolist()), starts, strict=True))
        X, block, _ = _data.weighted_only(X, block, weights)
        self._envelope = Envelope.of(self._upright(X), block)._asdict()

    def _predictor(self, X: Any) -> Callable[[Floats], Floats]:
        """From the value of each block to the predictions."""
        points, rule = self._new_points(X), as_choice(self.between, "between", ("clip", "midpoint"))
        below, above = Envelope(**self._envelope).locate(points)
        start: Any = self._mean
        if self._free:
            groups = map(tuple, points[:, -len(self._free) :].tolist())
            start = np.array([self._starts.get(group, start) for group in groups])
        return lambda fit: between(rule, start, fit, below, above)

    def _fitted_means(self, X: Any) -> Floats:
        return self._predictor(X)(self.levels_)

    def _staged_means(self, X: Any) -> Iterator[Floats]:
        predictor = self._predictor(X)
        if self._cuts is None:
            raise InputError(
                "The fitted loss has no path to stage; use Squared(), Poisson(), "
                "Bernoulli(), Gamma() or Tweedie()."
            )
        return map(predictor, Cuts(**self._cuts).stages())


class PartitionRegression(RegressorMixin, PartitionModel):
    def predict(self, X: Any) -> Floats:
        """For each row of ``X``, a value between the fits below and above it."""
        return self._fitted_means(X)

    def staged_predict(self, X: Any) -> Iterator[Floats]:
        """The predictions after 0, 1, ..., ``n_splits_`` splits."""
        return self._staged_means(X)


@dataclass(kw_only=True, eq=False, repr=False)
class IsotonicPartitionRegressor(PartitionRegression):
    """Regression that is monotone in every predictor, by recursive partitioning.

    Parameters
    ----------
    increasing : bool, one direction per column, or "auto"
        ``"auto"``, for all columns or for one, follows the sign of Spearman's correlation with
        ``y``. A column whose direction is None is free: rows are compared only where it is equal.
    loss : Loss, optional
        By default ``Squared()``. ``max_splits`` and ``staged_predict`` need a loss that
        :func:`isocvx.partition_path` takes.
    max_splits : int, optional
        Stop after this many splits. By default, go on to the isotonic optimum.
    between : {"clip", "midpoint"}
        A new point lies between the greatest fit below it and the least fit above it. ``"clip"``
        takes the value there that is nearest to the loss's best constant, which is monotone
        everywhere. ``"midpoint"`` takes the middle, or the one side that there is. That gives the
        partitioning paper's errors, but it is not monotone at the edge of the data.

    Attributes
    ----------
    increasing_ : ndarray of bool
    n_splits_ : int
    levels_ : ndarray
        The value of each block, in increasing order.

    Examples
    --------
    >>> X, y = [[0, 0], [0, 1], [1, 0], [1, 1]], [0, 3, 1, 2]
    >>> iso.estimators.IsotonicPartitionRegressor().fit(X, y).predict([[0, 0], [2, 2]]).tolist()
    [0.0, 2.5]
    """

    increasing: Any = True
    loss: Loss | None = None
    max_splits: int | None = None
    between: str = "clip"

    @all_or_nothing
    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, **data: Any
    ) -> "IsotonicPartitionRegressor":
        """Fit to ``X`` of shape ``(n, d)``.

        ``data`` is the per-point data of a :class:`~isocvx.Separable` or
        :class:`~isocvx.Elementwise` loss, by name.
        """
        X, y, weights = self._training_data(X, y, sample_weight, y_numeric=True)
        self._grow(X, y, weights, as_loss(self.loss).with_data(data), self.max_splits)
        return self


@dataclass(kw_only=True, eq=False, repr=False)
class IsotonicPartitionClassifier(ClassifierMixin, PartitionModel):
    """Isotonic logistic regression: the probability of ``classes_[1]`` is monotone in each column.

    The parameters and attributes are those of :class:`IsotonicPartitionRegressor`, without
    ``loss``. A block with one class only has the probability 0 or 1; ``max_splits`` tempers that.

    Examples
    --------
    >>> model = iso.estimators.IsotonicPartitionClassifier().fit([[1], [2], [3], [4]], list("abab"))
    >>> model.predict_proba([[2.5]]).tolist()
    [[0.5, 0.5]]
    """

    increasing: Any = True
    max_splits: int | None = None
    between: str = "clip"

    @all_or_nothing
    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> "IsotonicPartitionClassifier":
        """Fit to ``X`` of shape ``(n, d)`` and labels of two classes."""
        X, y, weights = self._training_data(X, y, sample_weight)
        with _data.as_input_errors():
            check_classification_targets(y)
        classes, outcome = np.unique(y, return_inverse=True)
        if classes.size != 2:
            raise InputError(
                f"y has {classes.size} class{'es' * (classes.size > 1)}. Only binary "
                "classification is supported."
            )
        self.classes_ = classes
        self._grow(X, outcome.astype(float), weights, Bernoulli(), self.max_splits)
        return self

    def predict_proba(self, X: Any) -> Floats:
        """The probabilities of the two classes."""
        return _both(self._fitted_means(X))

    def predict(self, X: Any) -> Any:
        """The more probable class."""
        return self._label(self._fitted_means(X))

    def staged_predict_proba(self, X: Any) -> Iterator[Floats]:
        """The probabilities after 0, 1, ..., ``n_splits_`` splits."""
        return map(_both, self._staged_means(X))

    def staged_predict(self, X: Any) -> Iterator[Any]:
        """The classes after 0, 1, ..., ``n_splits_`` splits."""
        return map(self._label, self._staged_means(X))

    def _label(self, probability: Floats) -> Any:
        return self.classes_[(probability > 0.5).astype(int)]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        tags.classifier_tags.poor_score = True  # on data that is not monotone
        return tags


def _both(probability: Floats) -> Floats:
    return np.column_stack([1 - probability, probability])
