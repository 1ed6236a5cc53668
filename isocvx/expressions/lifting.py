"""Rewriting CVXPY's atoms as the auxiliaries, terms and rows of a :class:`Program`.

Each rule is an identity, such as ``max(a, b) = min(t : a <= t, b <= t)``. CVXPY's convexity rules
ensure that nothing is gained by leaving an auxiliary slack. No rule looks at the data.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse, special

from isocvx.expressions import affine, curves, internals
from isocvx.expressions.affine import Matrix, constant, groups_of, minus, plus, times, totals
from isocvx.expressions.curves import Semidefinite
from isocvx.expressions.internals import kind
from isocvx.expressions.layout import Layout, bounds_of, matrix_constraints
from isocvx.expressions.program import Builder
from isocvx.expressions.trees import exponent, is_linear, residual, unread, value_of
from isocvx.support.types import Expression, Floats, Ints

ARITHMETIC = affine.ROUNDED_ALIKE | {"Sum", "MulExpression", "DivExpression"}


class Reader(Builder):
    """An atom that has no rule here is rewritten by CVXPY, in terms of cones that do."""

    def __init__(self, layout: Layout | None, n: int) -> None:
        super().__init__(n)
        self._layout = layout
        self._others: dict[int, Matrix] = {}  # the variables that CVXPY's rewriting brings in

    def read(self, expression: Expression) -> Matrix:
        if kind(expression) == "indicator":
            for constraint in expression.args:
                self.impose(constraint)
            return constant(0.0)
        if expression.is_constant():
            return constant(value_of(expression))
        if kind(expression) == "Variable":
            return self._variable(expression)
        if not _has_rule(expression):
            return self._by_cvxpy(expression)
        if kind(expression) in RULES:
            return RULES[kind(expression)](self, expression)
        return affine.apply(expression, self.read)

    def _variable(self, variable: Expression) -> Matrix:
        assert self._layout is not None
        if variable in self._layout:
            return affine.unknowns(self._layout.positions(variable).ravel() + 1)
        if variable.id not in self._others:
            self._others[variable.id] = self.auxiliaries(variable.size)
            self.confine(self._others[variable.id], bounds_of(variable))
            for constraint in matrix_constraints(variable):
                self.impose(constraint)
        return self._others[variable.id]

    def _by_cvxpy(self, atom: Expression) -> Matrix:
        self.unsolved += 1
        try:
            rewritten = internals.conic_form(atom)
        except Exception as error:
            raise unread(atom, f"CVXPY fails to rewrite it ({error!r})") from error
        if rewritten is None:
            raise unread(atom, "CVXPY has no conic form for it")
        stand_in, constraints = rewritten
        for constraint in constraints:
            self.impose(constraint)
        return self.read(stand_in)

    def argument(self, atom: Any, k: int = 0, shape: tuple[int, ...] | None = None) -> Matrix:
        """An argument as an affine function of the unknowns, broadcast to ``shape``."""
        arg = atom.args[k]
        matrix = self.flattened(self.read(arg), 1 if arg.is_convex() else -1)
        return matrix if shape is None else affine.spread(matrix, arg.shape, shape)

    def positive(self, matrix: Matrix) -> Matrix:
        self.require(-matrix)
        return matrix

    def confine(self, matrix: Matrix, bounds: tuple[Any, Any]) -> None:
        for way, bound in zip((-1, 1), bounds, strict=True):
            rows = np.flatnonzero(np.isfinite(bound := np.broadcast_to(bound, matrix.shape[0])))
            self.require(way * minus(matrix[rows], constant(bound[rows])))

    def positive_part(self, a: Matrix) -> Matrix:
        """An auxiliary that is at least 0, and starts at ``max(a, 0)``."""
        return self.positive(self.auxiliaries(a.shape[0], lambda value: np.maximum(value(a), 0)))

    def greatest(self, entries: Matrix, groups: Ints) -> Matrix:
        """An auxiliary at or above all entries of each group."""

        def start(value: Callable[[Matrix], Floats]) -> Floats:
            top = np.full(groups.max() + 1, -np.inf)
            np.maximum.at(top, groups, value(entries))
            return top

        auxiliary = self.auxiliaries(int(groups.max()) + 1, start)
        self.require(minus(entries, auxiliary[groups]))
        return auxiliary

    def maximum(self, *parts: Matrix) -> Matrix:
        places = np.tile(np.arange(parts[0].shape[0]), len(parts))
        return self.greatest(affine.stacked(*parts), places)

    def magnitude(self, a: Matrix) -> Matrix:
        """The least ``above + below`` with ``a = above - below``, and both at least 0. The dual
        of that equation is the subgradient, however heavy the weight of the term."""
        above, below = self.positive_part(a), self.positive_part(-a)
        self.require(plus(a, -above, below), is_equality=True)
        return plus(above, below)

    def norm(self, a: Matrix, groups: Ints, p: float) -> Matrix:
        """The least ``(sum(t * abs(a / t)**p) + (p - 1) * t) / p``, which has ``t`` at the norm.
        Where that is zero, the dual of ``t >= 0`` says how far the subgradient is inside its ball.
        """

        def start(value: Callable[[Matrix], Floats]) -> Floats:
            top = np.abs(value(a)).max() or 1.0
            return top * np.bincount(groups, np.abs(value(a) / top) ** p) ** (1 / p)

        t = self.positive(self.auxiliaries(int(groups.max()) + 1, start))
        powers = self.terms(curves.Power(p), a, t[groups])
        return plus(totals(powers, groups), (p - 1) * t) / p

    def mean(self, a: Matrix, groups: Ints, shares: Floats) -> Matrix:
        """An auxiliary ``t`` with ``sum(shares * t * log(t / a)) <= 0``: below the geometric
        mean."""

        def start(value: Callable[[Matrix], Floats]) -> Floats:
            return np.exp(np.bincount(groups, special.xlogy(shares, np.maximum(value(a), 0))))

        t, kept = (
            self.positive(self.auxiliaries(int(groups.max()) + 1, start)),
            np.flatnonzero(shares),
        )
        logs = self.terms(curves.Root(0), self.positive(a)[kept], t[groups[kept]])
        self.require(totals(times(shares[kept], logs), groups[kept]))
        return t

    def impose(self, constraint: Any) -> list[tuple[slice, tuple[int, ...]]]:
        """Add a constraint. Its duals are those of the rows returned, one range for each part."""
        if (stated := residual(constraint)) is not None:
            excess, is_equality = stated
            return [(self.require(self.read(excess), is_equality), excess.shape)]
        if kind(constraint) not in CONES:
            self.unsolved += 1
            if (cones := internals.approximation(constraint)) is None:
                raise unread(constraint, "CVXPY has no conic form for it")
            for part in cones:
                self.impose(part)
            return []
        parts, copies = [], []  # of a cone's arguments, whose duals are its own
        for arg in constraint.args:
            matrix = self.read(arg)
            copies.append(self.auxiliaries(arg.size, lambda value, m=matrix: value(m)))  # type: ignore[misc]
            parts.append((self.require(minus(copies[-1], matrix), True), arg.shape))
        if all(arg.size for arg in constraint.args):
            CONES[kind(constraint)](self, constraint, *copies)
        elif kind(constraint) in ("SOC", "RSOC"):  # the norm of no entries is zero
            self.positive(affine.stacked(*copies[:-1]))
        return parts


class PerturbingReader(Reader):
    """It keeps a model's constants as the user wrote them, before they are added up and cancel.

    It reads the constant ``c`` of each entry of each subexpression as ``c * (1 + e)``, where
    ``e`` is an auxiliary of its own.

    The rows and terms are those of a :class:`Reader`. The coefficients of these *perturbations*
    say how each rounding reaches them, whatever atoms and cones lie between.
    """

    def __init__(self, layout: Layout | None, n: int) -> None:
        super().__init__(layout, n)
        self._perturbed = [np.zeros(0, int)]

    def read(self, expression: Expression) -> Matrix:
        matrix = super().read(expression)
        values = affine.constants(matrix)
        if _is_computed(expression):  # its value stays, and it gains its arguments' perturbations
            parts = affine.apply(expression, self.read)
            matrix = plus(matrix, minus(parts, parts[:, :1]))
        if not values.any():
            return matrix
        perturbations = self.auxiliaries(values.size)
        self._perturbed.append(perturbations.indices)
        return plus(matrix, times(values, perturbations))

    @property
    def perturbations(self) -> Ints:
        """Their columns in the finished program, where terms have none."""
        return np.cumsum(~np.concatenate(self._is_term))[np.concatenate(self._perturbed)] - 1


def affine_rows(layout: Layout, expression: Expression) -> Matrix | None:
    """Its coefficients in ``[1, x]``, if it is affine and needs no auxiliary."""
    if not expression.is_affine():
        return None
    matrix = (reader := Reader(layout, layout.size)).read(expression).copy()
    matrix.eliminate_zeros()
    return affine.widened(matrix, layout.size + 1) if reader.row_count == 1 else None


def _is_computed(item: Expression) -> bool:
    """Whether it is a constant, such as the sum of a parameter, that arithmetic makes of others."""
    is_plain = all(part.size and not part.is_complex() for part in (item, *item.args))
    return bool(item.is_constant() and kind(item) in ARITHMETIC and is_plain)


def _cones_of(shape: tuple[int, ...], axis: int) -> Ints:
    """The cone that each entry of a matrix belongs to."""
    return (np.indices(shape)[1 - axis] if len(shape) == 2 else np.zeros(shape, int)).ravel()


def cone_numbers(cone: Any) -> list[Ints]:
    """A constraint may hold many cones. For each entry of each argument, the one that it is in."""
    name, shapes = kind(cone), [arg.shape for arg in cone.args]
    numbers = [np.arange(arg.size) for arg in cone.args]
    if name == "PSD":
        return [numbers[0] // shapes[0][-1] ** 2]
    if name in ("SOC", "RSOC", "PowConeND"):
        k = 0 if name == "PowConeND" else -1
        numbers[k] = _cones_of(shapes[k], cone.axis)
    is_shared = len({own.max(initial=0) for own in numbers}) > 1  # then they count as one
    return [0 * own for own in numbers] if is_shared else numbers


def _second_order(r: Reader, cone: Any, t: Matrix, a: Matrix) -> None:
    r.require(minus(r.norm(a, _cones_of(cone.args[1].shape, cone.axis), 2.0), t))


def _rotated(r: Reader, cone: Any, t: Matrix, u: Matrix, a: Matrix) -> None:
    """``sum(a**2) <= 2 * t * u`` is ``norm([sqrt(2) * a, t - u]) <= t + u``."""
    groups = _cones_of(cone.args[2].shape, cone.axis)
    t, u = (affine.spread(side, side.shape[:1], (groups.max() + 1,)) for side in (t, u))
    entries = affine.stacked(np.sqrt(2) * a, minus(t, u))
    r.require(minus(r.norm(entries, np.r_[groups, : t.shape[0]], 2.0), plus(t, u)))


def _exponential(r: Reader, cone: Any, x: Matrix, y: Matrix, z: Matrix) -> None:
    r.require(minus(r.terms(curves.Exponential(), x, r.positive(y)), z))


def _power_cone(r: Reader, cone: Any, *parts: Matrix) -> None:
    *bases, z = parts
    shares = np.ravel(value_of(cone.alpha))
    if len(bases) == 2:
        groups, shares = np.tile(np.arange(z.shape[0]), 2), np.broadcast_to(shares, z.shape[0])
        shares = np.r_[shares, 1 - shares]
    else:
        groups = _cones_of(cone.args[0].shape, cone.axis)
    t = r.mean(affine.stacked(*bases), groups, shares)
    r.require(affine.stacked(minus(z, t), minus(-z, t)))


def _semidefinite(r: Reader, cone: Any, entries: Matrix) -> None:
    curve, r.unsolved = Semidefinite(cone.args[0].shape[-1]), r.unsolved + 1
    for start in range(0, entries.shape[0], curve.order**2):
        terms = r.terms(curve, curve.packing @ entries[start : start + curve.order**2])
        r.require(totals(terms, np.zeros(terms.shape[0], int)))


CONES: dict[str, Callable[..., None]] = {
    "SOC": _second_order,
    "RSOC": _rotated,
    "ExpCone": _exponential,
    "PowCone3D": _power_cone,
    "PowConeND": _power_cone,
    "PSD": _semidefinite,
}


def _extreme(r: Reader, atom: Any, sign: int) -> Matrix:
    parts = (sign * r.argument(atom, k, atom.shape) for k in range(len(atom.args)))
    return sign * r.maximum(*parts)


def _power(r: Reader, atom: Any) -> Matrix:
    p, inner = exponent(atom), atom.args[0]
    if p > 1 and kind(inner) == "abs":
        return r.terms(curves.Power(p), r.argument(inner))
    a = r.argument(atom)
    if p in (0, 1):
        return a if p else constant(np.ones(atom.size))
    if p < 1:
        return -p * r.terms(curves.Root(p), r.positive(a))
    has_domain = np.log2(p) % 1 != 0  # CVXPY's rule
    return r.terms(curves.Power(p), r.positive(a) if has_domain else a)


def _huber(r: Reader, atom: Any) -> Matrix:
    """The least ``(a - above + below)**2 / t + 2 * M * (above + below)``, with both at least 0.
    ``t`` is 1, unless the atom has it as a second argument."""
    a, limit = r.argument(atom), float(value_of(atom.M))
    t = r.positive(r.argument(atom, 1))[np.zeros(atom.size, int)] if atom.args[1:] else None
    kink = constant(np.full(atom.size, limit)) if t is None else limit * t
    above, below = r.positive_part(minus(a, kink)), r.positive_part(minus(-a, kink))
    squares = r.terms(curves.Power(2), plus(a, -above, below), t)
    return plus(squares, 2 * limit * plus(above, below))


def _log(r: Reader, a: Matrix, factors: Floats) -> Matrix:
    """``factors * log(a)``, where a zero factor gives zero even at ``a = 0``."""
    kept = np.flatnonzero(factors)
    logs = -r.terms(curves.Root(0), r.positive(a)[kept]) if kept.size else r.positive(a)[kept]
    placed = sparse.csr_array(
        (factors[kept], (kept, np.arange(kept.size))), (factors.size, kept.size)
    )
    return placed @ logs


def _relative_entropy(r: Reader, atom: Any) -> Matrix:
    a, b = (r.argument(atom, k, atom.shape) for k in (0, 1))
    if atom.args[0].is_constant():
        fixed = affine.constants(a)
        value = minus(constant(special.xlogy(fixed, fixed)), _log(r, b, fixed))
    else:
        value = r.terms(curves.Entropy(), r.positive(a), r.positive(b))
    return plus(value, -a, b) if kind(atom) == "kl_div" else value


def _log_sum_exp(r: Reader, atom: Any) -> Matrix:
    a, groups = r.argument(atom), groups_of(atom)
    shape = atom.args[0].shape
    t = r.auxiliaries(atom.size, lambda value: np.ravel(atom.numeric([value(a).reshape(shape)])))
    shares = r.terms(curves.Exponential(), minus(a, t[groups]))
    r.require(minus(totals(shares, groups), constant(np.ones(atom.size))))
    return t


def _quad_over_lin(r: Reader, atom: Any) -> Matrix:
    a, groups = r.argument(atom), groups_of(atom)
    if atom.args[1].is_constant():
        return totals(r.terms(curves.Power(2), a), groups) / float(np.sum(value_of(atom.args[1])))
    d = r.positive(r.argument(atom, 1))[np.zeros(groups.size, int)]
    return totals(r.terms(curves.Power(2), a, d), groups)


def _quad_form(r: Reader, atom: Any) -> Matrix:
    sign, matrix = 1 if atom.is_atom_convex() else -1, sparse.csr_array(value_of(atom.args[1]))
    entries = r.terms(curves.Quadratic(sign * (matrix + matrix.T) / 2), r.argument(atom))
    return sign * totals(entries, np.zeros(matrix.shape[0], int))


def _sum_largest(r: Reader, atom: Any) -> Matrix:
    """The least ``k * q + sum(max(a - q, 0))``."""
    a, k = r.argument(atom), float(atom.k)
    one = np.zeros(a.shape[0], int)
    if k >= one.size:  # q would be free to grow, and its rounding with it
        return totals(a, one)
    q = r.auxiliaries(1, lambda value: np.sort(value(a))[-int(np.ceil(k))])
    return plus(k * q, totals(r.maximum(minus(a, q[one]), constant(one)), one))


def _running(r: Reader, atom: Any, is_sum: bool) -> Matrix:
    """A running sum or maximum, by an auxiliary for each entry, which keeps the rows sparse."""
    a = r.read(atom.args[0]) if is_sum else r.argument(atom)
    shape = atom.args[0].shape
    t = r.auxiliaries(atom.size, lambda value: np.ravel(atom.numeric([value(a).reshape(shape)])))
    cells = np.moveaxis(np.arange(atom.size).reshape(atom.shape), atom.axis or 0, 0)
    earlier, later = cells[:-1].ravel(), cells[1:].ravel()
    if is_sum:
        before = sparse.csr_array((np.ones(later.size), (later, earlier)), (atom.size, atom.size))
        r.require(plus(a, before @ t, -t), is_equality=True)
    else:
        r.require(affine.stacked(minus(a, t), minus(t[earlier], t[later])))
    return t


RULES: dict[str, Callable[[Reader, Any], Matrix]] = {
    "abs": lambda r, atom: r.magnitude(r.argument(atom)),
    "maximum": partial(_extreme, sign=1),
    "minimum": partial(_extreme, sign=-1),
    "max": lambda r, atom: r.greatest(r.argument(atom), groups_of(atom)),
    "min": lambda r, atom: -r.greatest(-r.argument(atom), groups_of(atom)),
    "norm1": lambda r, atom: totals(r.magnitude(r.argument(atom)), groups_of(atom)),
    "norm_inf": lambda r, atom: r.greatest(
        affine.stacked(a := r.argument(atom), -a), np.tile(groups_of(atom), 2)
    ),
    "Pnorm": lambda r, atom: r.norm(r.argument(atom), groups_of(atom), float(atom.p)),
    "Power": _power,
    "huber": _huber,
    "HuberPerspectiveAtom": _huber,
    "exp": lambda r, atom: r.terms(curves.Exponential(), r.argument(atom)),
    "xexp": lambda r, atom: r.terms(curves.TimesExponential(), r.positive(r.argument(atom))),
    "logistic": lambda r, atom: r.terms(curves.Softplus(), r.argument(atom)),
    "entr": lambda r, atom: -r.terms(curves.Entropy(), r.positive(r.argument(atom))),
    "log": lambda r, atom: _log(r, r.argument(atom), np.ones(atom.size)),
    "log1p": lambda r, atom: _log(
        r, plus(r.argument(atom), constant(np.ones(atom.size))), np.ones(atom.size)
    ),
    "rel_entr": _relative_entropy,
    "kl_div": _relative_entropy,
    "log_sum_exp": _log_sum_exp,
    "quad_over_lin": _quad_over_lin,
    "GeoMean": lambda r, atom: r.mean(
        r.argument(atom), np.zeros(len(atom.w), int), np.array(atom.w, float)
    ),
    "QuadForm": _quad_form,
    "sum_largest": _sum_largest,
    "cummax": lambda r, atom: _running(r, atom, False),
    "cumsum": lambda r, atom: (
        _running(r, atom, True) if atom.is_affine() else affine.apply(atom, r.read)
    ),
}


def _has_rule(atom: Any) -> bool:
    name = kind(atom)
    if name == "Pnorm":
        return bool(atom.p > 1)
    if name == "QuadForm":
        return bool(atom.args[1].is_constant())
    if name == "GeoMean":
        return bool(atom.args[0].shape == (len(atom.w),))
    if name == "sum_largest":
        return bool(atom.size == 1 and np.isscalar(atom.k))
    return name in RULES or is_linear(atom)
