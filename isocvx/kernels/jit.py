"""Run a kernel as plain Python while that is cheaper than compiling it.

Both forms give the same bits, and which one runs depends only on the work done so far.
"""

import functools
import os
import types
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from isocvx.kernels import threads
from isocvx.support.progress import announce

Array: TypeAlias = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])

# Work is counted in entries of a call's largest array.
SMALL = 2_000  # the largest call that is worth interpreting
PATIENCE = 100_000  # after this much interpreting, a kernel is compiled after all
CALL = 100  # what a call costs by itself
GRACE = 6_000  # points of a general order, whose first fit takes less than compiling for it
LONG = 20_000  # from this size on, a slow kernel is worth interrupting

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
# Arguments of these names are only ever indexed by numbers, which a memoryview does much faster.
VIEWED = ("arcs", "tree", "state")
_process = types.SimpleNamespace(grace=0, has_had_grace=False, dispatchers=[])


def expect_general_order(points: int) -> None:
    """Its dozen kernels take ten seconds to compile. Unless that has been done, interpret the work
    of about one fit."""
    if not _process.has_had_grace and 200 < points <= GRACE:
        folder = os.environ.get("NUMBA_CACHE_DIR") or Path(__file__).parent
        is_cached = any(Path(folder).glob(f"*/*_cut_groups_{_source_digest()}*.nbi"))
        _process.grace, _process.has_had_grace = 0 if is_cached else 900 * points, True


@functools.cache
def _numba() -> Any:
    import numba
    from numba.core import event

    class Herald(event.Listener):
        has_spoken = False

        def on_start(self, started: Any) -> None:
            """Numba calls this for everyone's functions, so it assumes nothing about them."""
            dispatcher = started.data.get("dispatcher") if isinstance(started.data, dict) else None
            if not self.has_spoken and any(dispatcher is own for own in _process.dispatchers):
                self.has_spoken = announce("compiling; this takes seconds, once per installation")

        def on_end(self, ended: Any) -> None:
            pass

    event.register("numba:compile", Herald())
    return numba


def _forgive(cache: Any) -> None:
    """A cache that cannot be read is emptied, and one that cannot be written is passed over. Either
    way, the kernel is compiled in memory. Numba has no public switch for this."""
    if not (hasattr(cache, "load_overload") and hasattr(cache, "save_overload")):
        return
    load, save = cache.load_overload, cache.save_overload

    def load_overload(*arguments: Any) -> Any:
        try:
            return load(*arguments)
        except Exception:  # unpickling a damaged file can raise anything
            with suppress(OSError):
                cache.flush()
            return None

    def save_overload(*arguments: Any) -> None:
        with suppress(Exception):
            save(*arguments)

    cache.load_overload, cache.save_overload = load_overload, save_overload


def _viewed(value: Any) -> Any:
    return tuple(map(_viewed, value)) if isinstance(value, tuple) else memoryview(value)


def _holds_objects(argument: Any) -> bool:
    return type(argument) is np.ndarray and argument.dtype.hasobject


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

    def __init__(
        self,
        function: Callable[..., Any],
        *,
        slow: bool = False,
        takes_fractions: bool = True,
        patience: int = PATIENCE,
        in_numpy: Callable[..., Any] | None = None,
        **options: Any,
    ) -> None:
        functools.update_wrapper(self, function)
        self._function, self._slow, self._in_numpy = function, slow, in_numpy
        self._takes_fractions = takes_fractions
        self._options, self._patience = OPTIONS | options, patience

    @functools.cached_property
    def interpreted(self) -> Callable[..., Any]:
        twin = self._in_numpy or _with_helpers(self._function, lambda helper: helper.interpreted)
        return cast(Any, twin)

    @functools.cached_property
    def compiled(self) -> Callable[..., Any]:
        if (numba := _numba()).config.DISABLE_JIT:
            return self._quietly
        twin = _with_helpers(self._function, lambda helper: helper.compiled)
        twin.__qualname__ += f"_{_source_digest()}"
        try:
            dispatcher = numba.njit(**self._options)(twin)
        except (RuntimeError, OSError):  # no folder to cache in
            dispatcher = numba.njit(**self._options | {"cache": False})(twin)
        _forgive(getattr(dispatcher, "_cache", None))
        _process.dispatchers.append(dispatcher)
        return cast(Any, dispatcher)

    def _quietly(self, *arguments: Any) -> Any:
        names = self._function.__code__.co_varnames
        arguments = tuple(
            _viewed(argument) if name in VIEWED else argument
            for name, argument in zip(names, arguments, strict=False)
        )
        with np.errstate(all="ignore"):
            return self.interpreted(*arguments)

    def _is_worth_interpreting(self, size: int) -> bool:
        if 0 < size <= _process.grace:
            _process.grace -= size
            return True
        if self._in_numpy and size <= SMALL:
            return True
        cost = (size + CALL) * (10 if _numba.cache_info().currsize else 1)  # loading is cheap now
        self._patience = self._patience - cost if size <= SMALL else 0
        return self._patience > 0

    def __call__(self, *arguments: Any) -> Any:
        halt = (threads.halt_flag(),) if self._slow else ()
        if self._takes_fractions and any(map(_holds_objects, arguments)):
            return self.interpreted(*arguments, *halt)
        if self._patience > 0 and self._is_worth_interpreting(_largest(arguments)):
            return self._quietly(*arguments, *halt)
        if self._slow and _largest(arguments) > LONG:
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


def brief_kernel(function: Function) -> Function:
    """Declare a kernel that takes microseconds, so that a look for exact fractions would count."""
    return cast(Function, Kernel(function, takes_fractions=False))


def slow_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Declare a kernel that can run for seconds. Callers leave out its last argument, ``halt``.
    Ctrl-C sets ``halt[0]``, and the kernel must then return soon, with any result."""
    return Kernel(function, slow=True)


def inline(function: Function) -> Function:
    """Declare a small helper of a hot loop. It must not allocate."""
    return cast(Function, Kernel(function, forceinline=True, **HELPER))


def in_place(function: Function) -> Function:
    """Declare a larger helper. It allocates nothing, and so is spared reference counting."""
    return cast(Function, Kernel(function, **HELPER))


def vectorized(
    in_numpy: Callable[..., Any], helper: bool = False
) -> Callable[[Function], Function]:
    """Declare a kernel, or an inline helper, for which NumPy gives the same bits."""
    options = {"forceinline": True, **HELPER} if helper else {}
    return lambda function: cast(Any, Kernel(function, in_numpy=in_numpy, **options))


def summing(function: Function) -> Function:
    """Declare a kernel whose sums may be added up in any sequence, which lets them vectorize. It
    is never interpreted, so that sequence is always the same."""
    return cast(Function, Kernel(function, patience=0, fastmath={"reassoc"}))
