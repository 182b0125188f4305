"""Keeping a state orthogonal to a lower one."""

import dataclasses

import jax
import jax.numpy as jnp

from vmcspring.physics.penalties.base import Trial, register_penalty
from vmcspring.statistics.overlaps import balancing_shift

LEAST_REMAINDER = 0.05  # the floor of 1 - S^2, below which its estimate is only noise


@register_penalty("overlap")
@dataclasses.dataclass(frozen=True)
class Overlap:
    """P = w S^2, where S is the overlap of the normalized psi with a normalized lower state phi.

    Then p = w S phi / psi. The minimum is the next eigenstate once w exceeds the gap between the
    two (Wheeler, Kleiner and Wagner, 2024), and a much larger w only adds noise.
    """

    margin: float = 0.2  # hartree

    per_lower_state = True

    def weight(self, gap: jax.Array, overlap: jax.Array) -> jax.Array:
        """w = margin + 2 (E_psi - E_phi) / (1 - S^2), in hartree.

        The quotient is the gap from phi to the part of psi that is orthogonal to phi. The plain
        `gap` E_psi - E_phi would close as psi collapsed onto phi, just when the weight is needed.
        """
        return self.margin + 2 * jnp.maximum(gap, 0) / jnp.maximum(1 - overlap**2, LEAST_REMAINDER)

    def __call__(self, trial: Trial) -> jax.Array:
        lower, walkers = trial.lower, len(trial.positions)
        assert lower is not None
        both = jnp.concatenate([trial.positions, lower.positions])
        own_signs, own_logs = trial.each(lambda psi, x: psi(x), both)
        signs, logs = trial.each(lambda phi, x: phi(x), both, params=lower.params)
        signs, logs = (signs * own_signs).reshape(2, -1), (logs - own_logs).reshape(2, -1)
        logs += balancing_shift(*logs)  # now log|phi / psi| of the normalized states

        shares = jnp.nan_to_num(signs / (2 * jnp.cosh(logs))).sum(axis=0)
        overlap = shares.mean()
        # A walker's own share is left out of its S, which would else be correlated with its ratio.
        others = (shares.sum() - shares) / (walkers - 1)
        energy = jnp.nanmedian(trial.energies)
        return self.weight(energy - lower.energy, overlap) * others * signs[0] * jnp.exp(logs[0])
