"""The problem's kind says how its subgradients are found. The certificate has no say in that."""

from typing import TYPE_CHECKING

import numpy as np

from isocvx.kkt.certificate import Certificate, CouplingDuals, Probes, ProgramDuals, Subgradient
from isocvx.kkt.check import coupling, minimax, smooth
from isocvx.kkt.check.findings import found
from isocvx.kkt.check.slopes import Slopes, of_terms
from isocvx.problem.problem import Problem
from isocvx.support.types import Floats

if TYPE_CHECKING:
    from isocvx.expressions.program import Linearization


def slopes_of(problem: Problem, certificate: Certificate) -> Slopes:
    """The subgradients at the certificate's ``x``, of all but the order and the bounds."""
    if problem.is_minimax:
        return minimax.slopes(problem, certificate.x, certificate.multipliers)
    return slopes_at(problem, certificate.x, certificate.subgradient)


def slopes_at(problem: Problem, x: Floats, given: Subgradient | None) -> Slopes:
    """The same before there are multipliers, which only the Chebyshev loss needs."""
    if problem.is_general:
        from isocvx.kkt.check import program  # it loads SciPy

        if isinstance(given, ProgramDuals):
            return program.slopes(problem, x, linearized(problem, given))
    elif problem.coupling:
        if isinstance(given, CouplingDuals):
            return coupling.slopes(problem, x, given)
    elif problem.is_separable:
        return of_terms(problem, x)
    elif problem.loss.traits.black_box and isinstance(given, Probes):
        return smooth.slopes(problem, x, given)
    fault = found(np.inf, "multipliers", "The certificate is for another kind of problem.")
    return Slopes(0 * x, 0 * x, 0 * x, fault)


def linearized(problem: Problem, given: Subgradient | None) -> "Linearization":
    """The problem's own program, with the tangents and the duals of a certificate."""
    from isocvx.expressions.program import Linearization

    assert isinstance(given, ProgramDuals)
    return Linearization(problem.statement.program, given.point)
