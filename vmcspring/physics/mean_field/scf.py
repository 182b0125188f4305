"""The lowest unrestricted Hartree-Fock solution that we can find, with PySCF."""

import contextlib
import dataclasses
import functools
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from vmcspring.physics.mean_field.basis import build_mole
from vmcspring.systems import Molecule

OTHER_GUESSES = ("atom", "huckel")
MOST_DESCENTS = 10
# The search builds the Fock matrix many hundred times. With more basis functions than this it
# leaves out the polarization functions, and only its winner is converged with them.
LARGEST_SEARCHED = 64
SAME_ENERGY = 1e-6  # hartree
FLAT = 1e-4  # hartree; turning an open shell costs nothing, so a curvature of zero is stable
CLEARLY_LOWER = 5e-3  # hartree; the spin states of a broken bond lie closer than this


class Solution(NamedTuple):
    """The occupied orbitals of a determinant, spin-up first."""

    coefficients: np.ndarray  # [basis, n]
    orbital_energies: np.ndarray  # [n], hartree
    energy: float  # hartree
    converged: bool


class LowerSpin(NamedTuple):
    spin: int  # N_up - N_down
    gap: float  # hartree, positive: how far it lies below the molecule's own spin


@contextlib.contextmanager
def reproducibly() -> Iterator[None]:
    """Threads would make the choice among degenerate orbitals differ from run to run."""
    from pyscf import lib  # slow to import

    with lib.with_omp_threads(1), threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        yield


@functools.lru_cache(maxsize=8)
def solve(molecule: Molecule, basis: str) -> Solution:
    """Converge, and descend from any saddle point. The same input gives the same orbitals."""
    mole, field = build_mole(molecule, basis), _searched(molecule, basis)
    if field.mol.nao < mole.nao:
        with reproducibly():
            field = _refined(field, mole)

    def occupied(by_spin: Any) -> np.ndarray:
        blocks = [x[..., n > 0] for x, n in zip(by_spin, field.mo_occ, strict=True)]
        array = np.concatenate(blocks[:: -1 if molecule.spin < 0 else 1], axis=-1)
        array.flags.writeable = False  # the cache hands it to every caller
        return array

    energy = float(field.e_tot)
    converged = bool(field.converged and np.isfinite(energy))
    return Solution(occupied(field.mo_coeff), occupied(field.mo_energy), energy, converged)


def lower_spin(molecule: Molecule, basis: str) -> LowerSpin | None:
    """The neighbouring N_up - N_down that the mean field puts clearly lower, if there is one.

    This is a hint and no proof. Hartree-Fock favours high spin, more so with each pair that is
    broken, so only one spin is flipped. Without converged energies there is no answer.
    """
    own = solve(molecule, basis)
    most = min(molecule.n_electrons, 2 * len(own.coefficients) - molecule.n_electrons)
    found = []
    for spin in (abs(molecule.spin) - 2, abs(molecule.spin) + 2):
        if own.converged and 0 <= spin <= most:
            flipped = dataclasses.replace(molecule, spin=spin)
            if _searched(flipped, basis).e_tot > _searched(molecule, basis).e_tot:
                continue
            other = solve(flipped, basis)
            if other.converged and own.energy - other.energy > CLEARLY_LOWER:
                found.append(LowerSpin(spin, own.energy - other.energy))
    return max(found, key=lambda lower: lower.gap, default=None)


@functools.lru_cache(maxsize=8)
def _searched(molecule: Molecule, basis: str) -> Any:
    """The lowest solution found. A large basis is searched without its polarization functions."""
    mole = build_mole(molecule, basis)
    with reproducibly():
        if mole.nao > LARGEST_SEARCHED and (small := _unpolarized(mole)).nao > max(mole.nelec):
            mole = small
        field = _search(mole)
    field._eri = None  # they are large, and the cache would hold them
    return field


def _unpolarized(mole: Any) -> Any:
    """A copy of `mole` whose basis has only the angular momenta that each atom's electrons have."""
    from pyscf import gto

    def highest(symbol: str) -> int:
        return sum(gto.charge(symbol) > last for last in (2, 18, 54))

    kept = {s: [x for x in shells if x[0] <= highest(s)] for s, shells in mole._basis.items()}
    return mole.copy().build(basis=kept)


def _refined(rough: Any, mole: Any) -> Any:
    """The solution in `mole`'s basis that is nearest to one in a smaller basis."""
    from pyscf import scf

    field = _unsolved(mole)
    field.kernel(scf.addons.project_dm_nr2nr(rough.mol, rough.make_rdm1(), mole))
    return field if field.converged else _minimize(field, field.mo_coeff)


