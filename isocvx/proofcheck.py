"""Check a certificate that isocvx has written: ``python proofcheck.py fit.json``.

This file needs only the standard library. It solves nothing, and it has no tolerance: each number
means the decimal that is written, and is computed with as a fraction. It prints the bound that it
has proved, and exits with 0 only if that is the stated bound or a better one.

The problem is to minimize ``loss(z) + linear @ z + the costs of the differences`` over ``z``,
within ``lower`` and ``upper``. Each difference has the *shortfall* ``step - (z[j] - z[i])``. A
constraint asks that it is not positive, a hinge costs ``weight * max(shortfall, 0)``, and a square
costs ``weight * shortfall**2``. An edge of the order is a constraint with the step 0.

A proof has a feasible ``point``, and flows. A *flow* has a multiplier for each edge and then for
each difference. Its *intake* at a point is what enters there (as ``j``) less what leaves (as
``i``). The three arguments stand above ``prove_separable``, ``prove_gls`` and ``prove_chebyshev``.
"""

import hashlib
import json
import math
import re
import sys
from collections import defaultdict
from collections.abc import Callable, Iterable
from decimal import ROUND_CEILING, Context, Decimal, InvalidOperation, Overflow, Underflow
from fractions import Fraction
from typing import Any, NamedTuple

FORMAT = 1
NUMBER = re.compile(r"-?\d{1,999}(/\d{1,999}|(\.\d{1,2000})?([eE][-+]?\d{1,3})?)", re.ASCII)
DECIMALS = Context(prec=30, Emax=9999, Emin=-9999, traps=[InvalidOperation, Overflow, Underflow])
UPWARDS = Context(prec=30, rounding=ROUND_CEILING)
ZERO, ONE = Fraction(0), Fraction(1)

Numbers = list[Fraction]
Slope = Callable[[Fraction, Fraction, int], Fraction]


class Rejected(Exception):
    """The certificate does not prove what it states."""


def require(condition: Any, reason: str) -> None:
    if not condition:
        raise Rejected(reason)


# Reading. The parser leaves each decimal as text, so that nothing is rounded.


def number(value: Any, name: str) -> Fraction:
    if not (type(value) is int or (type(value) is str and NUMBER.fullmatch(value))):
        raise Rejected(f"{name} holds {value!r:.40}, which is no number")
    if "/" in str(value):
        return Fraction(value)
    return Fraction(*Decimal(value).as_integer_ratio())


def entries(values: Any, name: str, count: int | None = None) -> list[Any]:
    require(type(values) is list, f"{name} is not a list")
    require(count in (None, len(values)), f"{name} has {len(values)} entries, not {count}")
    return values


def numbers(values: Any, name: str, count: int | None = None) -> Numbers:
    return [number(value, name) for value in entries(values, name, count)]


def index(value: Any, name: str, count: int) -> int:
    if not (type(value) is int and 0 <= value < count):
        raise Rejected(f"{name} holds {value!r:.40}, which is no index below {count}")
    return value


def fields(value: Any, name: str, needed: str, optional: str = "") -> dict[str, Any]:
    """Nothing may be stated that this file would pass over."""
    require(type(value) is dict, f"{name} is not an object")
    for key in {*needed.split(), *value}:
        require(key in value, f'{name} lacks "{key}"')
        require(key in (needed + " " + optional).split(), f'{name} has the unknown key "{key}"')
    return value


