"""One term of each built-in separable loss in LaTeX, with its slope and its conjugate."""

from typing import Any, NamedTuple

from isocvx import losses
from isocvx.support.latex import grouped, number, term, total
from isocvx.support.rationals import as_rational


class Symbols(NamedTuple):
    """Of one point. ``y`` and ``w`` are numbers or symbols. ``name`` is free for a function."""

    x: str
    s: str
    y: Any
    w: Any
    name: str = r"\phi"


class Formula(NamedTuple):
    """The first three are sums. The conjugate is finite where ``rule`` holds."""

    value: list[str]
    slope: list[str]
    conjugate: list[str] | None
    rule: str = ""
    has_kink: bool = False  # then the slope is a set
    definition: str = ""


def formula(loss: losses.Loss, at: Symbols) -> Formula | None:
    if loss.traits.of_residual:
        if at.w == 0:
            return Formula([], [], [], f"{at.s} = 0")
        found = _of_residual(loss, at)
        return found and found._replace(conjugate=[term(at.y, at.s), *(found.conjugate or ())])
    if isinstance(loss, losses.Tweedie):
        return formula(loss.limiting, at) if loss.limiting else _tweedie(loss.power, at)
    kinds: dict[type, Any] = {
        losses.Poisson: _poisson,
        losses.Bernoulli: _bernoulli,
        losses.Gamma: _gamma,
    }
    return kinds[type(loss)](at) if type(loss) in kinds else None


def _of_residual(loss: Any, at: Symbols) -> Formula | None:
    """Its conjugate leaves out ``y * s``."""
    x, s, y, w, name = at
    bare, r = total([x, term(-1, y)]), grouped([x, term(-1, y)])
    size, traits = rf"\left|{bare}\right|", loss.traits

    def between(low: Any, high: Any) -> str:
        return rf"{term(low, w)} \le {s} \le {term(high, w)}"

    def named(definition: str, conjugate: list[str], rule: str = "") -> Formula:
        has_kink = traits.piecewise_linear
        slope = rf"\partial {name}({bare})" if has_kink else f"{name}'({bare})"
        value, definition = term(w, f"{name}({bare})"), f"{name}(r) = {definition}"
        return Formula([value], [term(w, slope)], conjugate, rule, has_kink, definition)

    if traits.fits_mean:
        return Formula([term(w, f"{r}^2")], [term(2, w, r)], [term(f"{s}^2", over=(4, w))])
    if traits.piecewise_linear and not isinstance(loss, losses.Quantile):
        return Formula([term(w, size)], [term(w, rf"\partial {size}")], [], between(-1, 1), True)
    if isinstance(loss, losses.Lp):
        p, q = loss.exact_parameter("p"), loss.p / (loss.p - 1)
        slope = term(p, w, rf"\operatorname{{sign}}({bare})", f"{size}^{{{number(p - 1)}}}")
        power = rf"\left|{term(s, over=(p, w))}\right|^{{{number(q)}}}"
        return Formula([term(w, f"{size}^{{{number(p)}}}")], [slope], [term(p - 1, w, power)])
    if isinstance(loss, losses.SmoothAbsolute):
        root = rf"\sqrt{{{r}^2 + {number(loss.eps)}}}"
        room = total([f"{w}^2" if isinstance(w, str) else term(w, w), f"-{s}^2"])
        conjugate = [rf"-\sqrt{{{term(loss.eps, f'({room})')}}}"]
        return Formula([term(w, root)], [term(w, r, over=(root,))], conjugate, between(-1, 1))
    if isinstance(loss, losses.Quantile | losses.Expectile):
        level = loss.exact_parameter("level")
        if traits.piecewise_linear:
            pinball = rf"\max({term(-level, 'r')}, {term(1 - level, 'r')})"
            return named(pinball, [], between(-level, 1 - level))
        sides = (level, r"\min"), (1 - level, r"\max")
        definition = total(term(share, f"{side}(r, 0)^2") for share, side in sides)
        return named(
            definition, [term(f"{side}({s}, 0)^2", over=(4, share, w)) for share, side in sides]
        )
    if isinstance(loss, losses.Huber):
        delta = loss.exact_parameter("delta")
        tail = total([term(delta, "|r|"), term(-delta, delta, over=(2,))])
        pieces = _cases((r"r^2 / 2", rf"|r| \le {number(delta)}"), (tail, r"\text{otherwise}"))
        return named(pieces, [term(f"{s}^2", over=(2, w))], between(-delta, delta))
    if isinstance(loss, losses.SILF):
        eps, beta = loss.exact_parameter("eps"), loss.exact_parameter("beta")
        flat, bend = (1 - beta) * eps, 2 * beta * eps
        middle = term(rf"\max({total(['|r|', term(-flat)])}, 0)^2", over=(2, bend))
        pieces = _cases(
            (middle, rf"|r| \le {number(flat + bend)}"),
            (f"|r| - {number(eps)}", r"\text{otherwise}"),
        )
        return named(
            pieces, [term(flat, f"|{s}|"), term(bend, f"{s}^2", over=(2, w))], between(-1, 1)
        )
    return None


