"""Spreading walkers over devices and processes. One device is the same code path as many."""

import importlib
from types import ModuleType


def __getattr__(name: str) -> ModuleType:
    """`cluster` is imported on first use, as reading a config must not wait for JAX."""
    if name != "cluster":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return importlib.import_module(f"{__name__}.cluster")
