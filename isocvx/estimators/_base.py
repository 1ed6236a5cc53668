"""What all estimators with a loss share."""

import dataclasses
from typing import Any, Self

from sklearn.base import BaseEstimator

from isocvx.support.errors import InputError


class WithLoss(BaseEstimator):
    """A loss's own parameters are ``loss__level`` and the like. Setting one makes a new loss."""

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The parameters; with ``deep``, those of the loss too."""
        found: dict[str, Any] = super().get_params(deep)
        own = _parameters(found.get("loss")) if deep else {}
        return found | {f"loss__{name}": value for name, value in own.items()}

    def set_params(self, **params: Any) -> Self:
        """Set parameters, such as ``loss__level=0.9``."""
        nested = {name[6:]: params.pop(name) for name in list(params) if name.startswith("loss__")}
        super().set_params(**params)
        loss = getattr(self, "loss", None)
        for name in nested.keys() - _parameters(loss).keys():
            raise InputError(
                f"Invalid parameter 'loss__{name}': loss is {loss}, whose parameters are "
                f"{list(_parameters(loss))}."
            )
        if nested and loss is not None:
            self.loss = dataclasses.replace(loss, **nested)
        return self


def _parameters(loss: Any) -> dict[str, Any]:
    if not dataclasses.is_dataclass(loss) or isinstance(loss, type):
        return {}
    return {field.name: getattr(loss, field.name) for field in dataclasses.fields(loss)}
