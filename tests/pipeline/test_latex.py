"""The printed formulas. Those with numbers are turned back into Python, and evaluated."""

import re
from pathlib import Path

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from oracles.problems import LOSSES, random_case

import isocvx as iso

PARTS = ("primal", "lagrangian", "dual", "kkt")
FUNCTIONS = {"log": np.log, "sqrt": np.sqrt, "sign": np.sign, "e": np.e, "exp": np.exp}
TRANSLATION = [
    (r"\{-\}", "-"),
    (r"\\left\|(.*?)\\right\||\|(.*?)\|", lambda m: f"abs({m[1] or m[2]})"),
    (r"\\left|\\right|\\quad \{\}|\\\\|&|\\operatorname", ""),
    (r"\\?(lambda|alpha|beta|nu|[xzs])_\{(\d+)\}", r"\1_\2"),
    (r"\\log ([xz]_\d)", r"\\log(\1)"),
    (r"\\log (\\frac\{[^{}]*\}\{[^{}]*\})", r"\\log(\1)"),
    (r"\{sign\}", "sign"),
    (r"\\t?frac", "frac"),
    (r"\}\{", ","),
    (r"\{", "("),
    (r"\}", ")"),
    (r"\\|\n", ""),
    (r"\^", "**"),
    (r"([\w)]) +(?=[\w(])", r"\1*"),
]


def blocks(text):
    """The lines under each heading."""
    found = re.split(
        r"\n(?:\\text\{([a-z ]+)\} \\quad|(L)\(.*?\) = \{\})", text.removesuffix("\\end{aligned}")
    )
    return {
        a or b: lines for a, b, lines in zip(found[1::3], found[2::3], found[3::3], strict=True)
    }


def value(formula, **names):
    for pattern, replacement in TRANSLATION:
        formula = re.sub(pattern, replacement, formula)
    own = {f"{name}_{k}": v for name, entries in names.items() for k, v in dict(entries).items()}
    return eval(formula.strip().replace("lambda", "lam"), FUNCTIONS | own | {"frac": np.divide})


Y, W = np.array([0.9, 0.2, 0.4]), np.array([2, 1, 0.5])
BUILT_IN = [
    iso.Squared(),
    iso.Absolute(),
    iso.Lp(3),
    iso.SmoothAbsolute(0.25),
    iso.Poisson(),
    iso.Gamma(),
]
NAMED = [iso.Huber(0.1), iso.Quantile(0.3), iso.Expectile(0.3), iso.SILF(0.1, 0.5), iso.Chebyshev()]


@pytest.mark.parametrize("loss", BUILT_IN + NAMED + [iso.Bernoulli()], ids=str)
def test_the_formulas_have_the_right_values(loss):
    model, fit = iso.formulate(Y, loss=loss, weights=W), iso.solve(Y, loss=loss, weights=W)
    is_gamma = isinstance(loss, iso.Gamma)
    flow = fit.multipliers * (fit.x[:2] if is_gamma else 1)
    point = {"z": enumerate(np.log(fit.x))} if is_gamma else {"x": enumerate(fit.x)}
    names = {k: dict(v) for k, v in point.items()} | {"lam": {"01": flow[0], "12": flow[1]}}
    names["s"] = dict(enumerate(np.array([[-1, 0], [1, -1], [0, 1]]) @ flow))
    expected = pytest.approx(fit.objective, rel=1e-5)
    if not isinstance(loss, iso.Bernoulli):
        assert value(blocks(model.latex("dual"))["maximize"], **names) == expected
    if loss not in NAMED:
        assert value(blocks(model.latex("primal"))["minimize"], **names) == expected
        assert value(blocks(model.latex("lagrangian"))["L"], **names) == expected
    if loss not in [*NAMED, iso.Absolute()]:
        lines = blocks(model.latex("kkt"))["stationarity"].split("= 0")[:-1]
        assert [value(line, **names) for line in lines] == pytest.approx([0] * 3, abs=1e-6)


