"""What pretraining must add to a mean field whose nuclei lie far apart.

In such a mean field each electron stays at one nucleus, with a fixed spin. A network fitted to
those samples alone is arbitrary in the configurations that a transfer of charge or spin leads to.
Training is slow to remove such components, because their energies lie close to the ground state's.
"""

import jax
import jax.numpy as jnp
import numpy as np

from vmcspring.systems import Molecule


def with_displaced_electrons(walkers: jax.Array, nuclei: Molecule) -> jax.Array:
    """walkers[w, n, 3], half of them with one electron displaced, if nuclei lie far apart.

    The displaced electron takes the position of some electron of the previous walker. If N_up =
    N_down, every second walker also has all its spins flipped.
    """
    count, n, _ = walkers.shape
    number, spread = np.arange(count)[:, None], walkers
    if nuclei.n_up == nuclei.n_down:
        spread = jnp.where(number[..., None] % 2, jnp.roll(walkers, nuclei.n_up, axis=1), walkers)
    is_displaced = (number % 4 >= 2) & (number // 4 % n == np.arange(n))
    places = walkers[number - 1, number // (4 * n) % n]
    spread = jnp.where(is_displaced[..., None], places, spread)
    return jnp.where(nuclei.has_far_nuclei, spread, walkers)


def with_flipped_spins(coefficients: jax.Array, nuclei: Molecule, determinants: int) -> jax.Array:
    """coefficients[basis, n] -> [determinants, basis, n]; every second one has its spins flipped.

    A mean field that breaks a bond is half singlet and half triplet. The sum with its mirror image
    has no triplet, and is the mean field itself where both spins have the same orbitals.
    """
    flips = (np.arange(determinants) % 2 == 1) & (nuclei.n_up == nuclei.n_down)
    flipped = jnp.roll(coefficients, nuclei.n_up, axis=1)
    return jnp.where(flips[:, None, None] & nuclei.has_far_nuclei, flipped, coefficients)
