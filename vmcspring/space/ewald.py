"""The electrostatic energy of point charges on a lattice, by Ewald's sums."""

import dataclasses
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
import scipy.special
from jax.scipy.special import erfc

from vmcspring.systems.lattice import Lattice, integer_box

DEPTH = 4.3  # both sums end where their terms have fallen by exp(-DEPTH^2) = 1e-8


@dataclasses.dataclass(frozen=True)
class Ewald:
    """Per cell of volume V, with a uniform background that cancels the total charge Q:

        E = sum_(i<j) q_i q_j sum_T erfc(a |r_ij + T|) / |r_ij + T|
            + (2 pi / V) sum_(G != 0) exp(-G^2 / 4a^2) |sum_i q_i exp(i G . r_i)|^2 / G^2
            + sum_i q_i^2 (sum_(T != 0) erfc(a |T|) / 2|T| - a / sqrt(pi)) - pi Q^2 / (2 V a^2)

    This includes each charge with its own images, which is the Madelung term. It does not depend on
    a, which only shares out the work.
    """

    lattice: Lattice
    range_in_cells: float = 0.99  # of the sum over T; just short of a cube's next 6 images

    @property
    def reach(self) -> float:
        return self.range_in_cells * self.lattice.volume ** (1 / 3)

    @property
    def sharpness(self) -> float:
        """a, per bohr."""
        return DEPTH / self.reach

    def energy(
        self, charges: np.ndarray, places: jax.Array, shortest: Callable[[jax.Array], jax.Array]
    ) -> jax.Array:
        """Of charges[m] at places[m, 3]. `shortest` takes vectors to their nearest images."""
        dtype, (first, second) = places.dtype, np.triu_indices(len(charges), k=1)
        nearest = shortest(places[first] - places[second])
        steps = self.lattice.within(2 * self.reach).astype(dtype)
        lengths = jnp.sqrt(sum((nearest[:, axis] + steps[:, axis, None]) ** 2 for axis in range(3)))
        products = (charges[first] * charges[second]).astype(dtype)
        near = jnp.sum(products * erfc(self.sharpness * lengths) / lengths)
        return near + self._far(charges.astype(dtype), places) + self._constant(charges)

    def _waves(self) -> tuple[np.ndarray, np.ndarray]:
        """The extents [3] of a box of integers, and the weight of the G at each point of it."""
        highest = 2 * DEPTH * self.sharpness
        extents = (highest * np.linalg.norm(self.lattice.basis, axis=1) / (2 * np.pi)).astype(int)
        squares = ((2 * np.pi * integer_box(extents) @ self.lattice.inverse.T) ** 2).sum(axis=1)
        squares[squares == 0] = np.inf
        weights = np.exp(-squares / (4 * self.sharpness**2)) / squares * (squares < highest**2)
        return extents, 2 * np.pi / self.lattice.volume * weights.reshape(2 * extents + 1)

    def _far(self, charges: np.ndarray, places: jax.Array) -> jax.Array:
        """exp(i G . r) is a product over the three axes, so few exponentials are needed."""
        extents, weights = self._waves()
        weights = weights[extents[0] :].copy()
        weights[1:] *= 2  # for -G
        angles = places @ (2 * np.pi * self.lattice.inverse).astype(places.dtype)
        x, y, z = (
            jnp.exp(1j * angles[:, axis, None] * np.arange(-most, most + 1, dtype=places.dtype))
            for axis, most in enumerate(extents)
        )
        planes = (charges[:, None] * x[:, extents[0] :])[:, :, None] * y[:, None]
        density = planes.reshape(len(places), -1).T @ z
        return jnp.sum(
            weights.ravel().astype(places.dtype) * (density * density.conj()).real.ravel()
        )

    def _constant(self, charges: np.ndarray) -> float:
        a = self.sharpness
        lengths = np.linalg.norm(self.lattice.within(2 * self.reach)[1:], axis=1)
        own = np.sum(scipy.special.erfc(a * lengths) / lengths) / 2 - a / np.sqrt(np.pi)
        background = np.pi * charges.sum() ** 2 / (2 * self.lattice.volume * a**2)
        return float(own * (charges**2).sum() - background)

    def madelung(self) -> float:
        """The energy of one unit charge with its images and their background."""
        return float(self._waves()[1].sum()) + self._constant(np.ones(1))