def _cases(*rows: tuple[str, str]) -> str:
    return r"\begin{cases} " + r" \\ ".join(map(" & ".join, rows)) + r" \end{cases}"


def _poisson(at: Symbols) -> Formula:
    """A term with no logarithm may be least at the end of its domain, where the normal cone joins
    its slope."""
    x, s, y, w, _ = at
    counts, room = term(w, y), total([term(w), f"-{s}"])
    may_end = isinstance(y, str) or not counts
    slope = [term(w), term(-1, w, y, over=(x,)), rf"N_{{[0, \infty)}}({x})" * may_end]
    conjugate = [term(w, y, rf"\log \frac{{{counts}}}{{{room}}}"), term(-1, w, y)]
    value, rule = [term(w, x), term(-1, w, y, rf"\log {x}")], rf"{s} \le {term(w) or 0}"
    return Formula(value, slope, conjugate, rule, may_end, rf"{x} \ge 0" * may_end)


def _bernoulli(at: Symbols) -> Formula:
    x, _, y, w, _ = at
    rest = f"(1 - {y})" if isinstance(y, str) else 1 - y
    may_end = isinstance(y, str) or not (term(w, y) and term(w, rest))
    value = [term(-1, w, y, rf"\log {x}"), term(-1, w, rest, rf"\log(1 - {x})")]
    slope = [term(-1, w, y, over=(x,)), term(w, rest, over=(f"1 - {x}",))]
    slope.append(f"N_{{[0, 1]}}({x})" * may_end)
    return Formula(value, slope, None, "", may_end, rf"0 \le {x} \le 1" * may_end)


def _gamma(at: Symbols) -> Formula:
    """In the logarithm of the mean."""
    z, s, y, w, _ = at
    if w == 0:
        return Formula([], [], [], f"{s} = 0")
    room, falling = total([term(w), f"-{s}"]), f"e^{{-{z}}}"
    conjugate = [rf"({room}) \log \frac{{{room}}}{{{term(w, y)}}}", f"-({room})"]
    slope = [term(w), term(-1, w, y, falling)]
    return Formula([term(w, y, falling), term(w, z)], slope, conjugate, rf"{s} \le {term(w)}")


def _tweedie(power: float, at: Symbols) -> Formula:
    """In the logarithm of the mean."""
    z, s, y, w, _ = at
    if w == 0:
        return Formula([], [], [], f"{s} = 0")
    rise, fall = 2 - as_rational(power), as_rational(power) - 1
    rising, falling = f"e^{{{term(rise, z)}}}", f"e^{{{term(-fall, z)}}}"
    value = [term(1 / rise, w, rising), term(1 / fall, w, y, falling)]
    return Formula(value, [term(w, rising), term(-1, w, y, falling)], None)
