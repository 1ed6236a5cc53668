"""Run a kernel as plain Python while that is cheaper than compiling it.

Both forms give the same answer, except for the rounding of sums in a :func:`summing` kernel.
"""

import functools
import time
import types
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from isocvx.kernels.threads import in_threads

Array: TypeAlias = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])

SMALL = 2_000  # the largest array that is worth interpreting
PATIENCE_SECONDS = 0.5  # after this much interpreting, a kernel is compiled after all
LONG = 100_000  # from this size on, a call is long enough to want interrupting

# A helper inherits from its caller whatever it does not set, so every option is spelled out.
OPTIONS = {
    "cache": True,
    "nogil": True,
    "error_model": "numpy",
    "fastmath": False,
    "_nrt": True,
    "no_cfunc_wrapper": True,
}
HELPER: dict[str, Any] = {"cache": False, "no_cpython_wrapper": True, "_nrt": False}


def _largest(arguments: tuple[Any, ...]) -> int:
    sizes = (_largest(a) if isinstance(a, tuple) else getattr(a, "size", 0) for a in arguments)
    return max(sizes, default=0)


@functools.cache
def _source_digest() -> str:
    """Numba notices edits to a kernel's own file only, and not to the helpers it calls."""
    sources = sorted(Path(__file__).parent.glob("*.py"))
    return f"{zlib.crc32(b''.join(path.read_bytes() for path in sources)):08x}"


def _with_helpers(function: Any, convert: Callable[["Kernel"], Any]) -> Any:
    """A copy of ``function`` that calls ``convert(helper)`` in place of each helper kernel."""
    namespace = dict(function.__globals__)
    for name in function.__code__.co_names:
        if isinstance(namespace.get(name), Kernel):
            namespace[name] = convert(namespace[name])
    return types.FunctionType(function.__code__, namespace, None, function.__defaults__)


class Kernel:
    """A function with an interpreted and a compiled form, each made on first use."""

    def __init__(self, function: Callable[..., Any], *, slow: bool = False, **options: Any) -> None:
        functools.update_wrapper(self, function)
        self._function, self._slow, self._patience = function, slow, PATIENCE_SECONDS
        self._options = OPTIONS | options

    @functools.cached_property
    def interpreted(self) -> Callable[..., Any]:
        return cast(Any, _with_helpers(self._function, lambda helper: helper.interpreted))

    @functools.cached_property
    def compiled(self) -> Callable[..., Any]:
        import numba

        twin = _with_helpers(self._function, lambda helper: helper.compiled)
        twin.__qualname__ += f"_{_source_digest()}"
        try:
            return cast(Any, numba.njit(**self._options)(twin))
        except RuntimeError:  # no folder to cache in
            return cast(Any, numba.njit(**self._options | {"cache": False})(twin))

    def __call__(self, *arguments: Any) -> Any:
        if any(
            isinstance(argument, np.ndarray) and argument.dtype.hasobject for argument in arguments
        ):
            return self.interpreted(*arguments)  # exact fractions
        if self._patience > 0 and _largest(arguments) <= SMALL:
            start = time.perf_counter()
            with np.errstate(all="ignore"):
                result = self.interpreted(*arguments)
            self._patience -= time.perf_counter() - start
            return result
        self._patience = 0.0
        if self._slow and _largest(arguments) > LONG:
            return in_threads(self.compiled, [arguments])[0]
        try:
            return self.compiled(*arguments)
        except SystemError as error:
            # Ctrl-C that arrives while numba wraps up a result comes out as a SystemError.
            cause: BaseException = error
            while cause.__cause__ is not None:
                cause = cause.__cause__
            raise cause from None


def kernel(function: Function) -> Function:
    """Declare a kernel."""
    return cast(Function, Kernel(function))


def slow_kernel(function: Function) -> Function:
    """Declare a kernel that can run for seconds, and so must let Ctrl-C through."""
    return cast(Function, Kernel(function, slow=True))


def inline(function: Function) -> Function:
    """Declare a small helper of a hot loop. It must not allocate."""
    return cast(Function, Kernel(function, forceinline=True, **HELPER))


def in_place(function: Function) -> Function:
    """Declare a larger helper. It allocates nothing, and so is spared reference counting."""
    return cast(Function, Kernel(function, **HELPER))


def summing(function: Function) -> Function:
    """Declare a kernel whose sums may be added up in any sequence, which lets them vectorize."""
    return cast(Function, Kernel(function, fastmath={"reassoc"}))
