"""Keeping a state in one irreducible representation of an Abelian point group."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np

from vmcspring.models import Psi
from vmcspring.physics.penalties.base import Trial, register_penalty

LARGEST_RATIO = 10  # of psi(g R) / psi(R), which spikes at the nodes of an impure state


@register_penalty("symmetry")
@dataclasses.dataclass(frozen=True, eq=False)
class Symmetry:
    """P = shift (1 - the mean over the operations g of chi(g) <g>), where <g> = <psi| g psi>.

    That lifts every other representation by at least `shift`. Each walker takes one g at random,
    which adds no noise to a pure state.
    """

    matrices: np.ndarray  # [operations, 3, 3] about the mean of the nuclei, without the identity
    characters: np.ndarray  # chi [operations]
    shift: float  # hartree

    suits_any_geometry = False

    def __call__(self, trial: Trial) -> jax.Array:
        def agreement(psi: Psi, positions: jax.Array, key: jax.Array) -> jax.Array:
            drawn = jax.random.randint(key, (), 0, len(self.matrices))
            matrix = jnp.asarray(self.matrices, positions.dtype)[drawn]
            center = psi.ansatz.nuclei.positions.mean(axis=0).astype(positions.dtype)
            both = jnp.stack([positions, (positions - center) @ matrix + center])
            signs, logs = jax.vmap(psi.__call__)(both)
            ratio = signs.prod() * jnp.minimum(jnp.exp(logs[1] - logs[0]), LARGEST_RATIO)
            return jnp.asarray(self.characters, positions.dtype)[drawn] * ratio

        return self.shift * (1 - trial.each(agreement, trial.positions, trial.keys))
