"""A problem's objective and constraints in LaTeX: with its numbers, or with matrices and sums."""

from collections import Counter
from collections.abc import Hashable, Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from isocvx.expressions import latex
from isocvx.expressions.lifting import affine_rows
from isocvx.expressions.trees import as_array, residual
from isocvx.losses import Mixed
from isocvx.pipeline.latex.losses import Formula, Symbols, formula
from isocvx.problem.problem import Problem
from isocvx.support.labels import caption
from isocvx.support.latex import grouped, linear, number, term, text, total

MAX_POINTS, MAX_ROWS = 8, 24  # beyond either, a problem is written with matrices
LE, GE = r"\le", r"\ge"


class Rule(NamedTuple):
    """A constraint ``excess <= 0``, or an equality, with what it adds to the Lagrangian."""

    multiplier: str
    statement: str
    charge: str  # the multiplier times the excess
    sign: str  # the rule on the multiplier; none for an equality
    slopes: Mapping[str, str] | None  # of the charge, by unknown; None if it is not linear
    constant: str = ""  # of the charge
    where: str = ""


class Cost(NamedTuple):
    """The loss. If it is separable and has formulas, ``by_point`` has them by unknown."""

    value: list[str]
    conjugate: list[str] | None = None
    rules: tuple[str, ...] = ()  # the conjugate's domain
    by_point: Mapping[str, Formula] | None = None
    where: tuple[str, ...] = ()
    gradient: str = ""


def typeset(problem: Problem) -> "WithSymbols":
    model = problem.model
    count = problem.structure.network.tails.size
    count += sum(own.size for own in model.constraints.values()) if model else 0
    count += problem.design.matrix.shape[1] if problem.design else 0
    is_small = problem.n <= MAX_POINTS and count <= MAX_ROWS
    return WithNumbers(problem) if is_small else WithSymbols(problem)


def _tag(name: Hashable) -> str:
    return str(name) if type(name) is int else text(caption(name))


