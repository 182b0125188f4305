"""Orbitals to excite electrons among: those of the ion that an excited electron leaves behind.

The molecule's own empty orbitals feel one electron too many, and so are mostly unbound.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from vmcspring.mean_field.basis import build_mole
from vmcspring.systems import Molecule

EXPONENT_RATIO = 2.7
# The smallest exponent and the highest angular momentum that are added. An atom's reach hydrogen's
# third shell. In a molecule, neighbours' functions add up to the higher angular momenta.
FOR_ATOMS, FOR_MOLECULES = (0.004, 2), (0.012, 1)
FIRST_EXPONENT = 1.0  # above the first one added, where the basis has none of that momentum
DEPENDENT = 1e-6  # an eigenvalue of the overlap matrix below which a function is redundant
SAME_SHELL = 2e-3  # hartree
MOST_CYCLES, MIXING, CONVERGED = 60, 0.5, 1e-6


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
    kept = weights > DEPENDENT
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
