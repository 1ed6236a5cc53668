"""A program in the standard form of conic solvers, and the way back from their answer."""

from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from isocvx.expressions import affine, curves
from isocvx.expressions.affine import Matrix, constant, minus, plus, stacked, times, widened
from isocvx.expressions.curves import Semidefinite
from isocvx.expressions.internals import square_root
from isocvx.expressions.program import Linearization, Point, Program
from isocvx.kkt.search.faces import Iterate
from isocvx.support.types import Bools, Floats, Ints

KINDS = ("zero", "nonneg", "soc", "psd", "exp", "p3d")  # in the sequence that Clarabel takes
TALLEST = 64  # the greatest denominator of a power that is built from second-order cones
LONG = 200  # the square of a sum with more terms would be dense, so the sum gets an unknown
NEAR_ZERO = 1e-4  # below this share of its size, a solver knows a number better by its dual


class Cones:
    """Affine maps of ``[1, u]``, each of which must lie in a product of cones of one kind."""

    def __init__(self, width: int) -> None:
        self.width = width
        self.maps: dict[str, list[Matrix]] = {kind: [] for kind in KINDS}
        self.parameters: dict[str, list[Any]] = {"soc": [], "psd": [], "p3d": []}

    def new(self, count: int) -> Matrix:
        self.width += count
        return affine.unknowns(np.arange(self.width - count, self.width))

    def triples(self, kind: str, *parts: Matrix) -> None:
        self.maps[kind].append(
            stacked(*parts)[np.arange(3 * parts[0].shape[0]).reshape(3, -1).T.ravel()]
        )

    def rotated(self, one: Matrix, other: Matrix, a: Matrix, groups: Ints | None = None) -> None:
        """``sum(a**2) <= one * other`` for each group of entries, by default for each entry."""
        own = np.arange(one.shape[0])
        cone = np.r_[own, own, own if groups is None else groups]
        rows = stacked(plus(one, other), minus(one, other), 2 * a)
        self.maps["soc"].append(rows[np.argsort(cone, kind="stable")])
        self.parameters["soc"] += np.bincount(cone).tolist()

    def power(self, one: Matrix, other: Matrix, a: Matrix, share: float) -> None:
        """``abs(a) <= one**share * other**(1 - share)``. Second-order cones are the more robust."""
        count = a.shape[0]
        (top, bottom) = Fraction(share).limit_denominator(TALLEST).as_integer_ratio()
        if abs(top / bottom - share) > 1e-15:
            self.parameters["p3d"] += [share] * count
            return self.triples("p3d", one, other, a)
        if bottom == 2:
            return self.rotated(one, other, a)
        size, whole = self.new(count), 1 << (bottom - 1).bit_length()
        factors = [(one, top), (other, bottom - top), (size, whole - bottom)]
        while whole := whole // 2:  # factors with an odd exponent pair up, and all are halved
            odd = [factor for factor, exponent in factors if exponent % 2]
            factors = [(factor, exponent // 2) for factor, exponent in factors]
            for pair in zip(odd[::2], odd[1::2], strict=True):
                factors.append((self.new(count), 1))
                self.rotated(*pair, factors[-1][0])
        self.maps["nonneg"] += [minus(factors[-1][0], size), minus(size, a), plus(size, a)]


def epigraph(
    cones: Cones,
    curve: curves.ConvexCurve,
    a: Matrix,
    d: Matrix,
    units: tuple[Floats, Floats, Floats],
) -> Matrix:
    """An upper bound on ``d * curve(a / d)``, which can be tight.

    ``units`` has the sizes of ``a`` and ``d``, and a guess at an exponent. Each cone is given
    numbers of size one.
    """
    (a_size, d_size, guess), t = units, cones.new(a.shape[0])
    top, bottom, ratio = times(1 / a_size, a), times(1 / d_size, d), a_size / d_size
    if isinstance(curve, curves.Power):
        cones.power(t, bottom, top, 1 / curve.p)
        return times(d_size * ratio**curve.p, t)
    if isinstance(curve, curves.Root) and curve.p == 0:
        cones.triples("exp", t, bottom, top)
        return -plus(times(d_size, t), times(np.log(ratio), d))
    if isinstance(curve, curves.Root):
        if curve.p > 0:
            cones.power(top, bottom, t, curve.p)
        else:
            cones.power(t, top, bottom, 1 / (1 - curve.p))
        return times(-d_size * ratio**curve.p / curve.p, t)
    if isinstance(curve, curves.Entropy):
        cones.triples("exp", t, top, bottom)
        return minus(times(np.log(ratio), a), times(a_size, t))
    if isinstance(curve, curves.TimesExponential):
        cones.rotated(square := cones.new(a.shape[0]), d, a)
        cones.triples("exp", square, a, t)
        return t
    if isinstance(curve, curves.Exponential):
        cones.triples("exp", times(1 / d_size, minus(a, times(guess, d))), bottom, t)
        return times(d_size * np.exp(guess), t)
    assert isinstance(curve, curves.Softplus)
    shares = [cones.new(a.shape[0]) for _ in range(2)]
    for exponent, share in zip((-t, minus(a, t)), shares, strict=True):
        cones.triples("exp", exponent, d, share)
    cones.maps["nonneg"].append(minus(constant(np.ones(a.shape[0])), plus(*shares)))
    return t


class Scaling(NamedTuple):
    """The solver's unknowns are ``(z - origin.z) / units``."""

    origin: Point
    units: Floats


class ConicForm:
    """Minimize ``cost @ v + sum((a @ v) @ m @ (a @ v) for a, m in quadratics)`` over
    ``v = [1, u]``, such that ``matrix @ v`` lies in the cones.

    While it is built, each term's argument has one more column, for a shift of it. The solver does
    not see these. The duals of the cones, weighed by them, are the slopes of the terms.

    Without a scaling, the unknowns, the rows and the objective keep the user's own units. Rows that
    a cone implies are left out, unless ``keeps_all_rows``.
    """

    def __init__(
        self, program: Program, scaling: Scaling | None, keeps_all_rows: bool = False
    ) -> None:
        self._program, self._scaling = program, scaling
        width, count = program.linear.shape[1], program.weights.shape[1]
        self.cones, self._shifts = Cones(width), slice(width, width + count)
        self.quadratics: list[tuple[Matrix, Matrix]] = []
        self._a, self._d = (self._moved(m) for m in (program.numerators, program.denominators))
        self._a_size, self._d_size = _norms(self._a), _norms(self._d)
        self._is_used = np.bincount(program.weights.indices, minlength=count) > 0
        rows = self._with_terms(self._moved(program.linear), plus(self._a, self.cones.new(count)))
        self._add_rows(rows, keeps_all_rows)
        whole = widened(
            affine.stacked(*(m for kind in KINDS for m in self.cones.maps[kind])), self.cones.width
        )
        seen = np.r_[:width, width + count : self.cones.width]
        self.matrix, self._by_shift = whole[:, seen], whole[:, self._shifts]
        self.quadratics = [(widened(a, whole.shape[1])[:, seen], m) for a, m in self.quadratics]
        cost = widened(rows[:1], whole.shape[1]).toarray()[0, seen]
        self._unit = _objective_unit(cost, self.quadratics) if scaling else 1.0
        self.cost = cost / self._unit
        self.quadratics = [(a, m / self._unit) for a, m in self.quadratics]

    @property
    def size(self) -> float:
        """The work of one iteration. A solver has a dense block for each semidefinite cone."""
        blocks = sum(order**4 / 16 for order in self.cones.parameters["psd"])
        entries = max(self._program.affine[0].size, self.matrix.nnz)
        return entries + sum(m.nnz for _, m in self.quadratics) + blocks

    def count(self, kind: str) -> int:
        return sum(part.shape[0] for part in self.cones.maps[kind])

    def _moved(self, matrix: Matrix) -> Matrix:
        if self._scaling is None:
            return matrix
        origin, units = self._scaling
        data = matrix.data * np.r_[0.0, units[1:]][matrix.indices]
        scaled = sparse.csr_array((data, matrix.indices, matrix.indptr), matrix.shape)
        return plus(scaled, affine.constant(matrix @ origin.z))

    def _with_terms(self, rows: Matrix, a: Matrix) -> Matrix:
        """The rows, with an epigraph variable in place of each term."""
        program = self._program
        linearized_at = (
            self._scaling.origin.linearized_at if self._scaling else np.zeros(a.shape[0])
        )
        guess = np.clip(np.nan_to_num(linearized_at), -30, 200)
        by_term, parts = program.weights.tocsc(), [rows]
        for curve, terms in self._by_curve():
            weights = by_term[:, terms].tocoo()
            if curve == curves.Power(2):
                parts.append(self._squares(a[terms[weights.col]], terms[weights.col], weights))
            elif isinstance(curve, curves.Quadratic):
                parts += self._quadratic(curve.matrix, a[terms], weights.tocsr())
            elif isinstance(curve, curves.Given | curves.BlackBox):
                slope, bend = curve.model(here := curve.start(linearized_at[terms]))
                step = affine.minus(a[terms], affine.constant(here))
                self._add_quadratic(step, bend / 2)
                parts.append(weights.tocsr() @ times(slope, step))
            elif isinstance(curve, Semidefinite):
                self._a_size[terms] = self._a_size[terms].max()
                self.cones.maps["psd"].append(a[terms] / self._a_size[terms[0]])
                self.cones.parameters["psd"].append(curve.order)
            else:
                units = self._a_size[terms], self._d_size[terms], guess[terms]
                parts.append(
                    weights.tocsr() @ epigraph(self.cones, curve, a[terms], self._d[terms], units)
                )
        return plus(*parts)

    def _by_curve(self) -> list[tuple[curves.ConvexCurve, Ints]]:
        """The terms in use. Those of the same curve go together, unless it couples them."""
        found: dict[Any, tuple[curves.ConvexCurve, list[Ints]]] = {}
        for terms, curve in self._program.curves:
            is_coupled = isinstance(curve, Semidefinite | curves.Quadratic)
            key = terms.start if is_coupled else (type(curve), getattr(curve, "p", 0))
            if (used := terms.start + np.flatnonzero(self._is_used[terms])).size:
                found.setdefault(key, (curve, []))[1].append(used)
        return [(curve, np.concatenate(parts)) for curve, parts in found.values()]

    def _squares(self, a: Matrix, terms: Ints, weights: Any) -> Matrix:
        """Plain squares in the objective stay there. The others share one cone for each row and
        denominator."""
        d, a = self._d[terms], times(np.sqrt(weights.data / self._d_size[terms]), a)
        is_plain = (weights.row == 0) & (np.diff(d[:, 1:].indptr) == 0)
        if is_plain.any():
            self._add_quadratic(
                a[is_plain], sparse.eye_array(np.count_nonzero(is_plain), format="csr")
            )
        others = np.flatnonzero(~is_plain)
        rows, terms = weights.row[others], terms[others]
        keys = rows + 1j * (d @ _mixture(d.shape[1]))[others]
        _, firsts, groups = np.unique(keys, return_index=True, return_inverse=True)
        sizes = np.bincount(
            groups, weights.data[others] * self._a_size[terms] ** 2 / self._d_size[terms]
        )
        t = self.cones.new(firsts.size)
        d = times(1 / self._d_size[terms[firsts]], d[others[firsts]])
        self.cones.rotated(t, d, times(sizes[groups] ** -0.5, a[others]), groups)
        shape = weights.shape[0], firsts.size
        return sparse.csr_array((sizes, (rows[firsts], np.arange(firsts.size))), shape) @ t

    def _quadratic(self, matrix: Matrix, a: Matrix, weights: Matrix) -> list[Matrix]:
        weight = weights[:, [0]]  # it is the same for all entries
        if weight[0, 0]:
            self._add_quadratic(a, weight[0, 0] * matrix)
        if not (weight[1:].nnz and matrix.count_nonzero()):
            return []
        factor, root = square_root(matrix)
        a = np.sqrt(factor) * sparse.csr_array(root.T) @ a
        size = float(np.sum(_norms(a[:, : self._shifts.start]) ** 2))
        t, one = self.cones.new(1), affine.constant(1.0)
        self.cones.rotated(t, one, a / np.sqrt(size), np.zeros(a.shape[0], int))
        return [times(size * (np.arange(weight.shape[0]) > 0), weight) @ t]

    def _add_quadratic(self, a: Matrix, matrix: Matrix) -> None:
        if (long := np.flatnonzero(np.diff(a.indptr) > LONG)).size:
            sizes, place = _norms(a[long][:, : self._shifts.start]), np.arange(a.shape[0])
            sums, place[long] = self.cones.new(long.size), a.shape[0] + np.arange(long.size)
            self.cones.maps["zero"].append(affine.minus(sums, times(1 / sizes, a[long])))
            a = affine.stacked(a, times(sizes, sums))[place]
        self.quadratics.append((a, matrix))

    def _add_rows(self, rows: Matrix, keeps_all_rows: bool) -> None:
        """They come first in their cones. A far limit is scaled by its distance."""
        program = self._program
        constants = affine.constants(rows)
        is_seen = np.ones(rows.shape[1])
        is_seen[0] = is_seen[self._shifts] = 0.0
        self._row_size = np.ones(constants.size)
        if self._scaling:
            sizes = np.maximum(np.sqrt(rows.power(2) @ is_seen), -constants / 1e3)
            self._row_size[sizes > 0] = sizes[sizes > 0]
        self._apexes = self._is_apex_row() & (not keeps_all_rows)
        is_implied = self._is_implied() & (not keeps_all_rows)
        is_kept = ~(program.is_cone_row | is_implied | self._apexes)
        is_kept[0] = False
        self.rows = [np.flatnonzero(is_kept & (program.is_equality == v)) for v in (True, False)]
        for kind, kept in zip(("zero", "nonneg"), self.rows, strict=True):
            self.cones.maps[kind].insert(0, times(-1 / self._row_size[kept], rows[kept]))

    def _is_implied(self) -> Bools:
        """Rows that only keep an argument positive, as its cone does. They would split its dual."""
        program, mixture = self._program, _mixture(self._program.linear.shape[1])
        is_positive = np.zeros(self._is_used.size, bool)
        for terms, curve in program.curves:
            is_positive[terms] = isinstance(curve, curves.PositiveCurve)
        arguments = (program.numerators @ mixture)[is_positive & self._is_used]
        is_linear = (np.diff(program.weights.indptr) == 0) & ~program.is_equality
        return is_linear & np.isin(-(program.linear @ mixture), arguments)

    def _is_apex_row(self) -> Bools:
        """Rows that keep a denominator positive, as its cone does, where that is one unknown."""
        program, linear, below = self._program, self._program.linear, self._program.denominators
        is_denominator = np.zeros(program.width, bool)
        is_single = (np.diff(below.indptr) == 1) & self._is_used
        is_denominator[below.indices[below.indptr[:-1][is_single]]] = True
        rows = np.flatnonzero((np.diff(linear.indptr) == 1) & program.is_inequality)
        columns, found = linear.indices[linear.indptr[rows]], np.zeros(linear.shape[0], bool)
        found[rows] = (
            is_denominator[columns] & (columns > 0) & (linear.data[linear.indptr[rows]] == -1)
        )
        return found & (np.diff(program.weights.indptr) == 0)

    def invert(self, u: Floats, y: Floats, is_ray: bool) -> Iterate:
        """From the solver's unknowns, and its duals of the cones; or from its ray of duals."""
        program, v = self._program, np.r_[not is_ray, u]
        z, slack = v[: program.width] * v[0], np.abs(self.matrix @ v)
        if self._scaling and not is_ray:
            z[1:] = (self._scaling.origin.z + self._scaling.units * z)[1:]
        duals, active = v[0] * np.eye(1, program.is_equality.size)[0], program.is_equality.copy()
        for start, rows in zip((0, self.count("zero")), self.rows, strict=True):
            own = slice(start, start + rows.size)
            duals[rows] = y[own] * self._unit / self._row_size[rows]
            active[rows] |= y[own] > (1e-9 * np.abs(y).max(initial=0.0) if is_ray else slack[own])
        gradients = -self._unit * (self._by_shift.T @ y)
        point = self._linearized(z, duals, gradients)
        if (rows := np.flatnonzero(self._apexes)).size:
            self._balance_apexes(rows, point, active)
        return Iterate(point, active)

    def _balance_apexes(self, rows: Ints, point: Point, active: Bools) -> None:
        """The solver has not seen these rows. Each takes the slope that its unknown has left."""
        linear = self._program.linear
        columns, first = np.unique(linear.indices[linear.indptr[rows]], return_index=True)
        left = Linearization(self._program, point).gradient[columns]
        ratio = self._scaling.units[columns] ** 2 / self._unit if self._scaling else 1.0
        point.duals[rows[first]] = np.maximum(left, 0.0)
        active[rows[first]] = ratio * left > point.z[columns]

    def _linearized(self, z: Floats, duals: Floats, gradients: Floats) -> Point:
        """``gradients`` is each term's slope times its multiplier, as far as the cones give it."""
        program = self._program
        a, d, load = program.numerators @ z, program.denominators @ z, program.weights.T @ duals
        linearized_at = a / np.where(d > 0, d, np.inf)
        for terms, curve in program.curves:
            own, size = gradients[terms], self._a_size[terms]
            if isinstance(curve, Semidefinite):
                t = a[terms] + own * size**2 / self._unit
                primal, dual = curve.place(t), curve.at(t)[1]
                ratio = (
                    np.abs(primal).max() / np.abs(dual).max()
                    if a[terms].any() and primal.any() and dual.any()
                    else 1
                )
                linearized_at[terms] = primal + ratio * dual
                duals[program.weights[:, [terms.start]].nonzero()[0]] = (
                    self._unit / size[0] ** 2 / ratio
                )
                continue
            if isinstance(curve, curves.Entropy):  # its linear part is in the objective
                own = own + program.weights[:1, terms].toarray()[0] * np.log(
                    size / self._d_size[terms]
                )
            is_small = d[terms] < NEAR_ZERO * self._d_size[terms]
            if isinstance(curve, curves.PositiveCurve):
                is_small |= a[terms] < NEAR_ZERO * size
            by_dual = curve.with_slope(own / load[terms])
            is_known = is_small & np.isfinite(by_dual) & (load[terms] * size > 1e-8 * self._unit)
            linearized_at[terms] = curve.start(np.where(is_known, by_dual, linearized_at[terms]))
        return Point.of(z, linearized_at, duals)


def _norms(matrix: Matrix) -> Floats:
    """Of the rows, or 1 for a row of zeros."""
    norms = np.sqrt(matrix.power(2) @ np.ones(matrix.shape[1]))
    return np.where(norms > 0, norms, 1.0)


def _mixture(size: int) -> Floats:
    """Rows that have the same product with this are the same, for all that a guess needs."""
    return np.random.default_rng(0).uniform(1, 2, size)


def _objective_unit(cost: Floats, quadratics: list[tuple[Matrix, Matrix]]) -> float:
    """A typical slope. A stiff penalty must not set it, or it would hide all else."""
    parts = [np.abs(cost), *(a.power(2).T @ m.diagonal() for a, m in quadratics)]
    slopes = np.concatenate([part[1:] for part in parts])
    slopes = slopes[(slopes > 0) & np.isfinite(slopes)]
    return float(max(np.quantile(slopes, 0.25), 1e-7 * slopes.max())) if slopes.size else 1.0
