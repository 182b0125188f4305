"""Spreading walkers over devices and processes. One device is the same code path as many."""

from vmcspring.parallel import cluster
from vmcspring.parallel.layout import AXIS, Layout, even_split

__all__ = ["AXIS", "Layout", "cluster", "even_split"]
