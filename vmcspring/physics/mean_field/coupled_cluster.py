"""CCSD(T) with PySCF in correlation-consistent bases, and its limit for a complete basis."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from vmcspring.physics.mean_field import scf
from vmcspring.physics.mean_field.basis import build_mole, default_basis
from vmcspring.physics.mean_field.correlation_bases import atom_basis, with_diffuse
from vmcspring.systems import Molecule

FLOPS_PER_THREAD = 5e9  # what PySCF reaches, roughly
# Beyond the next four limits, one determinant is a poor start for coupled cluster.
LARGEST_CLOSED_SHELL_T1 = 0.02  # Lee and Taylor's
LARGEST_OPEN_SHELL_T1 = 0.03
LARGEST_AMPLITUDE = 0.2  # of a double excitation
LARGEST_CONTAMINATION = 0.3  # of <S^2> in the lowest unrestricted determinant


@dataclasses.dataclass(frozen=True)
class Level:
    """The energies in one basis, in hartree. Every electron of the Hamiltonian is correlated."""

    cardinal: int
    functions: int
    hartree_fock: float
    correlation: float  # with the triples
    converged: bool = True
    t1: float = 0  # the singles' norm, over the root of the number of electrons
    amplitude: float = 0  # the largest of the doubles

    @property
    def energy(self) -> float:
        return self.hartree_fock + self.correlation


@dataclasses.dataclass(frozen=True)
class Calculation:
    """CCSD(T) of a molecule in one basis: restricted for a closed shell, and else unrestricted."""

    molecule: Molecule
    cardinal: int
    basis: str
    mole: Any

    @classmethod
    def of(cls, molecule: Molecule, cardinal: int) -> "Calculation":
        potentials = dict(zip(molecule.symbols, molecule.potentials_by_atom, strict=True))
        found = {symbol: atom_basis(symbol, p, cardinal) for symbol, p in potentials.items()}
        is_anion = molecule.charge < 0
        basis = {
            s: with_diffuse(shells) if is_anion else shells for s, (_, shells) in found.items()
        }
        mole = build_mole(molecule, default_basis(molecule))
        mole.basis, mole.cart = basis, False
        names = ", ".join(dict.fromkeys(name for name, _ in found.values()))
        return cls(molecule, cardinal, names + ", diffuse" * is_anion, mole.build())

    @property
    def _spin_cases(self) -> int:
        return 3 if self.molecule.spin else 1

    @property
    def bytes(self) -> float:
        """For the two-electron integrals, in the basis and in the orbitals."""
        return (1 + 3 * self._spin_cases) * float(self.mole.nao) ** 4

    @property
    def seconds(self) -> float:
        """Roughly: the integrals and their transformation, the doubles, and the triples."""
        from pyscf import lib

        n, occupied = float(self.mole.nao), max(self.mole.nelec)
        steps = 200 + 2 * n + 15 * occupied**2 + 2 * occupied**3
        return self._spin_cases * n**4 * steps / (FLOPS_PER_THREAD * lib.num_threads())

    def run(self, memory: float) -> Level:
        """`memory` is in bytes."""
        import pyscf.cc
        import pyscf.scf

        mole, electrons = self.mole, self.molecule.n_electrons
        mole.max_memory = memory / 1e6
        small, (up, down) = _lowest_determinant(self.molecule)
        start = pyscf.scf.addons.project_dm_nr2nr(small, np.array([up @ up.T, down @ down.T]), mole)
        field = pyscf.scf.UHF(mole) if mole.spin else pyscf.scf.RHF(mole)
        field.chkfile = None
        field.kernel(start if mole.spin else start.sum(axis=0))
        if not field.converged:
            field = field.newton().run(field.mo_coeff, field.mo_occ).undo_soscf()
        level = Level(self.cardinal, mole.nao, float(field.e_tot), 0.0, bool(field.converged))
        if electrons == 1:
            return level
        solver = pyscf.cc.CCSD(field)
        solver.max_cycle = 100
        integrals = solver.ao2mo()
        solver.kernel(eris=integrals)
        triples = solver.ccsd_t(eris=integrals) if electrons > 2 else 0
        singles, doubles = (t if mole.spin else [t] for t in (solver.t1, solver.t2))
        return dataclasses.replace(
            level,
            correlation=float(solver.e_corr + triples),
            converged=level.converged and bool(solver.converged),
            t1=math.sqrt(np.mean([np.sum(t**2) for t in singles]) / electrons),
            amplitude=float(max(np.abs(t).max(initial=0) for t in doubles)),
        )


def _lowest_determinant(molecule: Molecule) -> tuple[Any, list[np.ndarray]]:
    """In the small basis of pretraining: PySCF's molecule, and its alpha and beta orbitals."""
    basis = default_basis(molecule)
    by_spin = np.split(scf.solve(molecule, basis).coefficients, [molecule.n_up], axis=1)
    return build_mole(molecule, basis), by_spin[:: -1 if molecule.spin < 0 else 1]


def basis_limit(small: Level, large: Level) -> tuple[float, float]:
    """Hartree-Fock's energy and the correlation energy in a complete basis, from two bases.

    The first converges as (X + 1) exp(-9 sqrt X) in the cardinal number X (Karton and Martin), and
    the second as 1 / X^3 (Helgaker et al.).
    """

    def limit(before: float, after: float, ratio: float) -> float:
        return after + (after - before) / (ratio - 1)

    x, y = small.cardinal, large.cardinal
    ratio = (x + 1) / (y + 1) * math.exp(9 * (y**0.5 - x**0.5))
    return (
        limit(small.hartree_fock, large.hartree_fock, ratio),
        limit(small.correlation, large.correlation, (y / x) ** 3),
    )


def limit_error(levels: Sequence[Level]) -> float:
    """A guess of how far the last two bases' limit is from the true one, in hartree."""
    limit = sum(basis_limit(*levels[-2:]))
    step = abs(limit - levels[-1].energy)
    if len(levels) == 2:
        return step
    return max(step / 4, abs(limit - sum(basis_limit(*levels[-3:-1]))) / 2)


def warnings_about(molecule: Molecule, levels: Sequence[Level]) -> list[str]:
    """Why coupled cluster may itself be wrong here."""
    from pyscf.scf import uhf

    small, orbitals = _lowest_determinant(molecule)
    spin = abs(molecule.spin) / 2
    contamination = uhf.spin_square(orbitals, small.intor("int1e_ovlp"))[0] - spin * (spin + 1)
    last, signs = levels[-1], []
    if last.t1 > (LARGEST_OPEN_SHELL_T1 if spin else LARGEST_CLOSED_SHELL_T1):
        signs.append(f"the T1 diagnostic is {last.t1:.3f}")
    if (amplitude := max(level.amplitude for level in levels)) > LARGEST_AMPLITUDE:
        signs.append(f"a double excitation has an amplitude of {amplitude:.2f}")
    if contamination > LARGEST_CONTAMINATION:
        signs.append(f"the lowest determinant's S^2 is {contamination:.2f} too high")
    found = []
    if signs and molecule.n_electrons > 2:  # for two electrons it is exact
        found.append(
            f"Coupled cluster is in doubt, as no one determinant dominates: "
            f"{', and '.join(signs)}. Its energy may lie on either side of the exact one."
        )
    if not all(level.converged for level in levels):
        found.append("Coupled cluster is in doubt: it, or its Hartree-Fock, did not converge.")
    if molecule.charge > len(molecule.symbols):
        found.append("The basis limit is in doubt: the bases were made for neutral atoms.")
    if len(levels) == 2:
        found.append("The basis limit is rough, as it comes from two bases alone.")
    return found