class Difference(NamedTuple):
    kind: str
    i: int
    j: int
    step: Fraction = ZERO
    weight: Fraction = ZERO

    @classmethod
    def read(cls, row: Any, size: int) -> "Difference":
        if entries(row, "a difference")[:1] not in (["constraint"], ["hinge"], ["square"]):
            raise Rejected(f"the difference {row!r:.60} is no constraint, hinge or square")
        kind, i, j, *rest = entries(row, f"a {row[0]}", 4 if row[0] == "constraint" else 5)
        found = cls(kind, index(i, kind, size), index(j, kind, size), *numbers(rest, kind))
        require(kind == "constraint" or found.weight > 0, f"a {kind} has no positive weight")
        return found

    def shortfall(self, z: Numbers) -> Fraction:
        return z[self.i] - z[self.j] + self.step

    def miss(self, z: Numbers, multiplier: Fraction) -> Fraction:
        """How far the shortfall is from one at which the multiplier is a slope of the cost."""
        shortfall = self.shortfall(z)
        if self.kind == "square":
            return abs(shortfall - multiplier / (2 * self.weight))
        return abs(shortfall) if multiplier != (self.weight if shortfall > 0 else 0) else ZERO

    def gap(self, z: Numbers, multiplier: Fraction) -> Fraction:
        """How far the cost at ``z`` is above the highest line of this slope that lies below it."""
        shortfall = self.shortfall(z)
        if self.kind == "square":
            return self.weight * self.miss(z, multiplier) ** 2
        return self.weight * max(shortfall, ZERO) - multiplier * shortfall


class StatedProblem:
    """The points of ``x`` come first. Any others are auxiliary, and have no loss and no bounds."""

    def __init__(self, stated: dict[str, Any]) -> None:
        self.x = numbers(stated["x"], "x")
        n, auxiliaries = len(self.x), index(stated.get("auxiliaries", 0), "auxiliaries", 2**40)
        self.size = size = n + auxiliaries
        self.y = numbers(stated["y"], "y", n)
        self.weights = (
            numbers(stated["weights"], "weights", n) if "weights" in stated else [ONE] * n
        )
        self.linear = numbers(stated["linear"], "linear", n) if "linear" in stated else [ZERO] * n
        require(min(self.weights, default=0) >= 0, "a weight is negative")
        self.lower: list[Any] = self._bounds(stated, "lower", -math.inf)
        self.upper: list[Any] = self._bounds(stated, "upper", math.inf)
        edges = (entries(row, "an edge", 2) for row in entries(stated["edges"], "edges"))
        self.differences = [
            Difference("constraint", index(i, "edges", size), index(j, "edges", size))
            for i, j in edges
        ]
        others = entries(stated.get("differences", []), "differences")
        self.differences += [Difference.read(row, size) for row in others]
        self.is_plain = not others and not any(self.linear)

    def _bounds(self, stated: dict[str, Any], name: str, missing: float) -> list[Any]:
        values = entries(stated.get(name, [None] * len(self.x)), name, len(self.x))
        return [missing if value is None else number(value, name) for value in values]

    def feasible(self, values: Any) -> Numbers:
        point = numbers(values, "point", self.size)
        for k, (low, z, high) in enumerate(zip(self.lower, point, self.upper, strict=False)):
            if not low <= z <= high:
                raise Rejected(f"the point breaks a bound, or the loss's domain, at entry {k}")
        for d in self.differences:
            if d.kind == "constraint" and d.shortfall(point) > 0:
                raise Rejected(f"the point breaks the constraint from {d.i} to {d.j}")
        return point

    def flow(self, values: Any, name: str) -> tuple[Numbers, Numbers]:
        """The multipliers, each of which must be a slope of its cost somewhere; and the intakes."""
        flow, intake = numbers(values, name, len(self.differences)), [ZERO] * self.size
        for k, (d, multiplier) in enumerate(zip(self.differences, flow, strict=True)):
            if multiplier < 0 and d.kind != "square":
                raise Rejected(f"{name}[{k}] is negative")
            if d.kind == "hinge" and multiplier > d.weight:
                raise Rejected(f"{name}[{k}] exceeds the weight of its hinge")
            if multiplier:
                intake[d.i] -= multiplier
                intake[d.j] += multiplier
        return flow, intake

    def offset(self, point: Numbers) -> Fraction:
        return max((abs(x - z) for x, z in zip(self.x, point, strict=False)), default=ZERO)


# The losses. A slope is the derivative from the right (side 1), or from the left (side -1). If it
# is irrational, a lower bound stands in for the first, and an upper bound for the second.


