"""Molecules and cells: reading and describing them, and their reference energies. No JAX here."""

from vmcspring.systems.cell import Cell
from vmcspring.systems.molecule import Molecule, Origins
from vmcspring.systems.names import NAMES
from vmcspring.systems.potential import Potential
from vmcspring.systems.reading import count_frames, read_molecule
from vmcspring.systems.references import Reference, reference_energy
from vmcspring.systems.report import describe, geometry_warnings

__all__ = [
    "NAMES",
    "Cell",
    "Molecule",
    "Origins",
    "Potential",
    "Reference",
    "count_frames",
    "describe",
    "geometry_warnings",
    "read_molecule",
    "reference_energy",
]
