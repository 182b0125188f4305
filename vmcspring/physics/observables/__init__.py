"""What inference measures beside the energy. See `base.Observable`."""

from vmcspring.physics.observables.base import (
    OBSERVABLES,
    Observable,
    Sample,
    chunk_for,
    measure,
    register_observable,
    summarize,
)
from vmcspring.physics.observables.density_matrix import DensityMatrix
from vmcspring.physics.observables.forces import Forces
from vmcspring.physics.observables.means import Means
from vmcspring.physics.observables.pairs import PairDistribution
from vmcspring.physics.observables.spin import SpinSquared
from vmcspring.physics.observables.standard import Dipole, EnergyParts, RadialDensity

STANDARD = ("energy_parts", "dipole", "radial_density")  # every run measures these

__all__ = [
    "OBSERVABLES",
    "STANDARD",
    "DensityMatrix",
    "Dipole",
    "EnergyParts",
    "Forces",
    "Means",
    "Observable",
    "PairDistribution",
    "RadialDensity",
    "Sample",
    "SpinSquared",
    "chunk_for",
    "measure",
    "register_observable",
    "summarize",
]