def power(base: Fraction, exponent: Fraction, way: int) -> Fraction:
    """An upper (way 1) or lower (-1) bound on ``base**exponent``. Each of the five decimal steps
    is correctly rounded to 30 digits, and the margin is over ten times what that can add up to."""
    if exponent in range(9):
        return base ** int(exponent)
    if base == 0:
        return ZERO
    inside, factor = (DECIMALS.divide(v.numerator, v.denominator) for v in (base, exponent))
    logarithm = DECIMALS.multiply(factor, DECIMALS.ln(inside))
    margin = Fraction(6 + abs(int(factor)) + 3 * abs(int(logarithm)), 10**28)
    require(margin < 1, "an exponent is too large")
    return Fraction(DECIMALS.exp(logarithm)) * (1 + way * margin)


def slope_of(loss: Any) -> Slope:
    """The slope at ``x`` of the unweighted term with the datum ``y``, as ``slope(x, y, side)``."""
    name = loss.get("name") if type(loss) is dict else None
    require(type(name) is str and name in PARAMETERS, f"the loss {loss!r:.60} is unknown")
    names, is_convex = PARAMETERS[str(name)]
    fields(loss, str(name), f"name {names}")
    given = {key: number(loss[key], key) for key in names.split()}
    require(is_convex(**given), f"the parameters of {name} are out of range")

    def slope(x: Fraction, y: Fraction, side: int) -> Fraction:
        e = x - y
        sign = side if e == 0 else 1 if e > 0 else -1
        if name in ("Squared", "Gamma", "Tweedie"):  # e**2; for the others, see prove_separable
            return 2 * e
        if name == "Absolute":  # abs(e)
            return Fraction(sign)
        if name == "Quantile":  # abs(e), times level below y and 1 - level above it
            return 1 - given["level"] if sign > 0 else -given["level"]
        if name == "Expectile":  # e**2, times the same factors
            return 2 * e * (1 - given["level"] if sign > 0 else given["level"])
        if name == "Huber":  # e**2 / 2 within delta of y, and linear beyond
            return sign * min(abs(e), given["delta"])
        if name == "SILF":  # 0 within (1 - beta) * eps of y, with slope 1 beyond (1 + beta) * eps
            bend = given["beta"] * given["eps"]
            return sign * min(max((abs(e) - given["eps"] + bend) / (2 * bend), ZERO), ONE)
        if name == "Lp":  # abs(e)**p
            return sign * given["p"] * power(abs(e), given["p"] - 1, -sign * side)
        if name == "SmoothAbsolute":  # sqrt(e**2 + eps)
            return e * power(e * e + given["eps"], Fraction(-1, 2), -sign * side)
        if name == "Poisson":  # x - y * log(x)
            return 1 - ratio(y, x)
        return ratio(1 - y, 1 - x) - ratio(y, x)  # Bernoulli: -y * log(x) - (1 - y) * log(1 - x)

    return slope


def ratio(factor: Fraction, x: Fraction) -> Fraction:
    """The slope of ``factor * log(x)``, which is zero everywhere if the factor is."""
    return factor / x if factor else ZERO


# The parameters of each loss, and the range in which they make it convex.
PARAMETERS: dict[str, tuple[str, Callable[..., bool]]] = {
    "Squared": ("", lambda: True),
    "Absolute": ("", lambda: True),
    "Quantile": ("level", lambda level: 0 <= level <= 1),
    "Expectile": ("level", lambda level: 0 <= level <= 1),
    "Huber": ("delta", lambda delta: delta > 0),
    "SILF": ("eps beta", lambda eps, beta: eps > 0 and 0 < beta <= 1),
    "Lp": ("p", lambda p: p >= 1),
    "SmoothAbsolute": ("eps", lambda eps: eps > 0),
    "Poisson": ("", lambda: True),
    "Bernoulli": ("", lambda: True),
    "Gamma": ("", lambda: True),
    "Tweedie": ("power", lambda power: 1 < power < 2),
}
DOMAINS = {"Bernoulli": (0, 1)} | dict.fromkeys(("Poisson", "Gamma", "Tweedie"), (0, math.inf))


