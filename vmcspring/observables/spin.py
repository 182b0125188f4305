"""The total spin."""

import dataclasses

import jax
import numpy as np

from vmcspring.aliases import LogPsi, Params
from vmcspring.models.updates import Updates, by_full_passes
from vmcspring.observables.base import Sample, register_observable
from vmcspring.systems import Molecule


def spin_squared_by(
    updates: Updates, molecule: Molecule, params: Params, positions: jax.Array
) -> jax.Array:
    """S^2 psi / psi = S_z^2 + n / 2 - sum over up i, down j of psi(i and j swapped) / psi."""
    cache = updates.cache(params, positions)
    ups, downs = np.indices((molecule.n_up, molecule.n_down), np.int32).reshape(2, -1)
    ratios = jax.lax.map(
        lambda pair: updates.swapped(params, cache, *pair), (ups, molecule.n_up + downs)
    )
    return (molecule.spin / 2) ** 2 + molecule.n_electrons / 2 - ratios.sum().real


def spin_squared(
    molecule: Molecule, log_psi: LogPsi, params: Params, positions: jax.Array
) -> jax.Array:
    """The same for any function, by full passes."""
    return spin_squared_by(by_full_passes(log_psi), molecule, params, positions)


@register_observable("spin_squared")
@dataclasses.dataclass(frozen=True)
class SpinSquared:
    def measure(self, sample: Sample) -> jax.Array:
        psi = sample.psi
        return spin_squared_by(psi.ansatz.updates, sample.nuclei, psi.params, sample.positions)
