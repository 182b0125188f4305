"""The pretraining target of an excited state: a few determinants from a small CI."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from vmcspring.physics.mean_field import small_ci
from vmcspring.physics.mean_field.active_space import diffuse_mole, ion_orbitals
from vmcspring.physics.mean_field.hartree_fock import HartreeFock
from vmcspring.physics.mean_field.scf import reproducibly
from vmcspring.systems import Molecule

SPARE_STATES = 12  # CI states beyond those already trained, so that no degenerate set is cut
SAME_LEVEL = 5e-3  # hartree; CI states this close count as degenerate
LEAST_LEVEL_WEIGHT = 0.15  # of a trained state's squared norm; less in a CI level is ignored
OCCUPIED = 0.1  # electrons; a natural orbital with more counts as occupied
NEGLIGIBLE = 0.04  # of the largest CI coefficient; smaller determinants are dropped
WEAKEST_BINDING = 0.02  # hartree; the floor of an orbital's binding energy, so that it decays


class SampledState(NamedTuple):
    """A trained state's sign and log|psi|, at samples of its own |psi|^2."""

    positions: np.ndarray  # [samples, n, 3]
    signs: np.ndarray  # [samples]
    logs: np.ndarray  # [samples]


@functools.lru_cache(maxsize=2)
def ci_states(
    molecule: Molecule, basis: str, field: tuple[float, ...] | None, lowest_spin_only: bool
) -> small_ci.SmallCI:
    with reproducibly():
        mole = diffuse_mole(molecule, basis)
        return small_ci.solve(mole, ion_orbitals(mole, field), lowest_spin_only)


