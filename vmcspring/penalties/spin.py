"""Keeping a state at the lowest total spin that its N_up - N_down allows."""

import dataclasses

import jax
import jax.numpy as jnp

from vmcspring.models import Psi
from vmcspring.penalties.base import Trial, register_penalty


def spin_excess(psi: Psi, positions: jax.Array, key: jax.Array) -> jax.Array:
    """An unbiased estimate of (S^2 - s (s + 1)) psi / psi at positions[n, 3], for s = |S_z|.

    That operator is S_- S_+, the sum over the electrons j of the rarer spin of
    1 - sum_i (swap i and j), where i has the other spin. Each of these vanishes by itself on a
    state of spin s, so one j drawn at random adds no noise there, and costs one swap for each i.
    """
    molecule = psi.ansatz.nuclei
    electrons = jnp.arange(molecule.n_electrons)
    many, few = sorted(jnp.split(electrons, [molecule.n_up]), key=len, reverse=True)
    chosen = jax.random.choice(key, few)
    updates, cache = psi.ansatz.updates, psi.cache(positions)
    ratios = jax.lax.map(lambda other: updates.swapped(psi.params, cache, chosen, other), many)
    return len(few) * (1 - ratios.sum())


@register_penalty("total_spin")
@dataclasses.dataclass(frozen=True)
class TotalSpin:
    """P = shift (<S^2> - s (s + 1)) / (2 s + 2), which lifts states of spin s + 1 by `shift`."""

    shift: float = 0.5  # hartree

    def __call__(self, trial: Trial) -> jax.Array:
        excess = trial.each(spin_excess, trial.positions, trial.keys)
        return self.shift * excess / (abs(trial.psi.ansatz.nuclei.spin) + 2)
