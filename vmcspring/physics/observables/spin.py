"""The total spin."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np

from vmcspring.array_types import Params
from vmcspring.models import Psi
from vmcspring.models.updates import Updates
from vmcspring.physics.observables.base import Sample, register_observable
from vmcspring.systems import Molecule

LARGEST_SQUARE = 4.0  # of a sample's |A psi / psi|^2, which has no finite variance at the nodes


def local_spin_squared(
    updates: Updates, molecule: Molecule, params: Params, positions: jax.Array
) -> jax.Array:
    """S^2 psi / psi = S_z^2 + n / 2 - sum over up i, down j of psi(i and j swapped) / psi."""
    cache = updates.cache(params, positions)
    ups, downs = np.indices((molecule.n_up, molecule.n_down), np.int32).reshape(2, -1)
    ratios = jax.lax.map(
        lambda pair: updates.swapped(params, cache, *pair), (ups, molecule.n_up + downs)
    )
    return (molecule.spin / 2) ** 2 + molecule.n_electrons / 2 - ratios.sum().real


def spin_excess(psi: Psi, positions: jax.Array, key: jax.Array) -> jax.Array:
    """An unbiased estimate of (S^2 - s (s + 1)) psi / psi at positions[n, 3], for s = |S_z|.

    That operator is S_- S_+, the sum over the electrons j of the minority spin of
    A_j = 1 - sum_i (swap i and j), where i has the other spin. Each A_j vanishes by itself on a
    state of spin s, so one j drawn at random adds no noise there, and costs one swap for each i.
    """
    molecule = psi.ansatz.nuclei
    electrons = jnp.arange(molecule.n_electrons)
    majority, minority = sorted(jnp.split(electrons, [molecule.n_up]), key=len, reverse=True)
    if not len(minority):
        return jnp.zeros((), positions.dtype)
    chosen = jax.random.choice(key, minority)
    updates, cache = psi.ansatz.updates, psi.cache(positions)
    ratios = jax.lax.map(lambda other: updates.swapped(psi.params, cache, chosen, other), majority)
    return len(minority) * (1 - ratios.sum())


def spin_contamination(excess: jax.Array, molecule: Molecule) -> jax.Array:
    """<S^2> - s (s + 1) from one batch of `spin_excess` [walkers], with little noise if small.

    A_j antisymmetrizes, so A_j^2 = (N + 1) A_j for N electrons of the other spin, and the mean of
    A_j follows from that of a square. Clipping makes the estimate somewhat too low.
    """
    minority, majority = sorted([molecule.n_up, molecule.n_down])
    squares = jnp.minimum(jnp.abs(excess / minority) ** 2, LARGEST_SQUARE)
    return minority / (majority + 1) * jnp.nanmean(squares)


@register_observable("spin_squared")
@dataclasses.dataclass(frozen=True)
class SpinSquared:
    def measure(self, sample: Sample) -> jax.Array:
        lowest = abs(sample.nuclei.spin) / 2
        return lowest * (lowest + 1) + spin_excess(sample.psi, sample.positions, sample.key).real
