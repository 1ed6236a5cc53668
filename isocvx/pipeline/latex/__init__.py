"""A problem, its Lagrangian, its dual and its KKT conditions, as a textbook prints them."""

import re
from collections.abc import Iterable, Iterator

from isocvx.pipeline.latex.statement import Cost, WithNumbers, typeset
from isocvx.problem.problem import Problem
from isocvx.support.latex import negated, total

PARTS = ("primal", "lagrangian", "dual", "kkt")
WIDTH = 64  # visible characters in a line, roughly
Block = tuple[str, list[str]]  # a heading, and its lines


def written(problem: Problem, part: str) -> str:
    lines: list[str] = []
    for heading, own in getattr(Page(problem), part)():
        heading = heading if part == "lagrangian" and not lines else rf"\text{{{heading}}} \quad"
        own = [re.sub("^-", "{-}", line) for line in own]  # else it is set as a subtraction
        lines += [f"{heading * (k == 0)} & {line}".lstrip() for k, line in enumerate(own)]
    return "\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}"


def _width(item: str) -> int:
    """With the sign or the space that follows it. A command that prints counts as a letter."""
    printed = re.sub(r"\\(left|right|text|t?frac)|[{}_^ ]", "", item)
    return 3 + len(re.sub(r"\\[a-z]+", "c", printed))


def _in_lines(items: Iterable[str]) -> Iterator[list[str]]:
    line: list[str] = []
    for item in filter(None, items):
        if line and sum(map(_width, [*line, item])) > WIDTH:
            yield line
            line = []
        line.append(item)
    yield from [line] * bool(line)


def _sum(terms: Iterable[str], start: str = "") -> list[str]:
    first, *others = [*map(total, _in_lines(terms))] or ["0"]
    return [start + first, *(rf"\quad {{}} {'' if own[0] == '-' else '+ '}{own}" for own in others)]


def _list(items: Iterable[str]) -> list[str]:
    return [r", \quad ".join(line) for line in _in_lines(dict.fromkeys(items))]


class Page:
    """Each part is some blocks. ``G`` is all of the Lagrangian that is not a linear constraint."""

    def __init__(self, problem: Problem) -> None:
        self._typeset = own = typeset(problem)
        self._loss = Cost([]) if problem.loss.traits.expression else own.loss()
        self._rules, self._objective = list(own.rules()), list(self._loss.value)
        costs = list(own.costs())
        self._where = [*own.notes, *self._loss.where, *(rule.where for rule in self._rules)]
        self._has_only_a_loss = all(rule.slopes is not None for rule in self._rules)
        for name, terms in costs:
            self._objective += [f"{name}(x)"] if terms is None else terms
            noun = "objective" if name == "F" else "penalty"
            self._where += [rf"{name} \text{{ is the {noun}}}"] * (terms is None)
            self._has_only_a_loss = False
        self._g = [*self._objective, *(rule.charge for rule in self._rules if rule.slopes is None)]

    def _slopes(self, unknown: str) -> list[str]:
        return [rule.slopes.get(unknown, "") for rule in self._rules if rule.slopes]

    def _sums(self) -> list[str]:
        """What the multipliers of the linear constraints add up to."""
        own = self._typeset
        found = [f"{s} = {total(negated(self._slopes(x)))}" for x, s in own.slopes.items()]
        return found + self._free_coefficients()

    def _free_coefficients(self) -> list[str]:
        return [f"{total(negated(self._slopes(b)))} = 0" for b in self._typeset.coefficients]

    def primal(self) -> list[Block]:
        statements = _list(rule.statement for rule in self._rules)
        return [
            ("minimize", _sum(self._objective)),
            ("subject to", statements),
            ("where", _list(self._where)),
        ]

    def lagrangian(self) -> list[Block]:
        own = self._typeset
        letters = dict.fromkeys(re.split("[_']", rule.multiplier)[0] for rule in self._rules)
        name = f"L({', '.join([own.x, *['b'] * bool(own.coefficients), *letters])}) = {{}}"
        terms = [*self._objective, *(rule.charge for rule in self._rules)]
        return [(name, _sum(terms)), ("where", _list(self._where))]

    def dual(self) -> list[Block]:
        loss, x = self._loss, self._typeset.x
        constants = [r.constant for r in self._rules if r.slopes]
        signs = [r.sign for r in self._rules]
        if self._has_only_a_loss and loss.conjugate is not None:
            value, domain = negated(loss.conjugate), _list(loss.rules)
            where = _list(own for own in self._where if loss.gradient or own not in loss.where)
        else:
            value, domain = ["-G^*(s)"], []
            where = [rf"G^*(s) = \sup_{x} \left(s^\top {x} - G({x})\right)"]
            where += _sum(self._g, f"G({x}) = ") + _list(self._where)
        rules = _list(self._sums()) + domain + _list(signs)
        return [("maximize", _sum([*value, *constants])), ("subject to", rules), ("where", where)]

    def kkt(self) -> list[Block]:
        loss, x, where = self._loss, self._typeset.x, _list(self._where)
        if not (self._has_only_a_loss and (loss.by_point or loss.gradient)):
            balance = [rf"s \in \partial G({x})", *_list(self._sums())]
            where = _sum(self._g, f"G({x}) = ") + where
        elif loss.by_point:
            has_cone = any(own.startswith("N_") for f in loss.by_point.values() for own in f.slope)
            where += [r"N_C \text{ is the normal cone of } C"] * has_cone
            balance = [*self._by_point(), *_list(self._free_coefficients())]
        else:
            balance = [f"s = {loss.gradient}", *_list(self._sums())]
        signed = [rule for rule in self._rules if rule.sign]
        return [
            ("stationarity", balance),
            ("primal feasibility", _list(rule.statement for rule in self._rules)),
            ("dual feasibility", _list(rule.sign for rule in signed)),
            ("complementarity", _list(f"{rule.charge.removeprefix('-')} = 0" for rule in signed)),
            ("where", where),
        ]

    def _by_point(self) -> Iterator[str]:
        for x, own in (self._loss.by_point or {}).items():
            pulls, each = self._slopes(x), ""
            if not isinstance(self._typeset, WithNumbers):
                pulls = [f"-({total(negated(pulls))})_i"] * any(pulls)
                each = r" \text{ for all } i"
            whole = total([*own.slope, *pulls])
            yield (rf"0 \in {whole}" if own.has_kink else f"{whole} = 0") + each
