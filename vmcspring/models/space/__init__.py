"""Where the electrons live: in open space or in a periodic cell. See `base.Space`."""

import functools

from vmcspring.models.space.base import Open, Space
from vmcspring.models.space.periodic import Periodic
from vmcspring.systems import Molecule

_periodic = functools.lru_cache(maxsize=16)(Periodic)


def space_of(molecule: Molecule) -> Space:
    return _periodic(molecule.cell.vectors) if molecule.cell else Open()


__all__ = ["Space", "space_of"]
