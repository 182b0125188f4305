"""The electrostatic energy of point charges on a lattice, by Ewald's sums."""

import dataclasses
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
import scipy.special
from jax.scipy.special import erfc

from vmcspring.systems.lattice import Lattice, integer_box

CUTOFF_EXPONENT = 4.3  # both sums end where their terms have fallen by exp(-4.3^2) = 1e-8


@dataclasses.dataclass(frozen=True)
class Ewald:
    """The energy per cell of volume V, with a uniform background that cancels the net charge Q:

        E = sum_(i<j) q_i q_j sum_T erfc(a |r_ij + T|) / |r_ij + T|
            + (2 pi / V) sum_(G != 0) exp(-G^2 / 4a^2) |sum_i q_i exp(i G . r_i)|^2 / G^2
            + sum_i q_i^2 (sum_(T != 0) erfc(a |T|) / 2|T| - a / sqrt(pi)) - pi Q^2 / (2 V a^2)

    T are the lattice vectors and G the reciprocal ones. E includes the Madelung term, of each
    charge with its own images. The parameter a divides the work between the sums, and E does not
    depend on it.
    """

    lattice: Lattice
    range_in_cells: float = 0.99  # of the sum over T; just short of a cube's next 6 images

    @property
    def reach(self) -> float:
        return self.range_in_cells * self.lattice.volume ** (1 / 3)

    @property
    def splitting(self) -> float:
        """Ewald's parameter a, per bohr."""
        return CUTOFF_EXPONENT / self.reach

    def energy(
        self, charges: np.ndarray, positions: jax.Array, shortest: Callable[[jax.Array], jax.Array]
    ) -> jax.Array:
        """E of charges[m] at positions[m, 3]. `shortest` gives a vector's minimum image."""
        dtype, (first, second) = positions.dtype, np.triu_indices(len(charges), k=1)
        nearest = shortest(positions[first] - positions[second])
        steps = self.lattice.within(2 * self.reach).astype(dtype)
        lengths = jnp.sqrt(sum((nearest[:, axis] + steps[:, axis, None]) ** 2 for axis in range(3)))
        products = (charges[first] * charges[second]).astype(dtype)
        near = jnp.sum(products * erfc(self.splitting * lengths) / lengths)
        far = self._reciprocal_sum(charges.astype(dtype), positions)
        return near + far + self._self_and_background(charges)

    def _waves(self) -> tuple[np.ndarray, np.ndarray]:
        """The extents [3] of a box of integers, and the weight of the G at each point of it."""
        highest = 2 * CUTOFF_EXPONENT * self.splitting
        extents = (highest * np.linalg.norm(self.lattice.basis, axis=1) / (2 * np.pi)).astype(int)
        squares = ((2 * np.pi * integer_box(extents) @ self.lattice.inverse.T) ** 2).sum(axis=1)
        squares[squares == 0] = np.inf
        weights = np.exp(-squares / (4 * self.splitting**2)) / squares * (squares < highest**2)
        return extents, 2 * np.pi / self.lattice.volume * weights.reshape(2 * extents + 1)

    def _reciprocal_sum(self, charges: np.ndarray, positions: jax.Array) -> jax.Array:
        """The sum over G. exp(i G . r) factorizes by axis, so few exponentials are needed."""
        extents, weights = self._waves()
        weights = weights[extents[0] :].copy()
        weights[1:] *= 2  # for -G
        angles = positions @ (2 * np.pi * self.lattice.inverse).astype(positions.dtype)
        x, y, z = (
            jnp.exp(1j * angles[:, axis, None] * np.arange(-most, most + 1, dtype=positions.dtype))
            for axis, most in enumerate(extents)
        )
        planes = (charges[:, None] * x[:, extents[0] :])[:, :, None] * y[:, None]
        density = planes.reshape(len(positions), -1).T @ z
        return jnp.sum(
            weights.ravel().astype(positions.dtype) * (density * density.conj()).real.ravel()
        )

    def _self_and_background(self, charges: np.ndarray) -> float:
        a = self.splitting
        lengths = np.linalg.norm(self.lattice.within(2 * self.reach)[1:], axis=1)
        own = np.sum(scipy.special.erfc(a * lengths) / lengths) / 2 - a / np.sqrt(np.pi)
        background = np.pi * charges.sum() ** 2 / (2 * self.lattice.volume * a**2)
        return float(own * (charges**2).sum() - background)

    def madelung(self) -> float:
        """The energy of one unit charge with its images and their background."""
        return float(self._waves()[1].sum()) + self._self_and_background(np.ones(1))
