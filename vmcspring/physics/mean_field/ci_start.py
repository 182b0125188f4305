"""The pretraining target of an excited state: a few determinants from a small CI."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from vmcspring.physics.irreps import abelian_group
from vmcspring.physics.mean_field import small_ci
from vmcspring.physics.mean_field.active_space import diffuse_mole, ion_orbitals
from vmcspring.physics.mean_field.ci_symmetry import of_symmetry
from vmcspring.physics.mean_field.hartree_fock import HartreeFock
from vmcspring.physics.mean_field.scf import reproducibly
from vmcspring.systems import Molecule

SPARE_STATES = 12  # CI states beyond those already trained, so that no degenerate set is cut
SAME_LEVEL = 5e-3  # hartree; CI states this close count as degenerate
LEAST_LEVEL_WEIGHT = 0.15  # of a trained state's squared norm; less in a CI level is ignored
OCCUPIED = 0.1  # electrons; a natural orbital with more counts as occupied
NEGLIGIBLE = 0.04  # of the largest CI coefficient; smaller determinants are dropped
WEAKEST_BINDING = 0.02  # hartree; the floor of an orbital's binding energy, so that it decays
# CI misses most of the correlation energy. Between states, what it misses differs by this share.
UNEVEN_CORRELATION = 0.12
MOST_DISORDER = 0.04  # hartree; a large molecule's correlation is mostly far from the excitation


class SampledState(NamedTuple):
    """A trained state's sign and log|psi|, at samples of its own |psi|^2."""

    positions: np.ndarray  # [samples, n, 3]
    signs: np.ndarray  # [samples]
    logs: np.ndarray  # [samples]
    energy: float  # hartree


@functools.lru_cache(maxsize=4)
def ci_states(
    molecule: Molecule,
    basis: str,
    field: tuple[float, ...] | None,
    lowest_spin_only: bool,
    symmetry: str | None,
) -> small_ci.SmallCI:
    with reproducibly():
        mole = diffuse_mole(molecule, basis)
        states = small_ci.solve(mole, ion_orbitals(mole, field), lowest_spin_only)
        return of_symmetry(states, mole, abelian_group(molecule), symmetry) if symmetry else states


class CIStart(HartreeFock):
    """A sum of determinants. Its coefficients are [determinants, basis, n], spin-up first."""

    def __init__(
        self,
        molecule: Molecule,
        basis: str,
        field: Sequence[float] | None,
        lowest_spin_only: bool,
        symmetry: str | None = None,
    ) -> None:
        super().__init__(molecule, basis)
        self._mole = diffuse_mole(molecule, basis)
        self.basis_size = self._mole.nao
        self._problem = molecule, basis, tuple(field) if field else None, lowest_spin_only, symmetry

    @property
    def states(self) -> small_ci.SmallCI:
        return ci_states(*self._problem)

    def above(
        self, found: Sequence[SampledState], determinants: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients and decay rates [determinants, n] of the lowest state not yet found."""
        with reproducibly():
            return self._as_determinants(self.next_state(found)[0], determinants)

    def next_state(self, found: Sequence[SampledState]) -> tuple[np.ndarray, float]:
        """The CI vector [determinants], orthogonal to those `found`, that may truly lie lowest.

        Also returns how low, in hartree. Taking CI's states in turn would not do. Their order may
        be wrong, and within a degenerate set a trained state may have turned in any direction.
        """
        states = self.states
        energies = states.energies[: len(found) + SPARE_STATES]
        spins = states.spin_squared[: len(energies)]
        same_level = np.abs(energies - energies[:, None]) < SAME_LEVEL
        same_level &= np.abs(spins - spins[:, None]) < 1

        # Small parts of other levels only mirror noise, and the errors of CI.
        shares = [self._expansion(state, len(energies)) for state in found]
        shares = [share * (same_level @ share**2 > LEAST_LEVEL_WEIGHT) for share in shares]
        matches = [
            (same_level[np.argmax(same_level @ share**2)], state.energy)
            for share, state in zip(shares, found, strict=True)
            if share.any()
        ]
        hopes = _lowest_likely(states.lowest + energies, matches)
        taken = sum(np.outer(share, share) for share in shares)
        shifted = np.diag(hopes - hopes.min()) + 10 * (np.ptp(hopes) + SAME_LEVEL) * taken
        mixture = scipy.linalg.eigh(shifted)[1][:, 0]
        mixture *= same_level[np.argmax(same_level @ mixture**2)]
        mixture /= np.linalg.norm(mixture)
        return states.vectors[:, : len(energies)] @ mixture, float(hopes @ mixture**2)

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


def _lowest_likely(energies: np.ndarray, matches: list[tuple[np.ndarray, float]]) -> np.ndarray:
    """How low each CI state may lie once trained, from the `matches` of those trained so far.

    A match is the CI level of a trained state, as a mask, and that state's energy. A level with a
    trained member has that energy. Any other may gain as much as the excited state that gained
    most, and somewhat more. States that end above CI's tell nothing.
    """
    gains = [
        energies[level].mean() - energy for level, energy in sorted(matches, key=lambda m: m[1])
    ]
    if not gains or min(gains) < -SAME_LEVEL:
        return energies
    gain = max(gains[1:] or gains)
    hopes = energies - gain - min(UNEVEN_CORRELATION * gain, MOST_DISORDER)
    for level, energy in matches:
        hopes[level] = energy
    return hopes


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
