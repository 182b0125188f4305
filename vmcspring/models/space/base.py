"""What a space is, and the open one of molecules. Lengths are in bohr, and energies in hartree."""

import math
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np

from vmcspring import jets
from vmcspring.jets import Tensor
from vmcspring.systems import Molecule

Offsets = tuple[tuple[Tensor, ...], Tensor]  # x, y and z, and the squared length


class Space(Protocol):
    """All that differs between a molecule and a cell. Its methods are traced by JAX."""

    extent: float  # bohr; the longest Metropolis step that is of any use

    def displacement(self, vectors: Tensor) -> Tensor:
        """The minimum image of each of vectors[..., 3]."""

    def translations(self, reach: float) -> np.ndarray:
        """Lattice vectors [count, 3] that take a minimum image to all images within `reach`."""

    def wrapped(self, positions: jax.Array) -> jax.Array:
        """The periodic images of positions[..., 3] in the cell about the origin."""

    def seen(self, vectors: Tensor) -> tuple[Tensor, Tensor]:
        """The vectors [..., 3] and squared lengths [..., 1] that a network takes as inputs.

        They are smooth and periodic, and equal the true values for short vectors.
        """

    def offsets(self, positions: Tensor, centers: Any, chosen: np.ndarray) -> Offsets:
        """`seen` of positions[n, 3] - centers[chosen]: x, y, z and r^2, each [n, chosen]."""

    def coulomb(self, nuclei: Molecule, positions: jax.Array) -> jax.Array:
        """The electrostatic energy of the nuclei and of electrons at positions[n, 3]."""


def squared_lengths(vectors: Tensor) -> Tensor:
    return (vectors * vectors).sum(axis=-1, keepdims=True)


def nuclear_repulsion(nuclei: Molecule) -> jax.Array:
    """sum Z_I Z_J / |R_I - R_J|."""
    first, second = np.triu_indices(len(nuclei.symbols), k=1)
    distances = ((nuclei.positions[first] - nuclei.positions[second]) ** 2).sum(axis=-1) ** 0.5
    return (nuclei.charges[first] * nuclei.charges[second] / distances).sum()


class Open:
    """The `Space` of a molecule, without periodic images."""

    extent = math.inf

    def displacement(self, vectors: Tensor) -> Tensor:
        return vectors

    def translations(self, reach: float) -> np.ndarray:
        return np.zeros((1, 3))

    def wrapped(self, positions: jax.Array) -> jax.Array:
        return positions

    def seen(self, vectors: Tensor) -> tuple[Tensor, Tensor]:
        x, y, z = jets.components(vectors)
        return vectors, x * x + y * y + z * z

    def offsets(self, positions: Tensor, centers: Any, chosen: np.ndarray) -> Offsets:
        centers = centers.astype(positions.dtype)[chosen]
        x, y, z = (part - centers[:, axis] for axis, part in enumerate(jets.components(positions)))
        return (x, y, z), x * x + y * y + z * z

    def coulomb(self, nuclei: Molecule, positions: jax.Array) -> jax.Array:
        """V = -sum Z_I / |r_i - R_I| + sum 1 / |r_i - r_j| + sum Z_I Z_J / |R_I - R_J|."""
        dtype, (first, second) = positions.dtype, np.triu_indices(len(positions), k=1)
        to_nuclei = jnp.sqrt(squared_lengths(positions[:, None] - nuclei.positions.astype(dtype)))
        attraction = jnp.sum(nuclei.charges[:, None].astype(dtype) / to_nuclei)
        distances = jnp.sqrt(squared_lengths(positions[first] - positions[second]))
        return jnp.sum(1 / distances) - attraction + nuclear_repulsion(nuclei).astype(dtype)
