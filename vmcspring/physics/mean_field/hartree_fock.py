"""Hartree-Fock orbitals from PySCF, evaluated in JAX."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from vmcspring.physics.mean_field import scf
from vmcspring.physics.mean_field.basis import build_mole
from vmcspring.systems import Molecule

WEAKEST_BINDING = 0.05  # hartree; Hartree-Fock may leave an anion's last electron unbound
POINTS_PER_ELECTRON = 200  # at which the overlaps of a cell's orbitals are estimated


def primitives_of(mole: Any) -> tuple[np.ndarray, ...]:
    """The p primitive Cartesian Gaussians of a PySCF `Mole`.

    Returns their atoms [p], exponents [p], powers of x, y and z [p, 3], and the contraction matrix
    [p, basis].
    """
    from pyscf import gto

    rows, function = [], 0
    for shell in range(mole.nbas):
        degree, exponents = mole.bas_angular(shell), mole.bas_exp(shell)
        norms = gto.gto_norm(degree, exponents)
        if degree < 2:  # libcint normalizes the angular part of s and p functions only
            norms = norms * np.sqrt((2 * degree + 1) / (4 * np.pi))
        descending = range(degree, -1, -1)
        powers = [(x, y, degree - x - y) for x in descending for y in descending]
        for coefficients in mole.bas_ctr_coeff(shell).T * norms:
            for power in (power for power in powers if power[2] >= 0):
                target = np.arange(mole.nao) == function
                rows += [
                    (mole.bas_atom(shell), exponent, power, coefficient * target)
                    for exponent, coefficient in zip(exponents, coefficients, strict=True)
                ]
                function += 1
    return tuple(np.array(column) for column in zip(*rows, strict=True))


def gaussians(
    positions: jax.Array, centers: Any, exponents: np.ndarray, powers: np.ndarray
) -> jax.Array:
    """x^a y^b z^c exp(-exponent r^2) about centers[p, 3] at positions[n, 3], as [n, p]."""
    centers = centers.astype(positions.dtype)
    offsets = [positions[:, axis, None] - centers[:, axis] for axis in range(3)]
    values = jnp.exp(-exponents.astype(positions.dtype) * sum(offset**2 for offset in offsets))
    for offset, power in zip(offsets, powers.T, strict=True):
        for factor in range(int(power.max())):
            values *= jnp.where(power > factor, offset, 1)
    return values


def as_real_rows(coefficients: np.ndarray) -> np.ndarray:
    """Complex [basis, n] -> [2 basis, n], as a phase's state holds real numbers alone."""
    return np.vstack([coefficients.real, coefficients.imag])


