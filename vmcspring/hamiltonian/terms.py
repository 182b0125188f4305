"""The kinetic energy, the Coulomb potential and a uniform electric field."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np

from vmcspring.hamiltonian.base import register_term
from vmcspring.models import Psi
from vmcspring.models.geometry import electron_electron, electron_nucleus
from vmcspring.systems import Molecule


def kinetic_energy(gradient: jax.Array, laplacian: jax.Array) -> jax.Array:
    """-lap psi / (2 psi) = -(lap log|psi| + |grad log|psi||^2) / 2, from log|psi|'s derivatives."""
    return -(laplacian + jnp.sum(gradient**2)) / 2


@register_term("kinetic")
@dataclasses.dataclass(frozen=True)
class Kinetic:
    def __call__(
        self, psi: Psi, positions: jax.Array, nuclei: Molecule, key: jax.Array
    ) -> jax.Array:
        return kinetic_energy(*psi.derivatives(positions))


def nuclear_repulsion(nuclei: Molecule) -> jax.Array:
    """sum Z_I Z_J / |R_I - R_J|."""
    first, second = np.triu_indices(len(nuclei.symbols), k=1)
    distances = ((nuclei.positions[first] - nuclei.positions[second]) ** 2).sum(axis=-1) ** 0.5
    return (nuclei.charges[first] * nuclei.charges[second] / distances).sum()


def coulomb_energy(nuclei: Molecule, positions: jax.Array) -> jax.Array:
    """V = -sum Z_I / |r_i - R_I| + sum 1 / |r_i - r_j| + sum Z_I Z_J / |R_I - R_J|."""
    charges = nuclei.charges[:, None].astype(positions.dtype)
    attraction = jnp.sum(charges / electron_nucleus(nuclei, positions)[1])
    distances = electron_electron(positions)[1][np.triu_indices(len(positions), k=1)]
    return jnp.sum(1 / distances) - attraction + nuclear_repulsion(nuclei).astype(positions.dtype)


@register_term("coulomb")
@dataclasses.dataclass(frozen=True)
class Coulomb:
    def __call__(
        self, psi: Psi, positions: jax.Array, nuclei: Molecule, key: jax.Array
    ) -> jax.Array:
        return coulomb_energy(nuclei, positions)


@register_term("field")
@dataclasses.dataclass(frozen=True)
class Field:
    """-F . (sum Z_I R_I - sum r_i). An ion's energy depends on where it is, as it is pulled."""

    field: tuple[float, ...]  # F, in hartree per e bohr

    def __call__(
        self, psi: Psi, positions: jax.Array, nuclei: Molecule, key: jax.Array
    ) -> jax.Array:
        dipole = jnp.sum(nuclei.charges[:, None] * nuclei.positions, axis=0) - positions.sum(axis=0)
        return -jnp.sum(jnp.asarray(self.field, positions.dtype) * dipole)
