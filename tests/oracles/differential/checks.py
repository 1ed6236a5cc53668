"""Hold isocvx against the oracles on one case."""

import json
import tempfile
import warnings
from pathlib import Path
from typing import NamedTuple

import cvxpy as cp
import numpy as np

import isocvx as iso
from isocvx import proofcheck
from oracles.differential import duality, oracles
from oracles.differential.cases import TWIN, draw

iso.register()

# These statuses of a CVXPY problem claim nothing. They may come with no point and no Solution.
UNSOLVED = ("optimal_inaccurate", "infeasible_inaccurate", "unbounded_inaccurate", "user_limit")


class Outcome(NamedTuple):
    """A fault is a false verdict. A model is unsolved if isocvx gave no verdict on it."""

    seed: int
    truth: str
    is_well_scaled: bool
    faults: list
    unsolved: list


class Answer(NamedTuple):
    status: str
    fit: object = None
    duals: object = None
    value: float = np.nan


def by_arguments(case):
    try:
        fit = iso.solve(**case.arguments())
    except (iso.InfeasibleError, iso.UnboundedError) as error:
        return Answer("infeasible" if isinstance(error, iso.InfeasibleError) else "unbounded")
    duals = dict(fit.duals)
    if len(case.edges):
        duals["order"] = fit.multipliers
    for name, values in (("lower", fit.lower_multipliers), ("upper", fit.upper_multipliers)):
        if name in case.argument_rows():
            duals[name] = values[np.isfinite(getattr(case, name))]
    return Answer(str(fit.status), fit, duals, fit.objective)


def as_a_problem(case):
    problem, _, named = case.problem()
    value = problem.solve(method="isocvx")
    if problem.status in ("infeasible", "unbounded"):
        return Answer(problem.status)
    if problem.status in UNSOLVED:
        has_point = problem.status == "optimal_inaccurate"
        return Answer("inaccurate", problem.solution.attr["isocvx"] if has_point else None)
    duals = {name: constraint.dual_value for name, constraint in named.items()}
    status, fit = problem.status, problem.solution.attr["isocvx"]
    if status == "optimal" and case.seed % 8 == 2 and not iso.verify_cvxpy(problem):
        status = "optimal, but verify_cvxpy rejects it"
    return Answer(status, fit, duals, value)


def verdicts(case, x):
    """Of ``verify``, of ``verify`` with an Objective, and of ``verify_cvxpy``. None stands for a
    report that gives no verdict on ``x``, since it found no optimum."""
    problem, variable, _ = case.problem()
    variable.value = x
    reports = [iso.verify(x, **case.arguments(as_objective)) for as_objective in (False, True)]
    reports.append(iso.verify_cvxpy(problem))
    return [None if "no optimum could be certified" in str(r) else r.ok for r in reports]


def answer_faults(case, truth, answer):
    if answer.status != truth.status:
        yield f"it is {truth.status}, but was called {answer.status}"
    if answer.status != "optimal" or truth.status != "optimal":
        return
    u = case.frame.to_u(answer.fit.x)
    grain = 1e-9 + 1e-13 * abs(case.frame.offset) / case.frame.scale  # the rounding of x, in u
    value, penalty = oracles.value_at(case, u)
    allowed = (2e-6 + 100 * grain) * (1 + abs(truth.value))
    if oracles.violation(case, u) > 10 * grain:
        yield f"x breaks a constraint by {oracles.violation(case, u):.3g}"
    if not abs(value - truth.value) <= allowed or abs(penalty - truth.least_penalty) > allowed:
        yield f"x has the value {value:.9g}, and the optimum is {truth.value:.9g}"
    if truth.is_exact and np.abs(u - truth.u).max() > 10 * grain:
        yield f"x is {np.abs(u - truth.u).max():.3g} from the exact optimum"
    if case.is_heavy:
        return
    if case.loss == "poisson":  # a change of scale adds a constant
        value -= case.w @ case.y * np.log(case.frame.scale)
    if not abs(answer.value / case.unit - value) <= allowed:
        yield f"the objective reads {answer.value / case.unit:.9g} for {value:.9g}"
    duals = {name: np.asarray(v) * case.frame.scale / case.unit for name, v in answer.duals.items()}
    named = case.problem(TWIN)[2]
    for name, values in duals.items():
        if isinstance(named[name], cp.constraints.Inequality) and np.min(values) < 0:
            yield f"the dual of {name} is negative"
            return
    if max((np.abs(values).max() for values in duals.values()), default=0) > 1e6:
        yield "the duals are huge"
    elif oracles.dual_function(case, duals) < truth.value - 1e3 * allowed:
        yield "the duals leave a gap"


