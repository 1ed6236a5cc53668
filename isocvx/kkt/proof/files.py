"""Write a problem, a fit and its proof in the format of docs/certificates.md."""

import json
from decimal import Context, Decimal, Inexact, localcontext
from fractions import Fraction
from typing import Any

import numpy as np

from isocvx import losses, proofcheck
from isocvx.expressions.parts import Differences
from isocvx.kkt.proof.feasibility import feasible_point, point_on_the_face
from isocvx.kkt.proof.supersolutions import GROWTH, MISS, Side, least_reach, search_for_sides
from isocvx.kkt.search.exact import pass_on
from isocvx.kkt.search.flows import Circuit, along_a_path
from isocvx.losses import Loss, Mixed, Squared, Tweedie
from isocvx.problem.problem import Problem
from isocvx.support.errors import InputError, SolverError
from isocvx.support.rationals import Rationals, as_rational, as_rationals, float_above
from isocvx.support.types import EPS, Floats

DIGITS = 40  # of the least number of a flow, which is mended in whole units of the last one
EXACT = Context(2000, traps=[Inexact])  # it holds any sum of floats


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
    if type(loss) is Tweedie:
        stated = {"name": "Tweedie", "power": as_rational(loss.power)}
        return _loss(loss.limiting) if loss.limiting else stated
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
    if loss["name"] == "Chebyshev":  # one unit of flow, between two worst points or from a bound
        flow, lower, upper = map(np.sign, along_a_path(problem, x))
        return {"flow": flow, "lower": lower, "upper": upper}
    if loss["name"] == "GLS":
        return _of_gls(problem, table, x)
    if x.size == 0:
        return {"reach": 0, "above": x, "below": x}
    if problem.loss.traits.logarithmic:  # proofcheck says why the two have one optimum
        problem = problem.changed(loss=Squared(), lower=problem.box[0])
    parts = json.loads(_json(loss.get("losses", [loss])), parse_float=str)
    slopes = list(map(proofcheck.slope_of, parts))
    by_point = [slopes[k] for k in loss.get("which", np.zeros(x.size, int))]
    if (found := _of_separable(problem, table, x, point, by_point)) is None:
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
            value = EXACT.divide(value.numerator, value.denominator)
        except Inexact:
            return str(value)
    if isinstance(value, Decimal):
        return rough if Decimal(repr(rough := float(value))) == value else str(value)
    return value.tolist()


# The proofs that a file holds. Nothing here is trusted, since proofcheck judges it.


def _of_separable(
    problem: Problem,
    table: Differences,
    x: Floats,
    point: Rationals,
    slopes: list[proofcheck.Slope],
) -> dict[str, Any] | None:
    """``slopes`` has the exact slope of each point's unweighted term."""
    side, decimals = search_for_sides(problem.separable_part, table, x), as_rationals(x)
    weights, y, linear = as_rationals(problem.full_weights), as_rationals(problem.y), 0 * decimals
    if problem.coupling and problem.coupling.linear is not None:
        linear = as_rationals(problem.coupling.linear)
    # The decimals that are written lie within a rounding of the floats.
    shift = 2 * EPS * np.abs(x).max() + float_above(np.abs(point[: x.size] - decimals).max())

    def flow(found: Side, reach: Fraction) -> list[Decimal] | None:
        exact, rows = linear.copy(), np.flatnonzero(np.isfinite(found.slopes) & (weights != 0))
        for k, u in zip(rows.tolist(), point[rows] + found.way * reach, strict=True):
            exact[k] += weights[k] * slopes[k](u, y[k], found.way)
        return _mended(found, exact)

    def attempt(reach: float) -> dict[str, Any] | None:
        if not ((above := side(1, reach)) and (below := side(-1, reach))):
            return None
        exact = as_rational(1.01 * max(above.reach, below.reach) + shift)
        if (up := flow(above, exact)) is None or (down := flow(below, exact)) is None:
            return None
        return {"reach": exact, "above": up, "below": down}

    with localcontext(EXACT):
        return least_reach(x, 0.0, attempt)


