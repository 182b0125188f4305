"""How the electrons of a periodic cell are correlated, in space and by wavevector."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from vmcspring.physics.observables.base import Sample, register_observable
from vmcspring.physics.observables.means import Means
from vmcspring.physics.observables.pairs import pair_counts
from vmcspring.systems import Cell, Molecule
from vmcspring.systems.lattice import SAME_LENGTH, one_of_each_sign

BINS = 40  # of g(r)
WAVES_PER_ELECTRON = 14  # wavevectors of S(k), which then reach three times the Fermi wavevector
MOST_WAVES = 600  # limits the memory in a large cell
RHO = "structure_factor:rho"
SQUARES = "structure_factor:squares"


@dataclasses.dataclass(frozen=True)
class _OfCell:
    molecule: Molecule

    @property
    def cell(self) -> Cell:
        assert self.molecule.cell is not None
        return self.molecule.cell


@dataclasses.dataclass(frozen=True)
class PairCorrelation(_OfCell):
    """The pair correlation function g(r), as [like and unlike spins, bins].

    It is the number of pairs at a distance r, divided by that in a uniform gas of independent
    particles. The bins end at the radius of the largest sphere that fits the cell.
    """

    floats = 2 * BINS

    @property
    def edges(self) -> np.ndarray:
        return np.linspace(0, self.cell.lattice.inradius, BINS + 1)

    def measure(self, sample: Sample) -> jax.Array:
        up, down = self.molecule.n_up, self.molecule.n_down
        counts = pair_counts(self.molecule, sample.positions, self.edges)
        shares = 4 * np.pi / 3 * np.diff(self.edges**3) / self.cell.lattice.volume
        return counts / np.outer([(up**2 + down**2) / 2, max(up * down, 1)], shares)

    def summarize(self, means: Means) -> dict[str, Any]:
        return {
            "pair_distribution": means.mean("pair_distribution") | {"edges": self.edges.tolist()}
        }


@register_observable("structure_factor")
@dataclasses.dataclass(frozen=True)
class StructureFactor(_OfCell):
    """S(k) = (<|rho_k|^2> - |<rho_k>|^2) / n with rho_k = sum_i exp(i k . r_i), by |k|."""

    floats = 3 * MOST_WAVES // 2

    @property
    def waves(self) -> np.ndarray:
        count = min(WAVES_PER_ELECTRON * self.molecule.n_electrons, MOST_WAVES)
        return one_of_each_sign(self.cell.lattice.reciprocal.shells(count)[1:])

    def measure(self, sample: Sample) -> dict[str, jax.Array]:
        angles = sample.positions @ self.waves.T.astype(sample.positions.dtype)
        rho = jnp.stack([jnp.cos(angles).sum(axis=0), jnp.sin(angles).sum(axis=0)])
        return {RHO: rho, SQUARES: (rho**2).sum(axis=0)}

    def summarize(self, means: Means) -> dict[str, Any]:
        lengths = np.linalg.norm(self.waves, axis=1)
        is_new = np.diff(lengths, prepend=0) > SAME_LENGTH * lengths
        shells = np.cumsum(is_new) - 1

        def by_shell(squares: np.ndarray, rho: np.ndarray) -> np.ndarray:
            sums = np.bincount(shells, squares - (rho**2).sum(axis=0))
            return sums / np.bincount(shells) / self.molecule.n_electrons

        entry = means.of(by_shell, SQUARES, RHO) | {"k": lengths[is_new].tolist()}
        return {RHO: None, SQUARES: None, "structure_factor": entry}