class SlaterDeterminant:
    """A determinant of the `orbitals` that a subclass makes of coefficients[..., basis, n]."""

    _molecule: Molecule
    basis_size: int

    def orbitals(
        self, coefficients: jax.Array, positions: jax.Array, nuclei: Molecule
    ) -> jax.Array:
        """Every orbital at every electron, [..., electron, orbital]."""
        raise NotImplementedError

    def spin_contamination(self, coefficients: np.ndarray) -> float:
        """<S^2> - s (s + 1) = min(N_up, N_down) - sum_ij |<up_i|down_j>|^2, for s = |S_z|."""
        orthonormal = self._in_orthonormal_basis(coefficients)
        up, down = (np.linalg.qr(x)[0] for x in np.hsplit(orthonormal, [self._molecule.n_up]))
        return min(up.shape[1], down.shape[1]) - float(np.linalg.norm(up.conj().T @ down) ** 2)

    def _in_orthonormal_basis(self, coefficients: np.ndarray) -> np.ndarray:
        """The orbitals' values at random points of a cell, whose dot products give overlaps."""
        molecule = self._molecule
        assert molecule.cell is not None
        shape = POINTS_PER_ELECTRON * molecule.n_electrons, 3
        points = np.random.default_rng(0).uniform(size=shape) @ molecule.cell.vectors
        values = jax.jit(lambda c, x: self.orbitals(c, x, molecule))(coefficients, points)
        return np.asarray(values)

    def of_complex_basis(self, functions: jax.Array, coefficients: jax.Array) -> jax.Array:
        """Orbitals from complex functions[n, basis] and coefficients stored `as_real_rows`.

        If psi is real, only the real part is returned.
        """
        real, imaginary = jnp.split(coefficients, 2, axis=-2)
        values = functions @ (real + 1j * imaginary)
        return values if self._molecule.is_complex else values.real

    def matrix(
        self, coefficients: jax.Array, positions: jax.Array, nuclei: Molecule | None = None
    ) -> jax.Array:
        """The Slater matrix [electron, orbital] at positions[n, 3]; zero between unlike spins.

        The basis functions sit on `nuclei`, by default the molecule's own.
        """
        is_up = np.arange(len(positions)) < self._molecule.n_up
        values = self.orbitals(coefficients, positions, nuclei or self._molecule)
        return values * (is_up[:, None] == is_up)

    def log_abs(
        self, coefficients: jax.Array, positions: jax.Array, nuclei: Molecule | None = None
    ) -> jax.Array:
        """log|psi| of one determinant, or of the sum of a stack of determinants."""
        signs, logs = jnp.linalg.slogdet(self.matrix(coefficients, positions, nuclei))
        return jax.nn.logsumexp(logs, b=signs, return_sign=True)[0] if logs.ndim else logs


class HartreeFock(SlaterDeterminant):
    """The unrestricted Hartree-Fock determinant of a molecule in a Cartesian Gaussian basis."""

    def __init__(self, molecule: Molecule, basis: str) -> None:
        self._molecule, self._basis = molecule, basis
        self._mole = build_mole(molecule, basis)
        self.basis_size = self._mole.nao

    @functools.cached_property
    def _primitives(self) -> tuple[np.ndarray, ...]:
        return primitives_of(self._mole)

    @functools.cached_property
    def _solution(self) -> scf.Solution:
        return scf.solve(self._molecule, self._basis)

    def solve(self) -> tuple[np.ndarray, float]:
        """Return the occupied orbitals' coefficients [basis, n], spin-up first, and the energy."""
        return self._solution.coefficients.copy(), self._solution.energy

    def _in_orthonormal_basis(self, coefficients: np.ndarray) -> np.ndarray:
        weights, vectors = np.linalg.eigh(self._mole.intor("int1e_ovlp"))
        return (vectors * np.sqrt(np.maximum(weights, 0))).T @ coefficients

    def local_orbitals(self) -> np.ndarray:
        """The same determinant's coefficients [basis, n] in Boys-localized orbitals."""
        from pyscf import lo

        def localized(orbitals: np.ndarray) -> np.ndarray:
            if orbitals.shape[1] < 2:
                return orbitals
            # Boys's search would stay at a symmetric start.
            return lo.Boys(self._mole, lo.cholesky_mos(orbitals)).set(init_guess=None).kernel()

        with scf.reproducibly():
            by_spin = np.hsplit(self.solve()[0], [self._molecule.n_up])
            return np.hstack([localized(orbitals) for orbitals in by_spin])

    def report(self) -> dict[str, Any]:
        """The energy in hartree, whether it converged, and the basis, as plain data."""
        solution = self._solution
        return {"energy": solution.energy, "converged": solution.converged, "basis": self._basis}

    def decay_rates(self) -> np.ndarray:
        """sqrt(-2 epsilon) [n], per bohr: how fast an orbital of energy epsilon falls off."""
        binding = np.maximum(-self._solution.orbital_energies, WEAKEST_BINDING)
        return np.sqrt(2 * binding)

    def orbitals(
        self, coefficients: jax.Array, positions: jax.Array, nuclei: Molecule
    ) -> jax.Array:
        atoms, exponents, powers, contraction = self._primitives
        values = gaussians(positions, nuclei.positions[atoms], exponents, powers)
        return values @ (contraction.astype(positions.dtype) @ coefficients)