def total_above(values: Iterable[Fraction]) -> Fraction:
    """Each is rounded up to 30 digits first, so that the denominator of a long sum stays short."""
    return sum((Fraction(UPWARDS.divide(v.numerator, v.denominator)) for v in values if v), ZERO)


# A separable loss. Let u = point + reach, and let a flow bring each point at most its slope at u,
# unless u has reached its upper bound. Let R add up the misses of the multipliers. Take a feasible
# z with max(z - u) > R, and put d = z - u. The differences whose two ends have values of d within
# their miss of each other span at most R in all. So there is a level t > 0 that none of them spans,
# and above which d has some points. Lower those points a little. Each of their losses falls at
# least at the rate of its intake. Each difference across t is beyond its miss, so it stays
# feasible, and by convexity it gives back at most its multiplier. Those multipliers add up to those
# intakes. So the objective does not rise, and z can be brought down to u + R. In the same way it
# can be brought up to point - reach - R. The box between the two is compact, and so it holds an
# optimum.
#
# Gamma, y / x + log(x), is convex in log(x), so its KKT conditions are sufficient. On an order
# alone, multipliers join only equal points. So those conditions, times 2 * x**2, are the ones of
# Squared. The same holds for Tweedie, with the factor 2 * x**power, wherever x is positive. Where
# it is zero, so is y, and the term is at its own minimum.
def prove_separable(problem: StatedProblem, loss: Any, proof: Any) -> Fraction:
    fields(proof, "proof", "point reach above below")
    n, losses, which = len(problem.x), [loss], [0] * len(problem.x)
    if loss["name"] == "Mixed":
        losses = entries(fields(loss, "Mixed", "name losses which")["losses"], "losses")
        which = [index(k, "which", len(losses)) for k in entries(loss["which"], "which", n)]
    slopes, names = list(map(slope_of, losses)), [losses[k]["name"] for k in which]
    for name in {"Gamma", "Tweedie"}.intersection(names):
        require(problem.is_plain and len(losses) == 1, f"{name} is not alone")
    limited = [k for k, name in enumerate(names) if name in DOMAINS]
    for k in limited:
        low, high = DOMAINS[names[k]]
        problem.lower[k], problem.upper[k] = max(problem.lower[k], low), min(problem.upper[k], high)
    point, reach = problem.feasible(proof["point"]), number(proof["reach"], "reach")
    require(reach >= 0, "reach is negative")
    for k in filter(problem.weights.__getitem__, limited):
        (low, high), y, z = DOMAINS[names[k]], problem.y[k], point[k]
        require(low <= y <= high and (y or names[k] != "Gamma"), f"y[{k}] is out of range")
        require(low < z < high or z == y, f"the loss is infinite at entry {k} of the point")
    misses = []
    for side, name, bounds in ((1, "above", problem.upper), (-1, "below", problem.lower)):
        (flow, intake), shift = problem.flow(proof[name], name), side * reach
        for k in range(problem.size):
            u, slope = point[k] + shift, problem.linear[k] if k < n else ZERO
            if k < n and side * u >= side * bounds[k]:
                continue
            if k < n and problem.weights[k]:
                slope += problem.weights[k] * slopes[which[k]](u, problem.y[k], side)
            if side * (intake[k] - slope) > 0:
                raise Rejected(f'the flow "{name}" does not balance the slope at point {k}')
        pairs = zip(problem.differences, flow, strict=True)
        misses.append(total_above(d.miss(point, multiplier) for d, multiplier in pairs))
    return problem.offset(point) + reach + max(misses)


