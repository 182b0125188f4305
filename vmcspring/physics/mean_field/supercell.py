"""A supercell's Hartree-Fock equations, free of the symmetry of the cell that it repeats.

PySCF's solver on k-points gives every copy of the cell the same density, so it cannot find an
antiferromagnet whose period is longer than the cell. Here its integrals act on any density matrix
of the supercell, and the supercell is posed to PySCF's molecular solver.
"""

import itertools
from typing import Any

import numpy as np
import scipy.linalg

from vmcspring.systems import Cell

LEAST_OVERLAP = 1e-8  # an eigenvalue of the overlap matrix below this is a linear dependence


def copy_indices(cell: Cell) -> np.ndarray:
    """Integer triples [copies, 3] that number the given cell's copies, and its k-points."""
    return np.array(list(itertools.product(*map(range, cell.supercell))))


def k_points(cell: Cell) -> np.ndarray:
    """The given cell's k-points [copies, 3] whose Bloch functions have the supercell's twist."""
    return copy_indices(cell) @ cell.reciprocal_vectors + cell.wavevector


class Supercell:
    """The Hamiltonian in orthonormal functions, which are real if the twist allows a real psi.

    `on_k_points` is PySCF's density-fitted KUHF on `k_points(cell)`. With N = copies * functions
    per copy, `to_bloch` [N, functions] expands the orthonormal functions in PySCF's Bloch sums.
    """

    def __init__(self, cell: Cell, on_k_points: Any) -> None:
        from pyscf.pbc import tools  # slow to import

        self._is_real, self._counts = cell.is_real, on_k_points.nelec
        given, points, indices = on_k_points.cell, k_points(cell), copy_indices(cell)
        self._overlap = scipy.linalg.block_diag(*on_k_points.get_ovlp())
        # A Fourier sum over k turns the Bloch sums into functions that each sit on one copy.
        phases = np.exp(-1j * points @ (indices @ cell.given_vectors).T) / cell.copies**0.5
        on_copies = np.kron(phases, np.eye(given.nao))
        weights, vectors = np.linalg.eigh(self._in_functions(self._overlap, on_copies))
        is_kept = weights > LEAST_OVERLAP
        self.to_bloch = on_copies @ vectors[:, is_kept] / weights[is_kept] ** 0.5

        core = scipy.linalg.block_diag(*on_k_points.get_hcore())
        self._core = self._in_functions(core, self.to_bloch)
        self._nuclear_energy = cell.copies * on_k_points.energy_nuc()
        self._madelung = tools.madelung(given, points)
        # Row q has the number of the k-point k + q, for each k.
        self._shifted = np.ravel_multi_index((indices[:, None] + indices).T, cell.supercell, "wrap")
        self._factors = [
            np.array(
                [
                    _fitted_pairs(on_k_points, pair)
                    for pair in zip(points, points[shifted], strict=True)
                ]
            )
            / cell.copies**0.5
            for shifted in self._shifted
        ]

    def _in_functions(self, matrix: np.ndarray, functions: np.ndarray) -> np.ndarray:
        """An operator's matrix [..., N, N] between Bloch sums, as one between `functions`."""
        transformed = functions.conj().T @ matrix @ functions
        return np.ascontiguousarray(transformed.real) if self._is_real else transformed

    def density_of(self, by_k_point: np.ndarray) -> np.ndarray:
        """KUHF's density matrices [2, copies, functions, functions] as the supercell's."""
        bloch = np.array([scipy.linalg.block_diag(*blocks) for blocks in by_k_point])
        return self._in_functions(bloch, self._overlap @ self.to_bloch)

    def coulomb_and_exchange(self, density: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """J and K of one spin's density matrix D.

        With L_P the fitted pair densities that carry one momentum q, each q adds
        sum_P L_P tr(L_P^H D) to J, and sum_P L_P D L_P^H to K. As in Ewald's sum, the divergence
        of the exchange at q = 0 is replaced by the Madelung constant times D.
        """
        copies, size, _, _ = self._factors[0].shape
        own = np.arange(copies)
        bloch = (self.to_bloch @ density @ self.to_bloch.conj().T).reshape(
            copies, size, copies, size
        )
        coulomb, exchange = np.zeros((2, *bloch.shape), complex)
        for shifted, factors in zip(self._shifted, self._factors, strict=True):
            conjugates = factors.conj()
            fitted_density = np.einsum("kmPn,kmn->P", conjugates, bloch[own, :, shifted])
            coulomb[own, :, shifted] = np.einsum("kmPn,P->kmn", factors, fitted_density)
            for k, row in enumerate(bloch[shifted][:, :, shifted]):
                half = (factors[k].reshape(-1, size) @ row.swapaxes(0, 1)).reshape(copies, size, -1)
                exchange[k] += (half @ conjugates.reshape(half.shape).mT).swapaxes(0, 1)
        coulomb, exchange = (
            self._in_functions(matrix.reshape(copies * size, -1), self.to_bloch)
            for matrix in (coulomb, exchange)
        )
        return coulomb, exchange + self._madelung * density

    def unsolved(self) -> Any:
        """PySCF's molecular UHF, with this Hamiltonian in place of a molecule's."""
        from pyscf import gto, scf

        def get_jk(_: Any, densities: np.ndarray, *args: Any, **options: Any) -> np.ndarray:
            return np.array([self.coulomb_and_exchange(each) for each in densities]).swapaxes(0, 1)

        mole = gto.M(verbose=0)
        mole.nelec, mole.incore_anyway = self._counts, True
        field = scf.uhf.UHF(mole)
        field.chkfile, field.direct_scf, field.get_jk = None, False, get_jk
        field.get_hcore = lambda *_: self._core
        field.get_ovlp = lambda *_: np.eye(len(self._core))
        field.energy_nuc = lambda: self._nuclear_energy
        return field


def _fitted_pairs(on_k_points: Any, pair: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    """L [functions, auxiliary, functions] at two k-points: (mn|ls) = sum_P L_mPn conj(L_sPl)."""
    blocks = on_k_points.with_df.sr_loop(np.array(pair), compact=False)
    factors = np.vstack([real + 1j * imaginary for real, imaginary, _ in blocks])
    return factors.reshape(len(factors), on_k_points.cell.nao, -1).swapaxes(0, 1)