def _search(mole: Any) -> Any:
    try:
        plain = _iterate(mole, "minao")
    except (RuntimeError, IndexError, ValueError):  # it knows only the usual sizes of a core
        plain = _iterate(mole, "1e")
    if mole.nelectron == 1:  # one diagonalization is exact
        return plain
    best = descend(plain)
    if best is plain and plain.converged:
        return plain
    # Where there is one saddle there are often several minima.
    for guess in OTHER_GUESSES:
        try:
            other = descend(_iterate(mole, guess, plain._eri))
        except (RuntimeError, IndexError, ValueError):  # a guess may not fit an element or basis
            continue
        best = other if _is_better(other, best) else best
    return best


def _is_better(field: Any, other: Any) -> bool:
    """A determinant's energy is an upper bound even if unconverged, so the lower one wins."""
    if abs(field.e_tot - other.e_tot) > SAME_ENERGY:
        return bool(field.e_tot < other.e_tot)
    return bool(field.converged and not other.converged)


def _unsolved(mole: Any) -> Any:
    from pyscf import scf

    field = scf.UHF(mole)
    core = field.get_hcore()  # PySCF would integrate the pseudopotentials anew for every energy
    field.chkfile, field.get_hcore = None, lambda *_: core
    return field


def _iterate(mole: Any, guess: str, integrals: np.ndarray | None = None) -> Any:
    """PySCF's usual iteration, with DIIS."""
    field = _unsolved(mole)
    field.init_guess, field._eri = guess, integrals
    return field.run()


def _minimize(field: Any, orbitals: Any) -> Any:
    """Second-order steps from `orbitals`. DIIS would be drawn back to a saddle, or oscillate."""
    solver = field.copy().newton()
    solver.kernel(orbitals, field.mo_occ)
    return solver.undo_soscf()


def descend(field: Any) -> Any:
    """Follow negative curvatures from PySCF's solved UHF `field` to a minimum of the energy.

    A `field` that is at a minimum already is returned as the same object.
    """
    for _ in range(MOST_DESCENTS):
        orbitals = _downhill(field) if field.converged else field.mo_coeff
        if orbitals is None:
            break
        lower = _minimize(field, orbitals)
        if not _is_better(lower, field):
            break
        field = lower
    return field


def _downhill(field: Any) -> Any:
    """The lowest orbitals [2, basis, orbitals] along a negative curvature; None at a minimum."""
    from pyscf import lib, scf
    from pyscf.soscf import newton_ah

    _, hessian_times, diagonal = newton_ah.gen_g_hop_uhf(field, field.mo_coeff, field.mo_occ)
    if not diagonal.size:
        return None
    # For a rotation of complex orbitals, the real and imaginary parts are separate variables.
    dtype = np.result_type(*field.mo_coeff)
    diagonal = np.repeat(diagonal, 2 if dtype.kind == "c" else 1)
    # PySCF's own analysis starts alike in both spins, and so misses a bond that should break. A
    # random start has a share of every symmetry.
    roots = min(3, diagonal.size)
    starts = np.random.default_rng(0).normal(size=(roots, diagonal.size))
    starts /= (diagonal - diagonal.min() + 0.1) ** 2
    _, curvatures, directions = lib.davidson1(
        lambda vectors: [hessian_times(vector.view(dtype)).view(float) for vector in vectors],
        list(starts / np.linalg.norm(starts, axis=1, keepdims=True)),
        lambda residual, value, _: residual / np.maximum(diagonal - value, 1e-2),
        tol=FLAT / 100,
        nroots=roots,
        verbose=0,
    )
    if curvatures[0] > -FLAT:
        return None
    filled = field.mo_occ[0] > 0
    by_spin = np.split(directions[0].view(dtype), [filled.sum() * (~filled).sum()])

    def turned(angle: float) -> np.ndarray:
        return np.array(
            [
                orbitals @ newton_ah.expmat(scf.hf.unpack_uniq_var(angle * part, occupation))
                for orbitals, part, occupation in zip(
                    field.mo_coeff, by_spin, field.mo_occ, strict=True
                )
            ]
        )

    return min(
        map(turned, (0.1, -0.1, 0.3, -0.3, 0.6, -0.6, 1.0, -1.0)),
        key=lambda orbitals: field.energy_tot(field.make_rdm1(orbitals, field.mo_occ)),
    )