# GLS, (z - y) @ W @ (z - y). If W - F.T @ F has a diagonal that exceeds the rest of each row by
# m[i] > 0, then e @ W @ e >= sum(m * e**2) for all e. Let r be the gradient at the point less the
# intake. A step of -t lowers the Lagrangian by at most sum(r * t - m * t**2). By weak duality, the
# objective at the point is above the optimum by at most the greatest of that within the bounds,
# plus the gaps of the differences. It is above it by at least min(m) times the squared distance.
def prove_gls(problem: StatedProblem, loss: Any, proof: Any) -> Fraction:
    fields(proof, "proof", "point flow factor")
    require(set(problem.weights) <= {1}, "GLS takes no weights")
    n, point = len(problem.x), problem.feasible(proof["point"])
    flow, intake = problem.flow(proof["flow"], "flow")
    require(not any(intake[n:]), "the flow does not balance at an auxiliary point")
    matrix: dict[tuple[int, int], Fraction] = defaultdict(Fraction)
    r = [cost - taken for cost, taken in zip(problem.linear, intake, strict=False)]
    residuals = [z - y for z, y in zip(point, problem.y, strict=False)]
    for row in entries(fields(loss, "GLS", "name W")["W"], "W"):
        i, j, value = entries(row, "an entry of W", 3)
        i, j, value = index(i, "W", n), index(j, "W", n), number(value, "W")
        require(i <= j and (i, j) not in matrix, f"W[{i}, {j}] is repeated, or below the diagonal")
        matrix[i, j] = value
        r[i] += 2 * value * residuals[j]
        r[j] += 2 * value * residuals[i] * (i != j)
    margins = diagonal_margins(matrix, proof["factor"], n)
    require(min(margins, default=1) > 0, "the factor does not show that W is positive definite")
    gaps = [
        d.gap(point, multiplier) for d, multiplier in zip(problem.differences, flow, strict=True)
    ]
    for k in range(n):
        end = min(max(point[k] - r[k] / (2 * margins[k]), problem.lower[k]), problem.upper[k])
        gaps.append(r[k] * (point[k] - end) - margins[k] * (point[k] - end) ** 2)
    square = total_above(gaps) / min(margins, default=1)
    return problem.offset(point) + power(square, Fraction(1, 2), 1)


def diagonal_margins(matrix: dict[tuple[int, int], Fraction], factor: Any, n: int) -> Numbers:
    """``factor`` has the rows of F, each as rising columns and their values."""
    rows = []
    for row in entries(factor, "factor"):
        columns, values = entries(row, "a row of the factor", 2)
        columns = [index(k, "factor", n) for k in entries(columns, "factor")]
        require(columns == sorted(set(columns)), "the columns of a row of the factor do not rise")
        rows.append((columns, numbers(values, "factor", len(columns))))
    unit = math.lcm(*{value.denominator for _, values in rows for value in values})
    products: list[dict[int, int]] = [defaultdict(int) for _ in range(n)]  # integers are faster
    for columns, values in rows:
        pairs = [(k, int(value * unit)) for k, value in zip(columns, values, strict=True)]
        for place, (i, one) in enumerate(pairs):
            totals = products[i]
            for j, other in pairs[place:]:
                totals[j] += one * other
    for i, totals in enumerate(products):
        for j, total in totals.items():
            matrix[i, j] -= Fraction(total, unit**2)
    margins = [matrix[k, k] for k in range(n)]
    for (i, j), value in matrix.items():
        if i != j:
            margins[i] -= abs(value)
            margins[j] -= abs(value)
    return margins


