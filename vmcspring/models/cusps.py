"""Kato's cusp conditions, met exactly whatever the parameters.

A length splits as r = a r / (a + r) + r^2 / (a + r). The first part has slope 1 at r = 0 and goes
into a factor with Kato's coefficient. The second has slope 0 and is all that the network sees, so
that the network cannot spoil the cusp.
"""

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from vmcspring import jets
from vmcspring.jets import Tensor
from vmcspring.models.space import space_of
from vmcspring.systems import Molecule

ELECTRON_RANGE = 1.0  # bohr
MEAN_SLOPE = 3 / 8  # the mean of Kato's slopes: 1/4 for like spins and 1/2 for unlike
VALENCE_RADIUS = 1.0  # bohr; how far from its nucleus an electron is taken to be, on average


def cusp_part(length: jax.Array, reach: jax.Array | float) -> jax.Array:
    return reach * length / (reach + length)


def smooth_part(length: jax.Array, reach: jax.Array | float) -> jax.Array:
    return length**2 / (reach + length)


def nuclear_ranges(molecule: Molecule, dtype: jnp.dtype) -> jax.Array:
    """The radius of each nucleus's 1s shell, or of its pseudopotential's core, [nuclei, 1]."""
    return jnp.asarray(molecule.inner_radii[:, None], dtype)


def seen_nuclear_lengths(molecule: Molecule, lengths: jax.Array, cusp: bool) -> jax.Array:
    """What the network sees of the electron-nucleus `lengths[n, nuclei, 1]`."""
    return smooth_part(lengths, nuclear_ranges(molecule, lengths.dtype)) if cusp else lengths


def seen_pair_lengths(lengths: jax.Array, cusp: bool) -> jax.Array:
    """What the network sees of the electron-electron `lengths[n, n, 1]`."""
    return smooth_part(lengths, ELECTRON_RANGE) if cusp else lengths


class NuclearCusp(nn.Module):
    """Terms of log|psi| with slope -Z at each nucleus: lengths[n, nuclei, 1] -> the same shape.

    They vanish where a pseudopotential is finite at the nucleus.
    """

    molecule: Molecule

    @nn.compact
    def __call__(self, lengths: jax.Array) -> jax.Array:
        charges = self.molecule.cusp_charges[:, None]
        # Over 1 / Z the term changes psi by a factor e. Over a whole core it would swamp the rest.
        ranges = jnp.asarray(1 / np.maximum(np.abs(charges), 1), lengths.dtype)
        stretch = self.param("log_range", nn.initializers.zeros, ranges.shape)
        return -charges.astype(lengths.dtype) * cusp_part(lengths, ranges * jnp.exp(stretch))


class ElectronCusp(nn.Module):
    """Terms of log|psi| with slope 1/4 for like spins and 1/2 for unlike: [n, n, 1] -> the same."""

    molecule: Molecule

    @nn.compact
    def __call__(self, lengths: jax.Array) -> jax.Array:
        is_up = np.arange(self.molecule.n_electrons) < self.molecule.n_up
        alike = (is_up[:, None] == is_up)[..., None]
        ranges = ELECTRON_RANGE * jnp.exp(self.param("log_range", nn.initializers.zeros, (2,)))
        slope = np.where(alike, 1 / 4, 1 / 2).astype(lengths.dtype)
        # Each pair appears twice, as (i, j) and as (j, i).
        return slope / 2 * cusp_part(lengths, jnp.where(alike, ranges[0], ranges[1]))


def mean_pair_cusps(molecule: Molecule, positions: Tensor) -> Tensor:
    """Each electron's cusp terms with all others [n, 1], as if those sat about the nuclei.

    The pairs' cusps push the electrons apart, which would swell the mean field's density. A network
    that subtracts this starts with the density that its orbitals were fitted to.
    """
    others = molecule.charges * (molecule.n_electrons - 1) / molecule.charges.sum()

    def by_nucleus(squares: jax.Array) -> jax.Array:
        lengths = jnp.sqrt(squares + VALENCE_RADIUS**2)
        return (MEAN_SLOPE * others).astype(squares.dtype) * cusp_part(lengths, 1)

    squares = space_of(molecule).offsets(positions, molecule.positions, np.arange(len(others)))[1]
    return jets.elementwise(by_nucleus, squares).sum(-1, keepdims=True)