def test_bounds_constraints_and_a_penalty():
    stated = {"lower": [0.7, -np.inf, -np.inf], "upper": [np.inf, np.inf, 0.9]}
    stated["constraints"] = lambda x: [cp.sum(x) == 2.4, x[2] - 2 * x[1] >= -0.6]
    fit = iso.solve(Y, **stated)
    names = {
        "x": dict(enumerate(fit.x)),
        "nu": dict(fit.duals),
        "s": dict(enumerate(2 * (fit.x - Y))),
    }
    names |= {"alpha": {0: fit.lower_multipliers[0]}, "beta": {2: fit.upper_multipliers[2]}}
    names["lam"] = dict(zip(["01", "12"], fit.multipliers, strict=True))
    model = iso.formulate(Y, **stated)
    assert value(blocks(model.latex("dual"))["maximize"], **names) == pytest.approx(fit.objective)
    lines = blocks(model.latex("kkt"))["stationarity"].split("= 0")[:-1]
    assert [value(line, **names) for line in lines] == pytest.approx([0] * 3, abs=1e-9)
    loss = iso.Separable(lambda x, y: cp.exp(x - y) - 2 * (x - y) + cp.square(x) / 4)
    model = iso.formulate(
        Y, loss=loss, weights=W, penalty=lambda x: 3 * cp.tv(x) + cp.sum_squares(x - 1)
    )
    model.x.value = fit.x
    assert value(blocks(model.latex("primal"))["minimize"], **names) == pytest.approx(
        model.objective.value
    )


@pytest.mark.parametrize("n", [4, 30])
@pytest.mark.parametrize("name", [name for name in LOSSES if name != "smooth"])
def test_every_loss_prints(name, n):
    case = random_case(3, name, "tree", n)
    model = iso.formulate(case.y, case.order, case.loss, **case.options)
    for text in map(model.latex, PARTS):
        assert text.count("{") == text.count("}") and text.count(r"\left") == text.count(r"\right")
        assert "lambda" in text or "minimize" in text
        assert (r"A^\top" in text or "A x" in text or "A z" in text) == (n == 30) and len(
            text
        ) < 2500


def test_labels_and_names_stay_text():
    y = pd.Series([3, 1], [r"a_1 & \input{x}", "50% $<b>"])
    model = iso.formulate(y, constraints=lambda x: {"cap#}": x[0] <= 1})
    text = model.latex("kkt")
    assert r"x_{\text{a}\_\text{1 }\&\text{ }\backslash{}\text{input}\{\text{x}\}}" in text
    assert r"\text{50}\%\text{ }\${<}\text{b}{>}" in text and r"\nu_{\text{cap}\#\}}" in text
    assert model._repr_latex_() == f"$${model.latex('primal')}$$"
    with pytest.raises(iso.InputError, match="part is 'Dual'"):
        model.latex("Dual")


def test_the_course_shows_what_is_printed():
    page = (Path(__file__).parents[2] / "docs" / "course" / "3-duality.md").read_text("utf-8")
    model = iso.formulate([6, 3, 2, 1, 8], iso.Order.tree([-1, 0, 0, 1, 1]))
    assert all(model.latex(part) in page for part in PARTS[1:])


def test_nothing_of_the_problem_is_lost():
    assert r"x_{0} \ge 0" in iso.formulate([-3, -1], penalty=lambda x: x[0] ** 3).latex()
    assert "1700000001000" in iso.formulate([1.7e12 + 3000, 1.7e12 + 1000]).latex()
    assert "p(x)" in iso.formulate([3, 1], penalty=lambda x: cp.sum(cp.cummax(x))).latex()
    assert "10^{319}" in iso.formulate([3, 1], weights=[1e-320, 1]).latex("dual")
    capped = iso.formulate([3, 1], constraints=lambda x: [x <= [np.inf, 1.5]]).latex("kkt")
    assert r"\nu_{0,1}" in capped and r"\nu_{0,0}" not in capped
