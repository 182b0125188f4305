"""Once `physics.hamiltonian`: the local energy of a free molecule."""

from typing import NamedTuple

import jax

from vmcspring.aliases import Params
from vmcspring.hamiltonian import terms
from vmcspring.hamiltonian.terms import kinetic_energy
from vmcspring.models.derivatives import Derivatives
from vmcspring.models.derivatives import fastest_derivatives as fastest_derivatives
from vmcspring.models.derivatives import general_derivatives as general_derivatives
from vmcspring.systems import Molecule


class LocalEnergy(NamedTuple):
    total: jax.Array
    potential: jax.Array


def nuclear_repulsion(molecule: Molecule) -> float:
    return float(terms.nuclear_repulsion(molecule))


def potential_energy(molecule: Molecule, positions: jax.Array) -> jax.Array:
    return terms.coulomb_energy(molecule, positions)


def local_energy(
    molecule: Molecule, derivatives: Derivatives, params: Params, positions: jax.Array
) -> LocalEnergy:
    potential = potential_energy(molecule, positions)
    return LocalEnergy(potential + kinetic_energy(*derivatives(params, positions)), potential)