def _mended(found: Side, slopes: Rationals) -> list[Decimal] | None:
    """The multipliers of a flow that meets the slopes exactly, from one that does so to rounding.
    Decimals stay as they are, so that weights that tie as they are written still tie."""
    circuit, way = found.enclosure.circuit, found.way
    table, is_held = circuit.table, np.isinf(found.slopes)
    sizes = np.abs(np.r_[found.slopes, circuit.least, found.capacities])
    places = max(DIGITS - int(np.log10(sizes.min(where=sizes > 0, initial=1.0))), 0)

    def counted(values: Floats) -> Any:
        return np.array([int(Decimal(repr(v)).scaleb(places)) for v in values.tolist()], object)

    least, capacities, flow = map(counted, (circuit.least, found.capacities, found.flow))
    unit = way * 10**places
    inflows = way * np.array([unit * v.numerator // v.denominator for v in slopes], object)
    np.add.at(inflows, table.tails, least)
    np.subtract.at(inflows, table.heads, least)
    network, excess = circuit.structure.network, -circuit.at_nodes(inflows, capacities)
    np.add.at(excess, network.heads, flow)
    np.subtract.at(excess, network.tails, flow)
    excess *= way
    excess[np.flatnonzero(is_held)] = -np.abs(excess).sum()
    is_open = np.isin(circuit.pieces, circuit.pieces[excess > 0])
    if is_open.any():
        rows = np.flatnonzero(circuit.usable & is_open[network.tails])
        if pass_on(network.only(rows), excess * is_open, part := flow[rows], way).any():
            return None
        flow[rows] = part
    on_edges, extra = circuit.split(flow)
    extra[circuit.limited] = np.minimum(extra[circuit.limited], capacities)
    return [Decimal(v).scaleb(-places).normalize() for v in np.r_[on_edges, least + extra]]


def _of_gls(problem: Problem, table: Differences, x: Floats) -> dict[str, Any]:
    """The flow need only come near the gradient."""
    assert problem.coupling is not None and problem.coupling.quadratic is not None
    (matrix, y, _), linear = problem.coupling.quadratic, problem.coupling.linear
    circuit = Circuit(problem.structure, x, table, MISS * np.abs(x).max())
    aim = 2 * (matrix @ (x - y)) + (0.0 if linear is None else linear) + circuit.rest
    noise = 4 * EPS * (abs(matrix) @ (np.abs(x) + np.abs(y)))
    low = np.where(x == problem.lower, -np.inf, aim - noise)
    high = np.where(x == problem.upper, np.inf, aim + noise)
    on_edges, carried = circuit.carry(low, aim, high)
    flow = as_rationals(np.r_[on_edges, carried])
    if problem.structure.network.size > x.size:
        flow[: on_edges.size] = _conserved(problem, flow[: on_edges.size])
    return {"flow": flow, "factor": _factor(matrix)}


def _conserved(problem: Problem, flow: Rationals) -> Rationals:
    """Each auxiliary passes on exactly what it takes in. They are numbered from the bottom up."""
    tails, heads, size = problem.structure.network
    surplus, way_out = np.zeros(size, object), np.full(size, -1)
    np.add.at(surplus, heads, flow)
    np.subtract.at(surplus, tails, flow)
    ranked = np.argsort(flow.astype(float), kind="stable")
    way_out[tails[ranked]] = ranked
    for node in np.flatnonzero(way_out[problem.n :] >= 0) + problem.n:
        flow[way_out[node]] += surplus[node]
        surplus[heads[way_out[node]]] += surplus[node]
    return flow


def _factor(matrix: Any) -> list[Any]:
    """The rows of F in ``F.T @ F = matrix - share * diag(matrix)``, for a share that allows one."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    diagonal = matrix.diagonal()
    if np.all(abs(matrix).sum(axis=1) < (2 - 1e-3) * diagonal):
        return []
    for share in GROWTH ** -np.arange(1.0, 17):
        shifted = sparse.csc_array(matrix - sparse.diags_array(share * diagonal))
        try:
            found = splu(shifted, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        except RuntimeError:
            continue
        pivots = found.U.diagonal()
        if np.array_equal(found.perm_r, found.perm_c) and np.all(pivots > 0):
            rows = sparse.csr_array(sparse.diags_array(pivots**-0.5) @ found.U)[:, found.perm_c]
            rows.data *= np.abs(rows.data) > EPS**2 * np.sqrt(diagonal[rows.indices])
            rows.eliminate_zeros()
            rows.sort_indices()
            parts = (np.split(v, rows.indptr[1:-1]) for v in (rows.indices, rows.data))
            return [[own.tolist(), values.tolist()] for own, values in zip(*parts, strict=True)]
    raise refuse("GLS with a W that is singular to working precision")
