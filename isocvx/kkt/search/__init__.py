"""The search for a certificate. It may guess and fail; only the check gives a verdict."""

import numpy as np

from isocvx.kkt.certificate import Certificate, Multipliers
from isocvx.kkt.check import Checked, chain, check, judged, least_slopes, support_of
from isocvx.kkt.check.slopes import Support
from isocvx.kkt.search import flows, minimax
from isocvx.problem.problem import Problem
from isocvx.results.lazy import Lazy
from isocvx.support.types import Floats, Ints


def certify(
    problem: Problem,
    x: Floats,
    tol: float,
    support: Support | None = None,
    forest: Ints | None = None,
) -> Checked:
    """Find multipliers for ``x``. A loss that couples the points needs its ``support``. ``forest``
    has each point's parent in a forest that is likely to carry them."""
    if problem.n == 0:
        return check(problem, Certificate(x, Multipliers(problem.structure.network, x, x, x)), tol)
    if support is None and (quick := chain.check(problem, x, tol)):
        return quick
    with np.errstate(all="ignore"):
        if support is None and problem.loss.traits.minimax:
            return check(problem, Certificate(x, minimax.along_a_path(problem, x)), tol)
        slopes = support_of(problem, support).slopes(problem, x, None)
        least, margin = Lazy(lambda: least_slopes(problem, x, slopes)), np.zeros(1)
        if found := flows.along_a_forest(problem, x, slopes, forest):
            checked = judged(problem, Certificate(x, found, support), slopes, least, tol)
            if checked.ok:
                return checked
        for _ in range(2):
            certificate = Certificate(x, flows.balancing(problem, x, slopes, margin), support)
            checked = judged(problem, certificate, slopes, least, tol)
            if checked.ok or checked.verdict.worst == np.inf:
                break
            margin = (certificate.multipliers.rounding + tol * least()) / 2
    return checked
