"""A PySCF Gaussian basis evaluated in JAX, and random points where its functions are large."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg

NEARBY_SHARE = 0.75  # of the points, drawn from the shells in which the electron lies


class Basis:
    """The spherical functions of a `Mole`, on nuclei that may have moved."""

    def __init__(self, mole: Any) -> None:
        from pyscf import gto  # slow to import

        shells = range(mole.nbas)
        self._atoms = np.concatenate([[mole.bas_atom(s)] * mole.bas_nprim(s) for s in shells])
        self._exponents = np.concatenate([mole.bas_exp(s) for s in shells])
        self._contraction = scipy.linalg.block_diag(
            *(
                mole.bas_ctr_coeff(s) * gto.gto_norm(mole.bas_angular(s), mole.bas_exp(s))[:, None]
                for s in shells
            )
        )
        radials = [s for s in shells for _ in range(mole.bas_nctr(s))]
        degrees = [mole.bas_angular(s) for s in radials]
        self._harmonics = scipy.linalg.block_diag(*map(gto.cart2sph, degrees))
        cartesian = [
            (number, mole.bas_atom(radials[number]), x, y, degree - x - y)
            for number, degree in enumerate(degrees)
            for x in range(degree, -1, -1)
            for y in range(degree - x, -1, -1)
        ]
        self._radial, self._centre, *self._powers = np.transpose(cartesian)

    def __call__(self, nuclei: jax.Array, points: jax.Array) -> jax.Array:
        """The functions' values [points, functions] at points[points, 3]."""
        exponents, contraction, harmonics = (
            x.astype(points.dtype) for x in (self._exponents, self._contraction, self._harmonics)
        )
        squares = jnp.sum((points[:, None] - nuclei) ** 2, axis=-1)
        values = (jnp.exp(-exponents * squares[:, self._atoms]) @ contraction)[:, self._radial]
        for axis, powers in enumerate(self._powers):
            offset = points[:, axis, None] - nuclei[self._centre, axis]
            for factor in range(powers.max()):
                values *= jnp.where(powers > factor, offset, 1)
        return values @ harmonics


class ShellProposal:
    """The distribution T(r' | r) of the points r' at which the density matrix is sampled.

    It is a mixture of densities q_k ~ exp(-|r' - R_k| / s_k), one for each shell k of a PySCF
    `Mole` and as wide as that shell. Exponential tails outlast any Gaussian's, so no basis function
    is large where T is small.
    """

    def __init__(self, mole: Any) -> None:
        atoms = np.array([label[0] for label in mole.ao_labels(fmt=False)])
        squares = np.diag(mole.intor("int1e_r2_origi", comp=1))  # <r^2> about its own atom
        shells, counts = np.unique(np.c_[atoms, squares.round(6)], axis=0, return_counts=True)
        self._atoms, self._sizes = shells[:, 0].astype(int), np.sqrt(shells[:, 1] / 12)
        self._weights = np.sqrt(counts) / np.sqrt(counts).sum()

    def _logs(self, nuclei: jax.Array, point: jax.Array) -> jax.Array:
        """log q_k(point), as [shells]."""
        heights = np.log(self._weights / (8 * np.pi * self._sizes**3)).astype(point.dtype)
        distances = jnp.linalg.norm(point - nuclei, axis=-1)[self._atoms]
        return heights - distances / self._sizes.astype(point.dtype)

    def _probabilities(self, nuclei: jax.Array, point: jax.Array) -> jax.Array:
        near = jax.nn.softmax(self._logs(nuclei, point))
        return NEARBY_SHARE * near + (1 - NEARBY_SHARE) * self._weights.astype(point.dtype)

    def draw(self, nuclei: jax.Array, origin: jax.Array, key: jax.Array) -> jax.Array:
        """A point [3] from T(. | origin), most often in a shell in which `origin` lies."""
        u = jax.random.uniform(key, (6,), origin.dtype)
        shell = jnp.sum(jnp.cumsum(self._probabilities(nuclei, origin))[:-1] <= u[0])
        radius = -jnp.asarray(self._sizes, origin.dtype)[shell] * jnp.log1p(-u[1:4]).sum()
        height, angle = 2 * u[4] - 1, 2 * np.pi * u[5]
        ring = jnp.sqrt(1 - height**2)
        direction = jnp.stack([ring * jnp.cos(angle), ring * jnp.sin(angle), height])
        return nuclei[self._atoms][shell] + radius * direction

    def density(self, nuclei: jax.Array, origin: jax.Array, point: jax.Array) -> jax.Array:
        """T(point | origin), per bohr^3."""
        each = jnp.exp(self._logs(nuclei, point)) / self._weights.astype(point.dtype)
        return jnp.sum(self._probabilities(nuclei, origin) * each)
