"""Keeping a state at the lowest total spin that its N_up - N_down allows."""

import dataclasses

import jax

from vmcspring.physics.observables.spin import spin_excess
from vmcspring.physics.penalties.base import Trial, register_penalty
from vmcspring.systems import Molecule


@register_penalty("total_spin")
@dataclasses.dataclass(frozen=True)
class TotalSpin:
    """P = shift (<S^2> - s (s + 1)) / (2 s + 2), which lifts states of spin s + 1 by `shift`."""

    shift: float = 0.5  # hartree

    def __call__(self, trial: Trial) -> jax.Array:
        excess = trial.each(spin_excess, trial.positions, trial.keys)
        return self.of(excess, trial.psi.ansatz.nuclei)

    def of(self, excess: jax.Array, molecule: Molecule) -> jax.Array:
        """The penalty's local value in hartree, from that of S^2 - s (s + 1)."""
        return self.shift * excess / (abs(molecule.spin) + 2)