class CIStart(HartreeFock):
    """A sum of determinants. Its coefficients are [determinants, basis, n], spin-up first."""

    def __init__(
        self, molecule: Molecule, basis: str, field: Sequence[float] | None, lowest_spin_only: bool
    ) -> None:
        super().__init__(molecule, basis)
        self._mole = diffuse_mole(molecule, basis)
        self.basis_size = self._mole.nao
        self._problem = molecule, basis, tuple(field) if field else None, lowest_spin_only

    @property
    def states(self) -> small_ci.SmallCI:
        return ci_states(*self._problem)

    def above(
        self, found: Sequence[SampledState], determinants: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients and decay rates [determinants, n] of the lowest state not yet found."""
        with reproducibly():
            return self._as_determinants(self.next_vector(found), determinants)

    def next_vector(self, found: Sequence[SampledState]) -> np.ndarray:
        """The lowest CI vector [determinants] that is orthogonal to the states `found`.

        Taking CI's states in turn would not do. Their order may be wrong, and within a degenerate
        set a trained state may have turned in any direction.
        """
        states = self.states
        energies = states.energies[: len(found) + SPARE_STATES]
        level_shift = 10 * (energies[-1] + SAME_LEVEL)
        spins = states.spin_squared[: len(energies)]
        same_level = np.abs(energies - energies[:, None]) < SAME_LEVEL
        same_level &= np.abs(spins - spins[:, None]) < 1

        # Small parts of other levels only mirror noise, and the errors of CI.
        shares = [self._expansion(state, len(energies)) for state in found]
        shares = [share * (same_level @ share**2 > LEAST_LEVEL_WEIGHT) for share in shares]
        shifted = np.diag(energies) + level_shift * sum(np.outer(share, share) for share in shares)
        mixture = scipy.linalg.eigh(shifted)[1][:, 0]
        mixture *= same_level[np.argmax(same_level @ mixture**2)]
        return states.vectors[:, : len(energies)] @ mixture / np.linalg.norm(mixture)

    def _expansion(self, state: SampledState, count: int) -> np.ndarray:
        """The overlaps [count] of a trained state with the `count` lowest CI states."""
        positions = np.asarray(state.positions, np.float64)
        if self._molecule.spin < 0:
            positions = np.roll(positions, -self._molecule.n_up, axis=1)
        functions = self._mole.eval_gto("GTOval_cart", positions.reshape(-1, 3))
        values = self.states.values(functions.reshape(*positions.shape[:2], -1), count)
        logs = np.asarray(state.logs, np.float64)
        ratios = values * (state.signs * np.exp(np.median(logs) - logs))[:, None]
        sizes = np.linalg.norm(ratios, axis=1)
        ratios, sizes = ratios[np.isfinite(sizes)], sizes[np.isfinite(sizes)]
        shares = ratios.mean(axis=0)  # CI's states are orthonormal, so this is right up to a factor
        shares /= np.linalg.norm(shares)
        # That factor is the overlap with their mixture. The weights tame the spikes at nodes.
        weights = 1 / np.hypot(sizes, 2 * np.median(sizes))
        mixed = weights * (ratios @ shares)
        return shares * (mixed @ weights) / (np.linalg.norm(mixed) * np.linalg.norm(weights))

    def _compact(self, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Rotate the active orbitals so that few determinants matter.

        Returns the rotation, and the CI coefficients [up strings, down strings] in the new
        orbitals.
        """
        from pyscf import fci

        states = self.states
        size, strings = states.active.shape[1], [states.strings(spin) for spin in (0, 1)]
        table = np.zeros([len(each) for each in strings])
        table[states.addresses] = vector
        density = fci.direct_spin1.make_rdm1(table, size, states.electrons)
        occupations, rotation = scipy.linalg.eigh(density)
        # Equally filled natural orbitals mix a tight with a diffuse one, which no envelope fits.
        filled = rotation[:, occupations > OCCUPIED]
        ordering = np.diag(states.orbital_energies[-size:]) - 0.02 * density
        rotation[:, occupations > OCCUPIED] = (
            filled @ np.linalg.eigh(filled.T @ ordering @ filled)[1]
        )
        ups, downs = (
            np.array([np.linalg.det(rotation[old][:, each].swapaxes(0, 1)) for old in each])
            for each in strings
        )
        return rotation, ups.T @ table @ downs

    def _as_determinants(self, vector: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        states = self.states
        rotation, table = self._compact(vector)
        frozen = states.core.shape[1]
        rotation = scipy.linalg.block_diag(np.eye(frozen), rotation)
        orbitals = np.hstack([states.core, states.active]) @ rotation
        rates = np.sqrt(2 * np.maximum(-states.orbital_energies @ rotation**2, WEAKEST_BINDING))

        strings = [frozen + states.strings(spin) for spin in (0, 1)]
        blocks, weights = leading_determinants(table, strings, frozen, count)
        filled = np.hstack(blocks[:: -1 if self._molecule.spin < 0 else 1])
        return as_stack(orbitals, rates, filled, weights)


def leading_determinants(
    table: np.ndarray, strings: Sequence[np.ndarray], frozen: int, count: int
) -> tuple[list[np.ndarray], np.ndarray]:
    """The `count` largest determinants of the CI coefficients table[up strings, down strings].

    Returns each spin's occupied orbitals [count, electrons], and the weights [count]. `strings`
    lists, for each spin, the active orbitals that each string occupies. Every determinant also
    occupies the first `frozen` orbitals.
    """
    largest = np.argsort(-np.abs(table), axis=None, kind="stable")[:count]
    largest = largest[np.abs(table.flat[largest]) >= NEGLIGIBLE * np.abs(table).max()]
    slots = np.arange(count) % len(largest)  # the largest are shared among any spare ones
    blocks = [
        np.hstack([np.tile(np.arange(frozen), (count, 1)), own[at]])
        for own, at in zip(strings, np.unravel_index(largest[slots], table.shape), strict=True)
    ]
    return blocks, (table.flat[largest] / np.bincount(slots))[slots]


def as_stack(
    orbitals: np.ndarray, rates: np.ndarray, filled: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Orbital coefficients [determinants, basis, n] and decay rates [determinants, n].

    `filled` [determinants, n] picks columns of orbitals[basis, m]. The determinants' `weights` are
    absorbed into the coefficients.
    """
    # A diffuse orbital is small everywhere, and a least-squares fit would neglect it.
    gains = np.maximum(rates**-1.5, 1)[filled]
    weights = weights / gains.prod(axis=1)
    gains *= (np.abs(weights) / np.abs(weights).max())[:, None] ** (1 / filled.shape[1])
    gains[:, 0] *= np.sign(weights)
    return orbitals[:, filled].swapaxes(0, 1) * gains[:, None], rates[filled]
