"""The electron gas's Hartree-Fock determinant, of the lowest plane waves."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from vmcspring.models.space.ewald import Ewald
from vmcspring.physics.mean_field.basis import PLANE_WAVES
from vmcspring.physics.mean_field.hartree_fock import SlaterDeterminant, as_real_rows
from vmcspring.systems import Molecule
from vmcspring.systems.lattice import one_of_each_sign


def closed_shells(molecule: Molecule) -> list[int]:
    """The counts of one spin that fill whole shells, to somewhat past the gas's own."""
    assert molecule.cell is not None
    waves = molecule.cell.waves(2 * molecule.n_electrons)
    return [0, *sorted({len(molecule.cell.waves(count + 1)) for count in range(len(waves))})]


class PlaneWaves(SlaterDeterminant):
    """An open shell is filled with its first waves. Where psi is real they come in pairs k and -k,
    and a last wave without its opposite becomes a standing wave.
    """

    def __init__(self, molecule: Molecule) -> None:
        assert molecule.cell is not None
        self._molecule, self._cell = molecule, molecule.cell
        self._counts = molecule.n_up, molecule.n_down
        self._waves = self._cell.waves(max(self._counts))
        if self._cell.is_real:
            half = one_of_each_sign(self._waves)
            pairs = np.stack([half, -half], axis=1).reshape(-1, 3)
            self._waves = pairs if self._cell.wavevector.any() else pairs[1:]
        self.basis_size = 2 * len(self._waves)

    def solve(self) -> tuple[np.ndarray, float]:
        coefficients = np.hstack([np.eye(len(self._waves), count) for count in self._counts])
        # Re((1 - i) exp(i k . r)) = cos + sin, which for k and -k span the same as the two waves.
        return as_real_rows(coefficients * (1 - 1j)), self._energy()

    def local_orbitals(self) -> np.ndarray:
        return self.solve()[0]

    def _energy(self) -> float:
        """sum k^2 / 2, less 2 pi / (V |k - k'|^2) over like spins, and the Madelung term."""
        total = self._molecule.n_electrons * Ewald(self._cell.lattice).madelung()
        total += self._standing_wave_repulsion()
        for waves in (self._waves[:count] for count in self._counts):
            transfers = ((waves[:, None] - waves) ** 2).sum(axis=-1)[
                ~np.eye(len(waves), dtype=bool)
            ]
            total += (waves**2).sum() / 2
            total -= 2 * np.pi / self._cell.lattice.volume * (1 / transfers).sum()
        return float(total)

    def _standing_wave_repulsion(self) -> float:
        """2 pi / (V |2k|^2), if both spins end in one standing wave, of density 1 + sin(2k . r)."""
        up, down = self._counts
        unpaired = (up - (not self._cell.wavevector.any())) % 2  # k = 0 is its own opposite
        if not (self._cell.is_real and up == down and unpaired):
            return 0.0
        return 2 * np.pi / self._cell.lattice.volume / np.sum((2 * self._waves[up - 1]) ** 2)

    def report(self) -> dict[str, Any]:
        return {"energy": self._energy(), "converged": True, "basis": PLANE_WAVES}

    def decay_rates(self) -> np.ndarray:
        return np.ones(self._molecule.n_electrons)

    def orbitals(
        self, coefficients: jax.Array, positions: jax.Array, nuclei: Molecule
    ) -> jax.Array:
        waves = jnp.exp(1j * (positions @ self._waves.T.astype(positions.dtype)))
        return self.of_complex_basis(waves, coefficients) / 4
