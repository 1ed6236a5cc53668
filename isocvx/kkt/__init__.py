"""The checker. It recomputes everything from the problem, and imports no method."""

from isocvx.kkt.check import Certificate, certify
from isocvx.kkt.multipliers import Multipliers

__all__ = ["Certificate", "Multipliers", "certify"]
