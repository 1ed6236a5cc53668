"""Values that are computed on first use."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

T = TypeVar("T")


class Lazy(Generic[T]):
    """A value that is computed when it is first called for, and then kept."""

    def __init__(self, compute: Callable[[], T]) -> None:
        self._compute: Callable[[], T] | None = compute

    @classmethod
    def of(cls, value: T) -> "Lazy[T]":
        return cls(lambda: value)

    def __call__(self) -> T:
        if (compute := self._compute) is not None:
            self._value, self._compute = compute(), None
        return self._value


class Deferred(Generic[T]):
    """A field of a dataclass that may be given as a :class:`Lazy`."""

    def __init__(self, default: T | None = None) -> None:
        self._default = default

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, instance: Any, owner: type | None = None) -> T | None:
        value = ({} if instance is None else vars(instance)).get(self._name, self._default)
        return value() if isinstance(value, Lazy) else value

    def __set__(self, instance: Any, value: "T | Lazy[Any] | None") -> None:
        vars(instance)[self._name] = value
