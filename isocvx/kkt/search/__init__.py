"""The search for a certificate. It may guess and fail; only the check gives a verdict."""

from collections.abc import Hashable, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from isocvx.kkt import line
from isocvx.kkt.certificate import Certificate, Probes, Touching
from isocvx.kkt.check import check, judged, least_slopes
from isocvx.kkt.check.findings import Finding, Verdict
from isocvx.kkt.check.slopes import slopes_at
from isocvx.kkt.search import flows, minimax
from isocvx.losses import Chebyshev
from isocvx.problem.problem import Problem
from isocvx.results.lazy import Lazy
from isocvx.support.types import Floats


class Checked(NamedTuple):
    """A certificate, and what the check made of it."""

    certificate: Certificate
    verdict: Verdict
    unread: tuple[str, ...] = ()  # atoms and cones whose part in it is a solver's word
    duals: Mapping[Hashable, Any] = MappingProxyType({})  # of those among them that are constraints

    @property
    def x(self) -> Floats:
        return self.certificate.x

    @property
    def ok(self) -> bool:
        return self.verdict.ok


def certify(
    problem: Problem, x: Floats, tol: float, support: Probes | Touching | None = None
) -> Checked:
    """Find multipliers for ``x``. A loss that couples the points needs its ``support``."""
    if support is None and (found := line.proved_multipliers(problem, x)) is not None:
        return Checked(
            Certificate(x, found), Verdict(Finding(), Finding(), Finding(), Finding(), tol)
        )
    with np.errstate(all="ignore"):
        if support is None and isinstance(problem.loss, Chebyshev):
            certificate = Certificate(x, minimax.along_a_path(problem, x))
            return Checked(certificate, check(problem, certificate, tol))
        slopes = slopes_at(problem, Certificate(x, None, support))  # type: ignore[arg-type]
        least, margin = Lazy(lambda: least_slopes(problem, x, slopes)), np.zeros(1)
        for _ in range(2):
            certificate = Certificate(x, flows.balancing(problem, x, slopes, margin), support)
            verdict = judged(problem, certificate, slopes, least, tol)
            if verdict.ok or verdict.worst == np.inf:
                break
            margin = (certificate.multipliers.rounding + tol * least()) / 2
    return Checked(certificate, verdict)
