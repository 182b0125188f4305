"""What pretraining must add to a mean field whose nuclei lie far apart.

Its electrons keep each to one nucleus, with a fixed spin. A network that is fitted to those samples
alone is arbitrary wherever a jump can take it, and training is slow to remove what it holds there:
the states that charge or spin transfer leads to lie close to the ground state.
"""

import jax
import jax.numpy as jnp
import numpy as np

from vmcspring.systems import Molecule


def with_strays(walkers: jax.Array, nuclei: Molecule) -> jax.Array:
    """walkers[w, n, 3], half of them with one electron where a neighbour has any other.

    With as many electrons of either spin, every second walker has all its spins flipped.
    """
    count, n, _ = walkers.shape
    number, spread = np.arange(count)[:, None], walkers
    if nuclei.n_up == nuclei.n_down:
        spread = jnp.where(number[..., None] % 2, jnp.roll(walkers, nuclei.n_up, axis=1), walkers)
    is_stray = (number % 4 >= 2) & (number // 4 % n == np.arange(n))
    places = walkers[number - 1, number // (4 * n) % n]
    spread = jnp.where(is_stray[..., None], places, spread)
    return jnp.where(nuclei.has_far_nuclei, spread, walkers)


def with_flipped_spins(coefficients: jax.Array, nuclei: Molecule, determinants: int) -> jax.Array:
    """coefficients[basis, n] -> [determinants, basis, n]; every second one has its spins flipped.

    A mean field that breaks a bond is half singlet and half triplet. The sum with its mirror image
    has no triplet, and is the mean field itself where both spins have the same orbitals.
    """
    flips = (np.arange(determinants) % 2 == 1) & (nuclei.n_up == nuclei.n_down)
    flipped = jnp.roll(coefficients, nuclei.n_up, axis=1)
    return jnp.where(flips[:, None, None] & nuclei.has_far_nuclei, flipped, coefficients)