class WithSymbols:
    """``slopes`` has a symbol for the sum of the multipliers at each unknown."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.x = problem, "z" if problem.loss.traits.logarithmic else "x"
        self.slopes = {self.x: "s"}
        self.coefficients = ["b"] * bool(problem.design)
        self.notes = [r"z = \log x"] * problem.loss.traits.logarithmic

    def _bound(self, name: str) -> Any:
        return np.broadcast_to(self.problem.linked_bounds[name == "upper"], self.problem.n)

    def loss(self) -> Cost:
        problem, traits, x = self.problem, self.problem.loss.traits, self.x
        w = 1 if problem.weights is None else "w_i"
        sum_, each = rf"\sum_{{i=0}}^{{{problem.n - 1}}}", r"\text{ for all } i"
        if traits.minimax:
            rule = rf"{sum_} {term('|s_i|', over=(w,))} \le 1"
            return Cost([rf"\max_i {term(w, '|x_i - y_i|')}"], [r"y^\top s"], (rule,))
        if traits.quadratic_form:
            conjugate = [r"y^\top s", r"\tfrac{1}{4} s^\top W^{+} s"]
            rule = r"s \in \operatorname{range} W"
            return Cost([r"(x - y)^\top W (x - y)"], conjugate, (rule,), gradient="2 W (x - y)")
        if (found := formula(problem.loss, Symbols(f"{x}_i", "s_i", "y_i", w))) is None:
            about = rf"f_i \text{{ is a term of }} {text(repr(problem.loss))}"
            return Cost([f"{sum_} {term(w, 'f_i(x_i)')}"], where=(about,))

        def summed(terms: list[str]) -> list[str]:
            terms = [own for own in terms if own]
            return [f"{sum_} {terms[0] if len(terms) == 1 else grouped(terms)}"]

        rules = [found.rule + each] * bool(found.rule)
        if problem.weight_range[0] == 0 and (traits.of_residual or traits.logarithmic):
            rules.append(r"s_i = 0 \text{ if } w_i = 0")
        dual = summed(found.conjugate) if found.conjugate else None
        return Cost(summed(found.value), dual, tuple(rules), {x: found}, (found.definition,))

    def costs(self) -> Iterator[tuple[str, list[str] | None]]:
        """The name of an Objective and of a penalty, and its terms if it can be written out."""
        model, is_objective = self.problem.model, self.problem.loss.traits.expression
        for name, cost in zip("Fp"[not is_objective :], model.costs if model else (), strict=False):
            found = self._entries(cost)
            yield name, found[0] if found else None

    def _entries(self, expression: Any) -> list[list[str]] | None:
        return None

    def rules(self) -> Iterator[Rule]:
        yield from self._order()
        yield from self._bounds("lower", r"\alpha", -1)
        yield from self._bounds("upper", r"\beta", 1)
        if self.problem.design:
            yield from self._design()
        for name, constraint in (
            self.problem.model.constraints.items() if self.problem.model else ()
        ):
            if constraint.size:
                yield from self._constraint(name, constraint)

    def _order(self) -> Iterator[Rule]:
        if self.problem.structure.network.tails.size:
            x = self.x
            edge = r"\text{for each edge } (i, j)"
            where = rf"(A {x})_{{ij}} = {x}_j - {x}_i \; {edge}"
            charge, slope = rf"-\lambda^\top A {x}", r"-A^\top \lambda"
            yield Rule(r"\lambda", rf"A {x} \ge 0", charge, r"\lambda \ge 0", {x: slope}, "", where)

    def _bounds(self, name: str, symbol: str, way: int) -> Iterator[Rule]:
        if not (is_finite := np.isfinite(self._bound(name))).any():
            return
        x, limit = self.x, r"\ell" if way < 0 else "u"
        first, second = (limit, x)[::-way]
        charge = rf"{symbol}^\top ({first} - {second})"
        constant = term(-way, rf"{limit}^\top {symbol}")
        where = (
            ""
            if is_finite.all()
            else rf"{symbol}_i = 0 \text{{ if }} {limit}_i \text{{ is infinite}}"
        )
        statement, slopes = rf"{x} {GE if way < 0 else LE} {limit}", {x: term(way, symbol)}
        yield Rule(symbol, statement, charge, rf"{symbol} \ge 0", slopes, constant, where)

    def _design(self) -> Iterator[Rule]:
        slopes = {"x": r"\eta", "b": r"-X^\top \eta"}
        yield Rule(r"\eta", "x = X b", r"\eta^\top (x - X b)", "", slopes)

    def _constraint(self, name: Hashable, constraint: Any) -> Iterator[Rule]:
        tag, stated = _tag(name), residual(constraint)
        nu, g = rf"\nu_{{{tag}}}", f"g_{{{tag}}}(x)"
        if stated is None:
            cone, charge = f"K_{{{tag}}}", rf"-{nu}^\top {g}"
            where = rf"{cone} \text{{ is a cone, and }} g_{{{tag}}} \text{{ is affine}}"
            yield Rule(nu, rf"{g} \in {cone}", charge, rf"{nu} \in {cone}^*", None, "", where)
            return
        relation, sign = ("=", "") if stated[1] else (LE, rf"{nu} \ge 0")
        if not stated[0].is_affine():
            where = rf"g_{{{tag}}} \text{{ is convex}}"
            yield Rule(nu, f"{g} {relation} 0", rf"{nu}^\top {g}", sign, None, "", where)
            return
        matrix, limit = f"C_{{{tag}}}", f"d_{{{tag}}}"
        charge, slopes = rf"{nu}^\top ({matrix} x - {limit})", {"x": rf"{matrix}^\top {nu}"}
        yield Rule(
            nu, f"{matrix} x {relation} {limit}", charge, sign, slopes, rf"-{limit}^\top {nu}"
        )


class WithNumbers(WithSymbols):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        labels, points = problem.labels, range(problem.n)
        names = (
            [caption(labels.name(k, problem.shape)) for k in points]
            if labels and labels.has_names
            else []
        )
        self._has_names = len({text(name) for name in names} - {""}) == problem.n
        self._indices = [text(names[k]) if self._has_names else str(k) for k in points]
        self._points = [f"{self.x}_{{{index}}}" for index in self._indices]
        self.slopes = {x: f"s_{{{k}}}" for x, k in zip(self._points, self._indices, strict=True)}
        self.coefficients = (
            [f"b_{{{k}}}" for k in range(problem.design.matrix.shape[1])] if problem.design else []
        )

    def loss(self) -> Cost:
        problem, loss = self.problem, self.problem.loss
        data = [
            (x, s, problem.y[k], problem.full_weights[k])
            for k, (x, s) in enumerate(self.slopes.items())
        ]
        if loss.traits.minimax:
            errors = [term(w, rf"\left|{total([x, term(-y)])}\right|") for x, _, y, w in data if w]
            rules = [total(term(f"|{s}|", over=(w,)) for _, s, _, w in data if w) + r" \le 1"]
            rules += [f"{s} = 0" for _, s, _, w in data if not w]
            return Cost(
                [rf"\max\left({', '.join(errors)}\right)"],
                [term(y, s) for _, s, y, _ in data],
                tuple(rules),
            )
        if loss.traits.quadratic_form:
            rows = as_array(loss.matrix)
            return (
                super()
                .loss()
                ._replace(where=(f"y = {_matrix(problem.y[:, None])}", f"W = {_matrix(rows)}"))
            )
        found = [formula(*self._part(k, Symbols(*own))) for k, own in enumerate(data)]
        if not (formulas := list(filter(None, found))) or len(formulas) < len(found):
            model = problem.with_model().model
            assert model is not None
            own = loss.traits.has_atoms and loss.conic_form(
                model.layout.variables[0], problem.y, problem.weights
            )
            written = own is not False and self._entries(own, model.layout)
            return Cost(written[0]) if written else super().loss()
        conjugates = [own.conjugate for own in formulas]
        return Cost(
            [t for own in formulas for t in own.value],
            None if None in conjugates else [t for own in conjugates for t in own or ()],
            tuple(own.rule for own in formulas),
            dict(zip(self._points, formulas, strict=True)),
            tuple(own.definition for own in formulas),
        )

    def _part(self, k: int, at: Symbols) -> tuple[Any, Symbols]:
        if not isinstance(loss := self.problem.loss, Mixed):
            return loss, at
        return loss.losses[loss.which[k]], at._replace(name=rf"\phi_{{{loss.which[k]}}}")

    def _entries(self, expression: Any, layout: Any = None) -> list[list[str]] | None:
        """It notes the expression's domain too."""
        layout = layout or self.problem.model.layout  # type: ignore[union-attr]
        with suppress(latex.NotWritten):
            found = latex.entries(expression, layout, self._points)
            self.notes += latex.domain(expression, layout, self._points)
            return found
        return None

    def _linear(self, multiplier: str, row: Any, is_equality: bool, statement: str = "") -> Rule:
        """``row`` is the excess, in ``[1, x, b]``."""
        symbols = [*self._points, *self.coefficients]
        row = np.pad(np.asarray(row, float), (0, len(symbols) + 1 - len(row)))
        way = -1 if row[1:].max() <= 0 and not is_equality else 1
        relation = "=" if is_equality else LE if way > 0 else GE
        left = total(linear(np.r_[0, way * row[1:]], symbols))
        return Rule(
            multiplier,
            statement or f"{left} {relation} {number(-way * row[0])}",
            f"{multiplier} {grouped(linear(row, symbols))}",
            "" if is_equality else rf"{multiplier} \ge 0",
            {
                symbol: term(factor, multiplier)
                for symbol, factor in zip(symbols, row[1:], strict=True)
            },
            term(row[0], multiplier),
        )

    def _order(self) -> Iterator[Rule]:
        seen: Counter[tuple[int, int]] = Counter()
        unit = np.eye(self.problem.n + 1)[1:]
        for i, j in self.problem.order.edges.tolist():
            index = ("," * self._has_names).join([self._indices[i], self._indices[j]])
            multiplier = rf"\lambda{chr(39) * seen[i, j]}_{{{index}}}"  # a repeated edge has primes
            seen[i, j] += 1
            yield self._linear(
                multiplier, unit[i] - unit[j], False, rf"{self._points[i]} \le {self._points[j]}"
            )

    def _bounds(self, name: str, symbol: str, way: int) -> Iterator[Rule]:
        bound, unit = self._bound(name), np.eye(self.problem.n)
        for k in np.flatnonzero(np.isfinite(bound)):
            yield self._linear(
                f"{symbol}_{{{self._indices[k]}}}", way * np.r_[-bound[k], unit[k]], False
            )

    def _design(self) -> Iterator[Rule]:
        assert self.problem.design is not None
        matrix = self.problem.design.matrix @ np.eye(len(self.coefficients))
        for k, (unit, row) in enumerate(zip(np.eye(self.problem.n), matrix, strict=True)):
            statement = f"{self._points[k]} = {total(linear(np.r_[0, row], self.coefficients))}"
            yield self._linear(
                rf"\eta_{{{self._indices[k]}}}", np.r_[0, unit, -row], True, statement
            )

    def _constraint(self, name: Hashable, constraint: Any) -> Iterator[Rule]:
        assert self.problem.model is not None
        stated = residual(constraint)
        if stated is None or not (excesses := self._entries(stated[0])):
            yield from (
                rule._replace(slopes=None) for rule in super()._constraint(name, constraint)
            )
            return
        rows = affine_rows(self.problem.model.layout, stated[0])
        for k, excess in enumerate(excesses):
            nu = rf"\nu_{{{_tag(name)}{f',{k}' * (len(excesses) > 1)}}}"
            if rows is not None and not rows[[k], 1:].nnz and rows[k, 0] < 0 and not stated[1]:
                continue  # it stands for an infinite limit
            if rows is not None:
                yield self._linear(nu, rows[[k]].toarray()[0], stated[1])
            else:
                yield Rule(
                    nu, rf"{total(excess)} \le 0", f"{nu} {grouped(excess)}", rf"{nu} \ge 0", None
                )


def _matrix(rows: Any) -> str:
    body = r" \\ ".join(" & ".join(map(number, row)) for row in rows)
    return rf"\begin{{bmatrix}} {body} \end{{bmatrix}}"
