"""The part of an unrestricted determinant that has the lowest total spin, S = |S_z|.

A mean field that breaks a bond, or gives two open shells opposite spins, mixes total spins.
Löwdin's projector is an integral over rotations of all spins by an angle beta about the y axis,

    P_S = integral over x = cos(beta) of  cos(beta / 2)^2S  R(beta),

up to a factor. Each rotated determinant is a dense one, as the networks have. In the integrand the
part of spin S + k is the Jacobi polynomial P_k^(0, 2S)(x) times its weight (1 + x)^2S, so a Gauss
rule of K points removes every spin up to S + 2K - 1 exactly.
"""

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import roots_jacobi

from vmcspring.physics.mean_field.hartree_fock import SlaterDeterminant
from vmcspring.systems import Molecule

# Of <S^2> - S (S + 1). Less comes from spin polarization, which the network learns by itself.
LEAST_CONTAMINATION = 0.05


class SpinProjected(SlaterDeterminant):
    """A sum of determinants of spinors.

    Its coefficients [determinants, 2 basis, n] are those that a spin-up electron sees, and below
    them those that a spin-down electron sees.
    """

    def __init__(self, molecule: Molecule, mean_field: SlaterDeterminant) -> None:
        self._molecule, self._mean_field = molecule, mean_field
        self.basis_size = 2 * mean_field.basis_size

    def matrix(
        self, coefficients: jax.Array, positions: jax.Array, nuclei: Molecule | None = None
    ) -> jax.Array:
        by_spin = jnp.stack(jnp.split(coefficients, 2, axis=-2))
        up, down = self._mean_field.orbitals(by_spin, positions, nuclei or self._molecule)
        return jnp.where(np.arange(len(positions))[:, None] < self._molecule.n_up, up, down)

    def coefficients(
        self, orbitals: np.ndarray, contamination: float, count: int, with_mirror_images: bool
    ) -> np.ndarray:
        """From the mean field's orbitals[basis, n], whose <S^2> is `contamination` too high.

        A network that adds each determinant's mirror image, with all spins flipped, supplies the
        half of the rule beyond beta = 90 degrees itself.
        """
        molecule, twice_spin = self._molecule, abs(self._molecule.spin)
        if contamination < LEAST_CONTAMINATION:
            nodes, weights = np.ones(count), np.ones(count)
        else:
            rule = roots_jacobi(count * (1 + with_mirror_images), 0, twice_spin)
            nodes, weights = (each[-count:] for each in rule)
        cosines, sines = np.sqrt((1 + nodes) / 2)[:, None], np.sqrt((1 - nodes) / 2)[:, None]
        weights = weights[:, None] / cosines**twice_spin
        scales = (weights / weights.max()) ** (1 / molecule.n_electrons)
        is_up = np.arange(molecule.n_electrons) < molecule.n_up
        spinors = np.where(is_up, cosines, -sines), np.where(is_up, sines, cosines)
        return np.concatenate([(scales * part)[:, None] * orbitals for part in spinors], axis=1)
