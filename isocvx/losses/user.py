"""What the losses made of a user's functions share: per-point data, parameters and a name."""

import copy
import inspect
from collections.abc import Callable, Mapping
from functools import partial
from types import MappingProxyType
from typing import Any, Self

import numpy as np

from isocvx.losses.base import SeparableLoss
from isocvx.support.errors import InputError
from isocvx.support.inputs import FILL, as_unchecked_floats, listed, read_only, refuse
from isocvx.support.types import Floats

Function = Callable[..., Any]


class UserLoss(SeparableLoss):
    """The entries of ``data`` and ``params`` reach the functions as keyword arguments."""

    _function: Any  # the one that gives the terms
    _data: Mapping[str, Any] = {}  # these three serve losses that were stored without them
    _params: Mapping[str, Any] = {}
    _name: str | None = None

    def _keep(self, data: Any, params: Any, name: Any) -> None:
        for argument, value in (("data", data), ("params", params)):
            if not (value is None or isinstance(value, Mapping) or hasattr(value, "iloc")):
                raise InputError(f"{argument} is {value!r:.60}; it must be a dict, by name.")
        if not isinstance(name, str | None):
            raise InputError(f"name is {name!r:.60}; it must be text.")
        data, params = ({} if value is None else dict(value) for value in (data, params))
        self._data = {key: copy.deepcopy(listed(value)) for key, value in data.items()}
        self._params, self._name = params, name
        self._check_keys(data, params)

    def _check_keys(self, data: Mapping[str, Any], params: Mapping[str, Any]) -> None:
        keywords = _keywords(self._function)
        for key in data.keys() & params.keys():
            raise InputError(f"{key!r} is in both data and params; it can be only one of them.")
        for argument, keys in (("data", data), ("params", params)):
            for key in (k for k in keys if not (isinstance(k, str) and _takes(keywords, k))):
                raise InputError(
                    f"{argument} has the key {key!r}, but the function of {self} has no such "
                    f"argument. After x and y, it takes {list(keywords)}."
                )

    @property
    def data(self) -> Mapping[str, Any]:
        """The per-point data, by name."""
        return MappingProxyType(self._data)

    @property
    def params(self) -> Mapping[str, Any]:
        """The parameters, by name."""
        return MappingProxyType(self._params)

    @property
    def name(self) -> str | None:
        """The name that reports and plots show, if one was given."""
        return self._name

    @property
    def size(self) -> int | None:
        return next(
            (len(v) for v in self._data.values() if getattr(v, "ndim", hasattr(v, "__len__"))), None
        )

    @property
    def data_keys(self) -> list[str]:
        keywords = _keywords(self._function)
        needed = [key for key, is_needed in keywords.items() if is_needed]
        return [key for key in dict.fromkeys([*self._data, *needed]) if key not in self._params]

    def __repr__(self) -> str:
        shown = [f"{key}={value!r:.40}" for key, value in self._params.items()]
        if self._name is not None:
            return self._name + f"({', '.join(shown)})" * bool(shown)
        own = getattr(self._function, "__name__", "function")
        return f"{type(self).__name__}({', '.join([own, *shown])})"

    def parameters(self) -> dict[str, Any]:
        return dict(self._params)

    def _with_parameters(self, changes: Mapping[str, Any]) -> Self:
        self._check_keys(self._data, changes)
        return self._changed(_params={**self._params, **changes})

    def with_data(self, data: Mapping[str, Any]) -> Self:
        self._check_keys(data, self._params)
        return self._changed(_data={**self._data, **data})

    def map_data(self, change: Callable[[Any, str], Any]) -> Self:
        data = {key: change(value, f"data[{key!r}]") for key, value in self._data.items()}
        return self._changed(_data=data) if data else self

    def _changed(self, **fields: Any) -> Self:
        vars(new := copy.copy(self)).update(fields)
        return new

    def _bound(self, function: Function, y: Floats) -> Function:
        """As a function of ``x`` and ``y`` alone. A derivative gets only what it asks for."""
        given, keywords = dict(self._params), _keywords(function)
        for key, value in self._data.items():
            values = as_point_data(value, name := f"data[{key!r}]")
            if values.ndim and values.size != y.size:
                raise InputError(f"{name} has length {values.size}, but y has length {y.size}.")
            given[key] = read_only(np.broadcast_to(values.ravel(), y.size))
        for key in (key for key, is_needed in keywords.items() if is_needed and key not in given):
            raise InputError(
                f"{self} needs the argument {key!r}. Give it in data= or params=, or to an "
                f"estimator as fit(X, y, {key}=...)."
            )
        given = {key: value for key, value in given.items() if _takes(keywords, key)}
        return partial(function, **given) if given else function


def as_point_data(value: Any, name: str) -> Any:
    """Numbers, with none missing. Flags and integers keep their kind, so that they can index."""
    floats = as_unchecked_floats(value, name)
    refuse(np.isnan(floats), floats, name, FILL)
    return array if (array := np.asarray(value)).dtype.kind in "bi" else floats


def _keywords(function: Function) -> dict[str, bool]:
    """Its arguments after the first two, and whether each is required. ``**`` stands for any."""
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):  # it is not written in Python
        return {"**": False}
    placed = [p for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
    named = placed[2:] + [p for p in parameters if p.kind == p.KEYWORD_ONLY]
    takes_any = any(p.kind == p.VAR_KEYWORD for p in parameters)
    return {p.name: p.default is p.empty for p in named} | ({"**": False} if takes_any else {})


def _takes(keywords: Mapping[str, bool], key: str) -> bool:
    return key in keywords or "**" in keywords
