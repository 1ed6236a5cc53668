"""Write a problem, a fit and its proof in the format of docs/certificates.md."""

import json
from decimal import Decimal, Inexact
from fractions import Fraction
from typing import Any

import numpy as np

from isocvx import losses, proofcheck
from isocvx.expressions.parts import Differences
from isocvx.kkt.proof import exact
from isocvx.kkt.proof.feasibility import feasible_point, point_on_the_face
from isocvx.losses import Loss, Mixed, Squared
from isocvx.problem.problem import Problem
from isocvx.support.errors import InputError, SolverError
from isocvx.support.types import Floats


def refuse(what: Any) -> InputError:
    return InputError(
        f"save_certificate() does not cover {what}. It covers the built-in losses with weights and "
        "bounds, and the native terms and constraints on differences."
    )


def certificate(problem: Problem, x: Floats) -> str:
    """The text of the file, which has passed proofcheck. ``problem`` has no model."""
    table, stated = differences_of(problem), _statement(problem, x)
    # Under GLS, a multiplier times a slack of one rounding would go under a square root.
    is_gls = stated["loss"]["name"] == "GLS" and table.tails.size
    point = point_on_the_face(problem, table, x) if is_gls else None
    if (point := feasible_point(problem, table, x) if point is None else point) is None:
        raise SolverError(
            "No certificate was written: x meets the constraints to rounding, but no point was "
            "found that meets them exactly, with each number read as its shortest decimal."
        )
    stated["proof"] = {"point": point} | _proof(problem, table, x, point, stated["loss"])
    lines = {key: _json(value) for key, value in stated.items()}
    parsed = proofcheck.parse(_text(lines))
    try:
        claim, bound = proofcheck.prove(parsed)
        limit = float(proofcheck.shown(bound))
    except (proofcheck.Rejected, ArithmeticError) as error:
        raise SolverError(f"No certificate was written, since {error}.") from None
    parsed[claim] = repr(limit)
    first = {"format": lines["format"], claim: repr(limit)}
    return _text(first | lines | {"sha256": _json(proofcheck.digest(parsed))})


def differences_of(problem: Problem) -> Differences:
    """Without those that have no weight."""
    table = problem.coupling.table if problem.coupling else Differences.joined([])
    return Differences(*(column[table.weight > 0] for column in table[:5]))


def _statement(problem: Problem, x: Floats) -> dict[str, Any]:
    coupling, network = problem.coupling, problem.structure.network
    stated: dict[str, Any] = {"format": proofcheck.FORMAT, "x": x, "y": problem.y}
    if coupling and coupling.quadratic:
        from scipy import sparse

        upper = sparse.triu(coupling.quadratic.matrix, format="coo")
        entries = zip(upper.row.tolist(), upper.col.tolist(), upper.data.tolist(), strict=True)
        stated |= {"y": coupling.quadratic.center, "loss": {"name": "GLS", "W": list(entries)}}
    else:
        stated |= {"loss": _loss(problem.loss), "weights": problem.weights}
    for name, bound in (("lower", problem.lower), ("upper", problem.upper)):
        if np.isfinite(bound).any():
            stated[name] = np.where(np.isfinite(bound + np.zeros(x.size)), bound, None)
    stated |= {"auxiliaries": network.size - x.size or None, "edges": np.column_stack(network[:2])}
    rows = zip(*(column.tolist() for column in differences_of(problem)[:5]), strict=True)
    stated["differences"] = [
        ["constraint", i, j, step]
        if weight == np.inf
        else ["square" if is_square else "hinge", i, j, step, weight]
        for i, j, step, weight, is_square in rows
    ] or None
    stated["linear"] = coupling and coupling.linear
    return {key: value for key, value in stated.items() if value is not None}


def _loss(loss: Loss) -> dict[str, Any]:
    if type(loss) is Mixed:
        parts = [_loss(part) for part in loss.losses]
        flat: list[Any] = []
        which = np.zeros(loss.which.size, int)
        for k, part in enumerate(parts):  # a Mixed within it is laid out flat
            which[loss.which == k] = len(flat) + part.get("which", 0)
            flat += part.get("losses", [part])
        return {"name": "Mixed", "losses": flat, "which": which}
    name = type(loss).__name__
    if name not in (*proofcheck.PARAMETERS, "Chebyshev") or type(loss) is not getattr(losses, name):
        raise refuse(f"{loss}, which is not read as a built-in loss")
    read = getattr(loss, "exact_parameter", None)
    return {"name": name} | {key: read(key) for key in loss.parameters() if read}


def _proof(
    problem: Problem, table: Differences, x: Floats, point: Any, loss: Any
) -> dict[str, Any]:
    if loss["name"] == "Chebyshev" and x.size == 0:
        return {"flow": x, "lower": x, "upper": x}
    if loss["name"] == "Chebyshev":
        return exact.of_chebyshev(problem, table, x)
    if loss["name"] == "GLS":
        if (found := exact.of_gls(problem, table, x)) is None:
            raise refuse("GLS with a W that is singular to working precision")
        return found
    if x.size == 0:
        return {"reach": 0, "above": x, "below": x}
    if problem.loss.traits.logarithmic:  # proofcheck says why the two have one optimum
        problem = problem.changed(loss=Squared(), lower=problem.box[0])
    parts = json.loads(_json(loss.get("losses", [loss])), parse_float=str)
    slopes = list(map(proofcheck.slope_of, parts))
    by_point = [slopes[k] for k in loss.get("which", np.zeros(x.size, int))]
    if (found := exact.of_separable(problem, table, x, point, by_point)) is None:
        raise SolverError("No certificate was written, since no bound on the distance was found.")
    return found


def _text(lines: dict[str, str]) -> str:
    return "{\n" + ",\n".join(f'"{key}": {line}' for key, line in lines.items()) + "\n}\n"


def _json(value: Any) -> str:
    return json.dumps(value, allow_nan=False, default=_plain)


def _plain(value: Any) -> Any:
    """An exact number that no float spells is a string, so that other readers do not round it."""
    if isinstance(value, Fraction):
        try:
            value = exact.EXACT.divide(value.numerator, value.denominator)
        except Inexact:
            return str(value)
    if isinstance(value, Decimal):
        return rough if Decimal(repr(rough := float(value))) == value else str(value)
    return value.tolist()