def proof_faults(case, truth, fit):
    """A model that the files cover must get one that proofcheck passes, and both bounds on the
    distance must be true."""
    bounds = {"distance": fit.kkt.distance}
    with tempfile.TemporaryDirectory() as folder:
        try:
            fit.save_certificate(path := Path(folder) / "fit.json")
            proofcheck.check(text := path.read_text())
            bounds["the certificate's distance"] = json.loads(text).get("distance")
        except iso.InputError:
            pass
        except (iso.SolverError, proofcheck.Rejected) as error:
            if "meets them exactly" not in str(error):
                yield f"the certificate fails: {error}"
    if truth.is_exact:
        error = np.abs(fit.x - case.frame.to_x(truth.u)).max() - 4e-16 * np.abs(fit.x).max()
        error -= 1e-13 * (abs(case.frame.offset) + case.frame.scale)  # the rounding of the data
        for name, bound in bounds.items():
            if bound is not None and bound < error:
                yield f"{name} is {bound:.3g}, but x is {error:.3g} from the optimum"


def verify_faults(case, truth, fit):
    """``fit`` has been found right. Each case tries one kind of candidate, to save time."""
    random, frame = np.random.default_rng(case.seed), case.frame
    kind = random.choice(["ours", "theirs", "spoiled", "near"])
    if kind in ("ours", "theirs"):
        is_sharp = truth.is_exact or (
            case.loss in ("absolute", "quantile", "chebyshev")
            and case.penalty in (None, "variation", "drops", "lasso", "range")
            and case.is_well_scaled
            and case.radius is None
        )
        x = frame.to_x(truth.u.round(10)) if kind == "theirs" and is_sharp else fit.x
        if False in (found := verdicts(case, x)) or (None in found and case.is_well_scaled):
            yield f"verify rejects {'our' if x is fit.x else 'the true'} optimum: {found}"
        return
    direction = [np.ones(case.n), random.normal(size=case.n), np.eye(case.n)[0]][case.seed % 3]
    size = 0.3 if kind == "spoiled" else 10 ** random.uniform(-8, -2)
    x = fit.x + frame.scale * size * direction
    found, u = verdicts(case, x), frame.to_u(x)
    is_wrong = (
        oracles.violation(case, u) > 0.05 or oracles.value_at(case, u)[0] > truth.value + 0.05
    )
    if is_wrong and kind == "spoiled" and any(found):
        yield f"verify passes a spoiled x: {found}"
    elif {True, False} <= set(
        found[: 3 if case.design is None else 2]
    ):  # a design is stated differently
        yield f"the three forms of verify disagree at {size:.1e}: {found}"


def check(seed):
    case, faults, unsolved, right = draw(seed), [], [], []
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        truth = oracles.truth_of(case)
        for form in (by_arguments, as_a_problem) * (truth.status != "unknown"):
            try:
                answer = form(case)
            except iso.SolverError:
                answer = Answer("inaccurate")
            found = []
            if answer.fit is not None and (answer.fit.status == "optimal") != answer.fit.kkt.ok:
                found.append("the status and the report disagree")
            if answer.status in ("inaccurate", *UNSOLVED):
                unsolved += [form.__name__]
            else:
                found += answer_faults(case, truth, answer)
                right += [answer.fit] * (truth.status == "optimal" and not found)
                if answer.status == truth.status == "optimal":
                    found += proof_faults(case, truth, answer.fit)
            faults += [f"{form.__name__}: {fault}" for fault in found]
        if right and seed % 4 < 2:
            faults += verify_faults(case, truth, right[seed % len(right)])
        if truth.status != "optimal" or seed % 4 == 3:
            faults += duality.faults(case, truth)
    return Outcome(seed, truth.status, case.is_well_scaled, faults, unsolved)
