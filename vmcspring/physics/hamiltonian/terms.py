"""The kinetic energy, the Coulomb potential and a uniform electric field."""

import dataclasses

import jax
import jax.numpy as jnp

from vmcspring.models import Psi
from vmcspring.models.space import space_of
from vmcspring.physics.hamiltonian.base import register_term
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


def coulomb_energy(nuclei: Molecule, positions: jax.Array) -> jax.Array:
    """The Coulomb energy of all electrons and nuclei, with the nuclear repulsion."""
    return space_of(nuclei).coulomb(nuclei, positions)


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
    """The energy -F . (sum Z_I R_I - sum r_i) in a uniform electric field F.

    For an ion this energy depends on the origin.
    """

    field: tuple[float, ...]  # F, in hartree per e bohr

    def __call__(
        self, psi: Psi, positions: jax.Array, nuclei: Molecule, key: jax.Array
    ) -> jax.Array:
        dipole = jnp.sum(nuclei.charges[:, None] * nuclei.positions, axis=0) - positions.sum(axis=0)
        return -jnp.sum(jnp.asarray(self.field, positions.dtype) * dipole)
