"""The losses, one to a file."""

from isocvx.losses.absolute import Absolute
from isocvx.losses.base import Loss
from isocvx.losses.bernoulli import Bernoulli
from isocvx.losses.cauchy import Cauchy
from isocvx.losses.chebyshev import Chebyshev
from isocvx.losses.elementwise import Elementwise
from isocvx.losses.expectile import Expectile
from isocvx.losses.gamma import Gamma
from isocvx.losses.gls import GLS
from isocvx.losses.huber import Huber
from isocvx.losses.lp import Lp
from isocvx.losses.mixed import Mixed
from isocvx.losses.objective import Objective
from isocvx.losses.poisson import Poisson
from isocvx.losses.quantile import Quantile
from isocvx.losses.separable import Separable
from isocvx.losses.silf import SILF
from isocvx.losses.smooth import Smooth
from isocvx.losses.smooth_absolute import SmoothAbsolute
from isocvx.losses.squared import Squared
from isocvx.losses.tukey import Tukey
from isocvx.losses.tweedie import Tweedie

__all__ = [
    "Absolute",
    "Bernoulli",
    "Cauchy",
    "Chebyshev",
    "Elementwise",
    "Expectile",
    "GLS",
    "Gamma",
    "Huber",
    "Loss",
    "Lp",
    "Mixed",
    "Objective",
    "Poisson",
    "Quantile",
    "SILF",
    "Separable",
    "Smooth",
    "SmoothAbsolute",
    "Squared",
    "Tukey",
    "Tweedie",
]
