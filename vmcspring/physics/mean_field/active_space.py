"""Active orbitals for excited states: those of the ion with one electron less.

The molecule's own virtual orbitals feel one electron too many, and so are mostly unbound.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from vmcspring.physics.mean_field.basis import build_mole
from vmcspring.systems import Molecule

EXPONENT_RATIO = 2.7  # between successive exponents of the added diffuse functions
# The smallest exponent (per bohr^2) and the highest angular momentum of the added functions.
FOR_ATOMS = (0.004, 2)  # enough for hydrogen's third shell
FOR_MOLECULES = (0.012, 1)  # neighbours' functions add up to the higher angular momenta
FIRST_EXPONENT = 1.0  # per bohr^2; the series starts below this if the basis lacks that momentum
LINEAR_DEPENDENCE = 1e-6  # overlap eigenvalues below this mark redundant functions
SAME_SHELL = 2e-3  # hartree; orbitals this close in energy are occupied equally
MOST_CYCLES = 60  # of the self-consistent field
MIXING = 0.5  # the share of the new density matrix in each cycle, which damps oscillations
CONVERGED = 1e-6  # electrons; the largest change of the density matrix at convergence


class Orbitals(NamedTuple):
    coefficients: np.ndarray  # [basis, orbitals], lowest first
    energies: np.ndarray  # [orbitals], hartree
    one_electron: np.ndarray  # [basis, basis]: the Hamiltonian without the electrons' repulsion


def diffuse_mole(molecule: Molecule, basis: str) -> Any:
    """PySCF's molecule, with each series of exponents continued to those of Rydberg states."""
    mole = build_mole(molecule, basis)
    smallest, highest = FOR_ATOMS if len(molecule.symbols) == 1 else FOR_MOLECULES
    extended = {}
    for symbol, shells in mole._basis.items():
        extended[symbol] = list(shells)
        own = mole.atom_shell_ids(molecule.symbols.index(symbol))
        for momentum in range(highest + 1):
            present = [mole.bas_exp(s).min() for s in own if mole.bas_angular(s) == momentum]
            exponent = min(present, default=FIRST_EXPONENT)
            while (exponent := exponent / EXPONENT_RATIO) > smallest:
                extended[symbol].append([momentum, [exponent, 1.0]])
    return mole.build(basis=extended)


def ion_orbitals(mole: Any, field: tuple[float, ...] | None = None) -> Orbitals:
    """Spin-averaged Hartree-Fock with one electron fewer, in a uniform electric `field`.

    It need not converge, since configuration interaction works in any orthonormal orbitals.
    """
    from pyscf import scf

    solver = scf.hf.RHF(mole)
    one_electron = solver.get_hcore()
    overlap = solver.get_ovlp()
    scale = np.diag(overlap) ** -0.5
    weights, vectors = scipy.linalg.eigh(overlap * np.outer(scale, scale))
    kept = weights > LINEAR_DEPENDENCE
    orthonormal = scale[:, None] * vectors[:, kept] / weights[kept] ** 0.5

    electrons = mole.nelectron - 1
    try:
        density = solver.get_init_guess(key="minao")
    except (RuntimeError, IndexError, ValueError):  # it knows only the usual sizes of a core
        density = orthonormal @ orthonormal.T
    density = density * electrons / np.vdot(density, overlap)
    for _ in range(MOST_CYCLES):
        fock = one_electron + solver.get_veff(mole, density)
        energies, vectors = scipy.linalg.eigh(orthonormal.T @ fock @ orthonormal)
        coefficients = orthonormal @ vectors
        change = coefficients * _occupations(energies, electrons) @ coefficients.T - density
        density = density + MIXING * change
        if np.abs(coefficients.T @ overlap @ change @ overlap @ coefficients).max() < CONVERGED:
            break
    if field:  # only now, or the field would pull electrons into the most diffuse functions
        one_electron = one_electron + np.tensordot(field, mole.intor("int1e_r"), 1)
    return Orbitals(coefficients, energies, one_electron)


def _occupations(energies: np.ndarray, electrons: int) -> np.ndarray:
    """Fill from the bottom, and the last shell evenly, which keeps its symmetry."""
    filled = np.clip(electrons - 2.0 * np.arange(len(energies)), 0, 2)
    shell = np.abs(energies - energies[max(electrons - 1, 0) // 2]) < SAME_SHELL
    return np.where(shell, filled[shell].mean(), filled)
