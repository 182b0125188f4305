"""The lowest states in a small space of determinants, by exact diagonalization."""

import dataclasses
import itertools
import math
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse

from vmcspring.physics.mean_field.active_space import Orbitals

MOST_ORBITALS = 32  # in the active space
MOST_STRINGS = 500  # ways to place the active electrons of one spin
MOST_DETERMINANTS = 1200  # few enough for a dense diagonalization
# Scales the energy of an excitation out of a filled orbital when the active space is chosen. The
# ion's filled orbitals lie too deep, and an endless Rydberg series would crowd them out.
HOLE_COST = 0.4
DEGENERATE = 1e-4  # hartree; orbitals or determinants this close are kept or dropped together
SPIN_SPLITTING = 1e-4  # hartree; keeps degenerate states of different spin from mixing


@dataclasses.dataclass(frozen=True)
class SmallCI:
    """The eigenstates of a small CI. Determinants fill the `core`, and list majority spin first."""

    core: np.ndarray  # [basis, orbitals]
    active: np.ndarray  # [basis, orbitals]
    orbital_energies: np.ndarray  # of the core, then of the active ones
    electrons: tuple[int, int]  # active ones of each spin
    addresses: tuple[np.ndarray, np.ndarray]  # [determinants]: which string each spin has
    energies: np.ndarray  # [states] in hartree above the lowest
    vectors: np.ndarray  # [determinants, states]
    spin_squared: np.ndarray  # [states]
    lowest: float  # the total energy of the lowest state, in hartree

    def strings(self, spin: int) -> np.ndarray:
        """The active orbitals [strings, electrons] that each string of this spin fills."""
        return _strings(self.active.shape[1], self.electrons[spin])

    def values(self, functions: np.ndarray, states: int) -> np.ndarray:
        """The lowest states [samples, states], from basis functions [samples, n, basis]."""
        orbitals = functions @ np.hstack([self.core, self.active])
        frozen = self.core.shape[1]
        products = np.ones((len(functions), len(self.vectors)))
        for spin, rows in enumerate(np.split(orbitals, [frozen + self.electrons[0]], axis=1)):
            used, where = np.unique(self.addresses[spin], return_inverse=True)
            filled = [np.r_[:frozen, frozen + string] for string in self.strings(spin)[used]]
            products *= np.array([np.linalg.det(rows[:, :, each]) for each in filled]).T[:, where]
        return products @ self.vectors[:, :states]


def solve(mole: Any, orbitals: Orbitals, lowest_spin_only: bool) -> SmallCI:
    """Diagonalize among the determinants whose orbital energies sum to the least.

    That choice is blind to spin and takes degenerate orbitals alike, so it keeps every symmetry.
    """
    from pyscf import ao2mo, fci, scf

    first, last = _active_window(orbitals.energies, mole.nelec)
    core, active = orbitals.coefficients[:, :first], orbitals.coefficients[:, first:last]
    size, electrons = last - first, (mole.nelec[0] - first, mole.nelec[1] - first)
    screened = orbitals.one_electron + scf.hf.get_veff(mole, 2 * core @ core.T)
    integrals = active.T @ screened @ active, ao2mo.full(mole, active), size, electrons

    strings = [_strings(size, count) for count in electrons]
    costs = np.add.outer(*(orbitals.energies[first + each].sum(axis=1) for each in strings))
    ordered = np.append(np.sort(costs, axis=None), np.inf)
    ends = 1 + np.flatnonzero(np.diff(ordered) > DEGENERATE)
    count = ends[ends <= max(MOST_DETERMINANTS, ends[0])][-1]
    chosen, hamiltonian = fci.direct_spin1.pspace(*integrals, hdiag=costs.ravel(), np=count)
    np.fill_diagonal(hamiltonian, fci.direct_spin1.make_hdiag(*integrals).ravel()[chosen])

    ups, downs = np.unravel_index(chosen, costs.shape)
    excess = _spin_excess(strings[0][ups], strings[1][downs])
    energies, vectors = scipy.linalg.eigh(hamiltonian + SPIN_SPLITTING * excess)
    excesses = np.einsum("ds,ds->s", vectors, excess @ vectors)
    kept = excesses < (1 if lowest_spin_only else np.inf)
    energies = (energies - SPIN_SPLITTING * excesses)[kept]
    lowest_spin = mole.spin / 2
    return SmallCI(
        core,
        active,
        orbitals.energies[:last],
        electrons,
        (ups, downs),
        energies - energies[0],
        vectors[:, kept],
        excesses[kept] + lowest_spin * (lowest_spin + 1),
        energies[0]
        + mole.energy_nuc()
        + np.trace(core.T @ (orbitals.one_electron + screened) @ core),
    )


def _strings(orbitals: int, electrons: int) -> np.ndarray:
    """Every way [strings, electrons] to occupy the orbitals with one spin, in PySCF's order."""
    strings = sorted(itertools.combinations(range(orbitals), electrons), key=lambda s: s[::-1])
    return np.array(strings, int).reshape(len(strings), electrons)


def _active_window(energies: np.ndarray, electrons: tuple[int, int]) -> tuple[int, int]:
    """The first active orbital, and one past the last.

    The window grows from the frontier orbitals by whole degenerate shells, the lowest excitation
    first, as long as it stays within the limits.
    """
    many, few = electrons
    edges = [0, *(1 + np.flatnonzero(np.diff(energies) > DEGENERATE)), len(energies)]

    def fits(first: int, last: int) -> bool:
        ways = max(math.comb(last - first, count - first) for count in electrons)
        return last - first <= MOST_ORBITALS and ways <= MOST_STRINGS

    first, last = min(few, many - 1), many
    highest, next_up = energies[many - 1], energies[min(many, len(energies) - 1)]
    steps = [(HOLE_COST * (next_up - energies[edge]), edge, last) for edge in edges if edge < first]
    steps += [(energies[edge - 1] - highest, first, edge) for edge in edges if edge > last]
    for _, lower, upper in sorted(steps):
        if fits(min(first, lower), max(last, upper)):
            first, last = min(first, lower), max(last, upper)
    return int(first), int(last)


def _spin_excess(ups: np.ndarray, downs: np.ndarray) -> np.ndarray:
    """S_- S_+ = S^2 - S_z (S_z + 1), between the determinants that fill these orbitals."""
    raised: dict[tuple, int] = {}
    entries = []
    for column, (up, down) in enumerate(zip(map(set, ups), map(set, downs), strict=True)):
        for orbital in down - up:
            key = frozenset(up | {orbital}), frozenset(down - {orbital})
            passed = sum(other < orbital for other in (*up, *down))
            entries.append((raised.setdefault(key, len(raised)), column, (-1) ** passed))
    rows, columns, signs = np.array(entries, int).reshape(-1, 3).T
    raising = scipy.sparse.csr_array((signs, (rows, columns)), (len(raised) + 1, len(ups)))
    return (raising.T @ raising).toarray()
