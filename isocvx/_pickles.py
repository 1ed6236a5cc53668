"""Keep stored objects independent of where their classes live."""

import sys
from types import ModuleType

# Pickles of 0.1.0 name these modules. Each class that they name there is exported by isocvx.
MOVED = (
    "isocvx._check_loss",
    "isocvx._cross_check",
    "isocvx._errors",
    "isocvx._path",
    "isocvx._solution",
    "isocvx._step",
    "isocvx.kkt.report",
)


def publish(module: ModuleType) -> None:
    """Make pickles name the classes and functions that a module exports by that module."""
    for name in module.__all__:
        if callable(item := getattr(module, name)):
            item.__module__ = module.__name__


def keep_old_paths(package: ModuleType) -> None:
    sys.modules.update(dict.fromkeys(MOVED, package))
