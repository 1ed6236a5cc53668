"""Public linear and quadratic programs: their files, and what HiGHS says of them."""

from pathlib import Path
from typing import Any, NamedTuple

import cvxpy as cp
import highspy
import numpy as np
from scipy import io, sparse

ENDINGS = (".mat", ".mps", ".mps.gz")
INFINITE = 1e20  # Both formats write a missing limit as this number.
PATIENCE = 20.0  # HiGHS gets this many seconds.


class Program(NamedTuple):
    """Minimize ``x @ hessian @ x / 2 + cost @ x + offset`` where ``lower <= rows @ x <= upper``."""

    hessian: Any
    cost: np.ndarray
    offset: float
    rows: Any
    lower: np.ndarray
    upper: np.ndarray

    def stated(self) -> cp.Problem:
        x, is_fixed = cp.Variable(self.cost.size), self.lower == self.upper
        objective, rules = self.cost @ x + self.offset, []
        if self.hessian.nnz:
            objective += cp.quad_form(x, self.hessian, assume_PSD=True) / 2
        if is_fixed.any():
            rules.append(self.rows[is_fixed] @ x == self.upper[is_fixed])
        if (has_floor := ~is_fixed & (self.lower > -INFINITE)).any():
            rules.append(self.rows[has_floor] @ x >= self.lower[has_floor])
        if (has_cap := ~is_fixed & (self.upper < INFINITE)).any():
            rules.append(self.rows[has_cap] @ x <= self.upper[has_cap])
        return cp.Problem(cp.Minimize(objective), rules)

    def violation(self, x: np.ndarray) -> float:
        """The most that a row misses by, over one plus the size of its terms."""
        values = self.rows @ x
        misses = np.maximum(self.lower - values, values - self.upper)
        return float(np.max(misses / (1 + abs(self.rows) @ abs(x)), initial=0))


def files_in(path: Path) -> list[Path]:
    found = [path] if path.is_file() else sorted(path.rglob("*"))
    return [file for file in found if file.name.lower().endswith(ENDINGS)]


def read(path: Path) -> Program:
    return _from_matlab(path) if path.suffix.lower() == ".mat" else _from_mps(path)


def by_highs(path: Path) -> tuple[str, float] | None:
    """The status and the value of an MPS file's LP, if HiGHS finds them."""
    if path.suffix.lower() == ".mat" or (highs := _loaded(path)).getHessianNumNz():
        return None
    highs.run()
    status = highs.modelStatusToString(highs.getModelStatus()).lower()
    if status not in ("optimal", "infeasible", "unbounded"):
        return None
    return status, _sign(highs.getLp()) * highs.getObjectiveValue()


def _from_matlab(path: Path) -> Program:
    """The rows of a Maros-Meszaros file include the bounds."""
    stored = io.loadmat(path)
    hessian, rows = (sparse.csr_array(stored[name], dtype=float) for name in ("P", "A"))
    cost, offset, lower, upper = (np.ravel(stored[name]).astype(float) for name in "qrlu")
    # Some missing limits were computed, and fall short of the number by a rounding.
    lower[lower < -0.999 * INFINITE], upper[upper > 0.999 * INFINITE] = -np.inf, np.inf
    return Program(hessian, cost, offset.item(), rows, lower, upper)


def _loaded(path: Path) -> highspy.Highs:
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("time_limit", PATIENCE)
    if highs.readModel(str(path)) == highspy.HighsStatus.kError:
        raise ValueError("HiGHS cannot read it")
    return highs


def _sign(lp: Any) -> int:
    return -1 if lp.sense_ == highspy.ObjSense.kMaximize else 1


def _from_mps(path: Path) -> Program:
    def matrix(stored: Any, height: int) -> Any:
        return sparse.csc_array((stored.value_, stored.index_, stored.start_), (height, n))

    model = _loaded(path).getModel()
    lp, n, sign = model.lp_, model.lp_.num_col_, _sign(model.lp_)
    if any(kind != highspy.HighsVarType.kContinuous for kind in lp.integrality_):
        raise ValueError("it has integer unknowns")
    triangle = matrix(model.hessian_, n) if model.hessian_.dim_ else sparse.csc_array((n, n))
    return Program(
        sign * (triangle + sparse.tril(triangle, -1).T),
        sign * np.array(lp.col_cost_),
        sign * lp.offset_,
        sparse.csr_array(sparse.vstack([matrix(lp.a_matrix_, lp.num_row_), sparse.identity(n)])),
        np.r_[lp.row_lower_, lp.col_lower_],
        np.r_[lp.row_upper_, lp.col_upper_],
    )
