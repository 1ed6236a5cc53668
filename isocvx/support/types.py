"""Type aliases and floating-point constants."""

import sys
from typing import Any, TypeAlias

from numpy.typing import NDArray

Floats: TypeAlias = NDArray[Any]
Ints: TypeAlias = NDArray[Any]
Bools: TypeAlias = NDArray[Any]
Rows: TypeAlias = Ints | slice | int
Expression: TypeAlias = Any  # a CVXPY expression; CVXPY is imported only when one is needed

ALL = slice(None)
EPS = sys.float_info.epsilon
