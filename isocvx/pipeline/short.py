"""A short chain under least squares, described by one array and three numbers.

Such a fit takes microseconds, which is less than building a Problem does. So one kernel copies and
tests the numbers while it fits them, and the Problem is made from the copies when it is needed. The
bits are those of the general path, which takes whatever is unusual or wrong.
"""

from math import inf
from typing import Any

import numpy as np

from isocvx.kernels.pava import TILED_FROM, fit_short
from isocvx.kkt.check.findings import Verdict
from isocvx.kkt.check.one_pass import verdict_on_rows
from isocvx.methods.result import Result
from isocvx.order import Order
from isocvx.order.structure import Chain
from isocvx.pipeline.assembly import assemble
from isocvx.problem.describe import describe
from isocvx.results.record import Record, Status
from isocvx.results.solution import Solution
from isocvx.support.forms import Form
from isocvx.support.types import Floats

FLOAT, NUMBERS = np.dtype(float), frozenset({float, int, np.float64})


class ShortChain:
    """``stated`` has the arguments of the kernels. The first holds ``x``, ``y`` and the weights."""

    __slots__ = ("_stated", "_order", "_has_weights", "_is_list", "_verdict", "_record")

    def __init__(
        self, stated: tuple[Any, ...], order: Order | None, has_weights: bool, is_list: bool
    ) -> None:
        self._stated, self._order = stated, order
        self._has_weights, self._is_list = has_weights, is_list
        self._verdict: Verdict | None = None
        self._record: Record | None = None

    def status(self) -> Status:
        if self._verdict is None:
            self._verdict = verdict_on_rows(*self._stated)
        return self.record().status() if self._verdict is None else Status.of(self._verdict)

    def record(self) -> Record:
        if self._record is None:
            rows, way, *bounds = self._stated
            x, y, weights = (_by_point(row, self._order) for row in rows)
            order = self._order or Order.chain(y.size, way > 0)
            problem = describe(y, order, None, weights if self._has_weights else None, *bounds)
            form = Form("list", y.shape, {}) if self._is_list else None
            problem = problem.changed(is_detached=True, form=form)
            self._record = assemble(Result.of(problem, x, "pava")).record
        return self._record


def solved(
    y: Any, order: Any, weights: Any, lower: Any, upper: Any, increasing: Any
) -> Solution | None:
    """None unless the arguments are plain vectors and numbers, on a chain with no ties."""
    data, w = _vector(y), None if weights is None else _vector(weights)
    lower, upper = -inf if lower is None else lower, inf if upper is None else upper
    if data is None or (weights is not None and (w is None or w.size != data.size)):
        return None
    if not (type(lower) in NUMBERS and type(upper) in NUMBERS):
        return None
    if increasing is not None and (type(increasing) is not bool or order is not None):
        return None
    if order is not None:
        if (chain := _plain_chain(order, data.size)) is None:
            return None
        increasing = chain.increasing
        if chain.sequence is not None:
            data, w = data[chain.sequence], None if w is None else w[chain.sequence]
    try:
        bounds = float(lower), float(upper)
    except OverflowError:
        return None
    stated = np.empty((3, data.size)), 1 if increasing is None or increasing else -1, *bounds
    if not fit_short(data, w, *stated):
        return None
    pending = ShortChain(stated, order, w is not None, type(y) is list)
    return Solution.later(_by_point(stated[0][0], order), pending)


def _plain_chain(order: Any, size: int) -> Chain | None:
    if type(order) is not Order or order.structure.shape != (size,) or order.names is not None:
        return None
    chain = order.structure.chain
    return chain if chain is not None and chain.tied is None else None


def _by_point(values: Floats, order: Any) -> Floats:
    """From values along the chain's sequence."""
    if order is None or (sequence := order.structure.chain.sequence) is None:
        return values
    (placed := np.empty(values.size))[sequence] = values
    return placed


def _vector(value: Any) -> Any:
    if type(value) is list and len(value) < TILED_FROM and NUMBERS.issuperset(map(type, value)):
        value = np.array(value)
    if type(value) is not np.ndarray or value.ndim != 1 or not 0 < value.size < TILED_FROM:
        return None
    if value.dtype is FLOAT or (value.dtype.kind in "iuf" and value.itemsize <= 8):
        return np.ascontiguousarray(value, FLOAT)
    return None