# Chebyshev, max(weights * abs(z - y)). Let s be the intake, plus the multipliers of the lower
# bounds, less those of the upper bounds. For a feasible z, s @ z is at least the same sum of
# multipliers times bounds. By Hölder's inequality, s @ (z - y) is at most sum(abs(s) / weights)
# times the loss.
def prove_chebyshev(problem: StatedProblem, loss: Any, proof: Any) -> Fraction:
    fields(loss, "Chebyshev", "name")
    fields(proof, "proof", "point flow lower upper")
    require(problem.is_plain, "Chebyshev takes no further terms")
    require(problem.offset(problem.feasible(proof["point"])) == 0, "the point is not x")
    (_, s), n, total = problem.flow(proof["flow"], "flow"), len(problem.x), ZERO
    for way, name, bounds in ((1, "lower", problem.lower), (-1, "upper", problem.upper)):
        for k, multiplier in enumerate(numbers(proof[name], name, n)):
            if multiplier:
                require(multiplier > 0, f"the multiplier of {name}[{k}] is negative")
                require(abs(bounds[k]) < math.inf, f"{name}[{k}] has a multiplier, but is null")
                s[k] += way * multiplier
                total += way * multiplier * bounds[k]
    loaded = [k for k, value in enumerate(s) if value]
    require(all(k < n and problem.weights[k] for k in loaded), "the flow loads a weightless point")
    total -= sum(s[k] * problem.y[k] for k in loaded)
    mass = sum(abs(s[k]) / problem.weights[k] for k in loaded)
    errors = (w * abs(x - y) for w, x, y in zip(problem.weights, problem.x, problem.y, strict=True))
    return max(errors, default=ZERO) - (max(total / mass, ZERO) if mass else ZERO)


def parse(text: str) -> dict[str, Any]:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        require(len(dict(pairs)) == len(pairs), "a key is repeated")
        return dict(pairs)

    stated = json.loads(text, parse_float=str, object_pairs_hook=without_repeats)
    require(type(stated) is dict and "format" in stated, 'it has no "format"')
    found = stated["format"]
    require(type(found) is int and found == FORMAT, f"its format is {found!r:.40}, not {FORMAT}")
    return stated


def prove(stated: dict[str, Any]) -> tuple[str, Fraction]:
    """What the proof bounds, and the bound."""
    loss = stated.get("loss")
    require(type(loss) is dict and type(loss.get("name")) is str, 'it has no "loss" with a name')
    name = stated["loss"]["name"]
    claim = "duality_gap" if name == "Chebyshev" else "distance"
    optional = f"{claim} weights lower upper auxiliaries differences linear sha256"
    fields(stated, "the file", "format x y loss edges proof", optional)
    argument = {"GLS": prove_gls, "Chebyshev": prove_chebyshev}.get(name, prove_separable)
    return claim, argument(StatedProblem(stated), loss, stated["proof"])


def digest(stated: dict[str, Any]) -> str:
    """No part of the proof. It shows a change after which the proof happens to hold still."""
    rest = {key: value for key, value in stated.items() if key != "sha256"}
    return hashlib.sha256(json.dumps(rest, sort_keys=True).encode()).hexdigest()


def shown(bound: Fraction) -> str:
    """Three digits, rounded up."""
    digits = Context(3, ROUND_CEILING).divide(Decimal(bound.numerator), bound.denominator)
    return f"{digits:.2e}" if bound else "0"


def check(text: str) -> str:
    """What the certificate proves, in a sentence. Raises Rejected if it is less than it states."""
    try:
        stated = parse(text)
        claim, bound = prove(stated)
        require(claim in stated, f'it states no "{claim}"')
        limit, proved = number(stated[claim], claim), shown(bound)
    except (ArithmeticError, RecursionError, ValueError) as error:
        raise Rejected(f"it cannot be read or computed with ({error!r:.120})") from error
    require(bound <= limit, f"it states the {claim} {stated[claim]}, but proves only {proved}")
    if "sha256" in stated:
        require(stated["sha256"] == digest(stated), "it was changed after it was written")
    if claim == "distance":
        return f"Proved: the problem has an optimum within {proved} of x, in every entry."
    return f"Proved: x is feasible, and its loss is at most {proved} above the least."


def main(arguments: list[str]) -> int:
    if len(arguments) != 1:
        print("Usage: python proofcheck.py CERTIFICATE.json", file=sys.stderr)
        return 2
    try:
        with open(arguments[0], encoding="utf-8") as file:
            print(check(file.read()))
    except (Rejected, OSError, UnicodeError) as error:
        print(f"Rejected: {arguments[0]}: {error}.", file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
