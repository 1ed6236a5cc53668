"""What a native solver of a reduction returns."""

from typing import NamedTuple

from isocvx.support.types import Floats


class Fit(NamedTuple):
    x: Floats
    touch: Floats | None = None  # a coupling's residual, with more digits than x has
