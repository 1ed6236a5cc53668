"""Run a kernel as plain Python while that is cheaper than compiling it.

Both forms give the same bits. Which one runs depends on the work done so far, and on whether an
earlier process has left the compiled form in the cache.
"""

import functools
import types
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from isocvx.kernels import compiler, threads

Array: TypeAlias = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])

FIRST_FIT = 11_000  # points up to which a first fit takes less time than compiling for it

# Work is counted in entries of a call's largest array.
SMALL = 2_000  # the largest call that is worth interpreting
UNCACHED = 3 * FIRST_FIT  # the same, if the kernel would have to be compiled and not just loaded
PATIENCE = 100_000  # after this much interpreting, a kernel is compiled after all
CALL = 100  # what a call costs by itself
PER_POINT = 1_200  # the work of all kernels in a fit on a general order
LONG = 20_000  # from this size on, a slow kernel is worth interrupting

# Arguments of these names are only ever indexed by numbers, which a memoryview does much faster.
VIEWED = ("arcs", "tree", "state")
_process = types.SimpleNamespace(allowance=0, has_had_allowance=False)


def expect_general_order(points: int) -> None:
    """Its dozen kernels take ten seconds to compile. Unless that has been done, interpret the work
    of about one fit."""
    if not _process.has_had_allowance and 200 < points <= FIRST_FIT:
        _process.has_had_allowance = True
        _process.allowance = 0 if compiler.is_cached("_cut_groups") else PER_POINT * points


def _viewed(value: Any) -> Any:
    return tuple(map(_viewed, value)) if isinstance(value, tuple) else memoryview(value)


def _holds_objects(argument: Any) -> bool:
    return type(argument) is np.ndarray and argument.dtype.hasobject


def _largest(arguments: tuple[Any, ...]) -> int:
    sizes = (_largest(a) if isinstance(a, tuple) else getattr(a, "size", 0) for a in arguments)
    return max(sizes, default=0)


def _with_helpers(function: Any, convert: Callable[["Kernel"], Any]) -> Callable[..., Any]:
    """A copy of ``function`` that calls ``convert(helper)`` in place of each helper kernel."""
    namespace = dict(function.__globals__)
    for name in function.__code__.co_names:
        if isinstance(namespace.get(name), Kernel):
            namespace[name] = convert(namespace[name])
    return types.FunctionType(function.__code__, namespace, None, function.__defaults__)


class Kernel:
    """A function with an interpreted and a compiled form, each made on first use."""

    def __init__(
        self,
        function: Callable[..., Any],
        *,
        slow: bool = False,
        is_quadratic: bool = False,
        patience: int = PATIENCE,
        twin: Callable[..., Any] | None = None,
        **options: Any,
    ) -> None:
        functools.update_wrapper(self, function)
        self._function, self._slow, self._twin = function, slow, twin
        self._is_quadratic, self._options, self._patience = is_quadratic, options, patience

    @functools.cached_property
    def interpreted(self) -> Callable[..., Any]:
        return self._twin or _with_helpers(self._function, lambda helper: helper.interpreted)

    @functools.cached_property
    def compiled(self) -> Callable[..., Any]:
        copy = _with_helpers(self._function, lambda helper: helper.compiled)
        return compiler.compiled(copy, self._options) or self._quietly

    def _quietly(self, *arguments: Any) -> Any:
        names = self._function.__code__.co_varnames
        arguments = tuple(
            _viewed(argument) if name in VIEWED else argument
            for name, argument in zip(names, arguments, strict=False)
        )
        with np.errstate(all="ignore"):
            return self.interpreted(*arguments)

    def _is_worth_interpreting(self, size: int) -> bool:
        if 0 < size <= _process.allowance and not self._is_quadratic:
            _process.allowance -= size
            return True
        if self._twin and not self._slow and size <= SMALL:
            return True
        if size <= SMALL:  # once numba is imported, loading is cheap
            self._patience -= (size + CALL) * (10 if compiler.process.has_numba else 1)
        elif size <= UNCACHED and self._is_first_use():
            self._patience -= size // 2
        else:
            self._patience = 0
        return self._patience > 0

    def _is_first_use(self) -> bool:
        """Whether a call of moderate size can still spare this process numba altogether."""
        name = self._function.__name__
        return not (self._is_quadratic or compiler.process.has_numba or compiler.is_cached(name))

    def __call__(self, *arguments: Any) -> Any:
        halt = (threads.halt_flag(),) if self._slow else ()
        if self._slow and any(map(_holds_objects, arguments)):  # a flow in exact fractions
            return self.interpreted(*arguments, *halt)
        if self._patience > 0 and self._is_worth_interpreting(_largest(arguments)):
            return self._quietly(*arguments, *halt)
        if self._slow and _largest(arguments) > (SMALL if self._is_quadratic else LONG):
            compiled = self.compiled
            return threads.in_threads(lambda: compiled(*arguments, threads.halt_flag()), [()])[0]
        try:
            return self.compiled(*arguments, *halt)
        except SystemError as error:
            # Ctrl-C that arrives while numba wraps up a result comes out as a SystemError.
            cause: BaseException = error
            while cause.__cause__ is not None:
                cause = cause.__cause__
            raise cause from None


def kernel(function: Function) -> Function:
    """Declare a kernel."""
    return cast(Function, Kernel(function))


def slow_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Declare a kernel that can run for seconds. Callers leave out its last argument, ``halt``.
    Ctrl-C sets ``halt[0]``, and the kernel must then return soon, with any result."""
    return Kernel(function, slow=True)


def quadratic_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Declare a slow kernel whose time can grow with the square of its arrays, so that only its
    small calls are interpreted."""
    return Kernel(function, slow=True, is_quadratic=True)


def inline(function: Function) -> Function:
    """Declare a small helper of a hot loop. It must not allocate."""
    return cast(Function, Kernel(function, forceinline=True, **compiler.LEAN))


def in_place(function: Function) -> Function:
    """Declare a larger helper. It allocates nothing, and so is spared reference counting."""
    return cast(Function, Kernel(function, **compiler.LEAN))


def interpreted_as(twin: Callable[..., Any], slow: bool = False) -> Callable[[Any], Any]:
    """Declare a kernel for which ``twin`` gives the same bits, and is faster as plain Python."""
    return lambda function: Kernel(function, twin=twin, slow=slow)


def summing(function: Function) -> Function:
    """Declare a kernel whose sums may be added up in any sequence, which lets them vectorize. It
    is never interpreted, so that sequence is always the same."""
    return cast(Function, Kernel(function, patience=0, fastmath={"reassoc"}))
