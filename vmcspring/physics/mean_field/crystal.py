"""A solid's lowest Hartree-Fock determinant, in Bloch sums at its supercell's k-points."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg

from vmcspring.errors import InputError
from vmcspring.models.space.periodic import Periodic
from vmcspring.physics.mean_field import scf
from vmcspring.physics.mean_field.basis import build_mole
from vmcspring.physics.mean_field.hartree_fock import (
    SlaterDeterminant,
    as_real_rows,
    gaussians,
    primitives_of,
)
from vmcspring.physics.mean_field.supercell import Supercell, k_points
from vmcspring.systems import Molecule
from vmcspring.systems.lattice import Lattice, integer_box

# Gaussians wider than an atom's share of the volume would be linearly dependent on their images.
WIDEST = 1.2  # exponent times (volume per atom)^(2/3)
NEGLIGIBLE = 14.0  # exponent times squared distance
TAIL_RATE = 0.8  # per bohr; a crystal's levels have no vacuum to be measured from
POINTS_PER_ELECTRON = 60
PRECISION = 1e-5  # of PySCF's lattice sums; its own 1e-8 takes three times as long
PLANE_WAVES = 5000  # for the long range of the Coulomb integrals, over all k-points
USUAL_CUTOFF = 20  # hartree; PySCF takes plane waves up to about this by itself


class Bands(NamedTuple):
    """The occupied orbitals, spin-up first."""

    coefficients: np.ndarray  # [k-points * Cartesian functions, n]
    energy: float  # hartree, of the simulation cell
    converged: bool


def given_cell(molecule: Molecule, basis: str) -> Any:
    """PySCF's cell, before it was repeated."""
    from pyscf.pbc import gto  # slow to import

    assert molecule.cell is not None
    whole = build_mole(molecule, basis)
    # PySCF's sums fall short for atoms that lie far outside, and want right-handed vectors.
    # They are slow for skewed ones. The shortest serve if the k-points are a grid in those too.
    vectors = molecule.cell.given_vectors
    vectors = Lattice(vectors).basis if len(set(molecule.cell.supercell)) == 1 else vectors
    vectors = vectors * np.sign(np.linalg.det(vectors))
    places = Lattice(vectors).shortest(molecule.positions[: whole.natm // molecule.cell.copies])
    atoms = list(zip(molecule.symbols, places, strict=False))
    cell = gto.Cell(atom=atoms, a=vectors, unit="bohr", precision=PRECISION, verbose=0)
    cell.basis, cell.ecp = whole._basis, whole._ecp
    cell.spin = int(molecule.charges[: len(atoms)].sum()) % 2  # the filling is set later
    cell.exp_to_discard = WIDEST / (molecule.cell.lattice.volume / whole.natm) ** (2 / 3)
    with scf.reproducibly():
        cell.build()
    if cell.nao * molecule.cell.copies < max(molecule.n_up, molecule.n_down):
        raise InputError(
            f"pretrain.basis: {basis!r} has too few functions that are narrow enough for so small "
            "a cell. Check system.cell and its unit, or choose a larger basis."
        )
    return cell


def _solved_on_k_points(molecule: Molecule, basis: str) -> Any:
    """PySCF's KUHF, in which every copy of the given cell has the same density."""
    from pyscf.pbc.scf import KUHF
    from pyscf.scf.addons import remove_linear_dep_

    assert molecule.cell is not None
    counts = molecule.n_up, molecule.n_down

    def filling(levels: Any, _: Any = None) -> np.ndarray:
        """PySCF's own would fill all of a degenerate shell."""
        ranks = np.reshape(levels, (2, -1)).round(6).argsort(kind="stable").argsort()
        return (ranks < np.c_[counts,]).reshape(np.shape(levels)).astype(float)

    field = KUHF(given_cell(molecule, basis), k_points(molecule.cell), exxdiv="ewald").density_fit()
    # In a small cell, plane waves are cheap, and the rest is a sum over very many images.
    cutoff = (np.pi**3 * PLANE_WAVES / molecule.cell.lattice.volume) ** (2 / 3) / 2
    if cutoff > USUAL_CUTOFF:
        field.with_df.mesh = field.cell.cutoff_to_mesh(cutoff)
    core = field.get_hcore()  # PySCF would integrate the pseudopotentials anew for each use
    field.chkfile, field.nelec, field.get_occ = None, counts, filling
    field.get_hcore = lambda *_: core
    return remove_linear_dep_(field).run(conv_tol=1e-6)


@functools.lru_cache(maxsize=8)
def solve(molecule: Molecule, basis: str) -> Bands:
    """Unrestricted, and free to break the symmetries of spin and of translation by the given cell.

    Where psi is real, so is the determinant, even if it fills only a part of a degenerate shell.
    """
    assert molecule.cell is not None
    with scf.reproducibly():
        symmetric = _solved_on_k_points(molecule, basis)
        supercell = Supercell(molecule.cell, symmetric)
        start = supercell.unsolved().run(supercell.density_of(symmetric.make_rdm1()))
        field = scf.descend(start)
    occupied = np.hstack([x[:, n > 0] for x, n in zip(field.mo_coeff, field.mo_occ, strict=True)])
    to_cartesian = np.kron(np.eye(molecule.cell.copies), symmetric.cell.cart2sph_coeff())
    energy = float(field.e_tot)
    converged = bool(field.converged and np.isfinite(energy))
    return Bands(to_cartesian @ supercell.to_bloch @ occupied, energy, converged)


class Crystal(SlaterDeterminant):
    """Its basis functions are the Bloch sums sum_T exp(i k . T) g(r - T) of Gaussians."""

    def __init__(self, molecule: Molecule, basis: str) -> None:
        assert molecule.cell is not None
        self._molecule, self._basis = molecule, basis
        self._cell = given_cell(molecule, basis)
        self._space, self._points = Periodic(molecule.cell.given_vectors), k_points(molecule.cell)
        self.basis_size = 2 * len(self._points) * self._cell.nao_nr(cart=True)

    @functools.cached_property
    def _images(self) -> tuple[np.ndarray, ...]:
        """Atoms, exponents, powers, translations and contraction, of all that reach the cell."""
        cartesian, lattice = self._cell.copy(), self._space.lattice
        cartesian.cart = True
        atoms, exponents, powers, contraction = primitives_of(cartesian)
        farthest = np.linalg.norm(
            lattice.shortest(integer_box(6) / 12 @ lattice.basis), axis=1
        ).max()
        radii = np.sqrt(NEGLIGIBLE / exponents) + 1.1 * farthest  # the grid may miss a corner
        centers = self._molecule.positions[atoms]
        steps = [
            lattice.within(r, center) - center for r, center in zip(radii, centers, strict=True)
        ]
        rows, translations = (
            np.repeat(np.arange(len(atoms)), list(map(len, steps))),
            np.vstack(steps),
        )
        homeward = (self._cell.atom_coords()[atoms] - centers)[rows]
        phases = np.exp(1j * (translations - homeward) @ self._points.T)
        summed = (phases[:, :, None] * contraction[rows, None]).reshape(len(rows), -1)
        return atoms[rows], exponents[rows], powers[rows], translations, summed

    def _functions(self, positions: jax.Array, nuclei: Molecule) -> jax.Array:
        atoms, exponents, powers, translations, summed = self._images
        dtype, inside = positions.dtype, self._space.displacement(positions)
        centers = (nuclei.positions[atoms] + translations).astype(dtype)
        values = gaussians(inside, centers, exponents, powers)
        sums = values @ summed.real.astype(dtype) + 1j * (values @ summed.imag.astype(dtype))
        phases = jnp.exp(1j * ((positions - inside) @ self._points.T.astype(dtype)))
        return sums * jnp.repeat(phases, sums.shape[1] // len(self._points), axis=1)

    def orbitals(
        self, coefficients: jax.Array, positions: jax.Array, nuclei: Molecule
    ) -> jax.Array:
        values = self.of_complex_basis(self._functions(positions, nuclei), coefficients)
        return values / len(self._points) ** 0.5

    def solve(self) -> tuple[np.ndarray, float]:
        """Each orbital is the projection of a point, so it is local, and real if psi can be.

        Pivoting chooses the points (Damle, Lin and Ying 2015).
        """
        bands, molecule = solve(self._molecule, self._basis), self._molecule
        assert molecule.cell is not None
        count = POINTS_PER_ELECTRON * molecule.n_electrons
        points = np.random.default_rng(0).uniform(size=(count, 3)) @ molecule.cell.vectors
        points = np.vstack([molecule.positions, points])
        functions = np.asarray(jax.jit(lambda x: self._functions(x, molecule))(points))
        turned = [
            block @ scipy.linalg.qr((functions @ block).conj().T, pivoting=True)[0]
            for block in np.hsplit(bands.coefficients, [molecule.n_up])
            if block.size
        ]
        return as_real_rows(np.hstack(turned)), bands.energy

    def local_orbitals(self) -> np.ndarray:
        return self.solve()[0]

    def report(self) -> dict[str, Any]:
        bands = solve(self._molecule, self._basis)
        return {"energy": bands.energy, "converged": bands.converged, "basis": self._basis}

    def decay_rates(self) -> np.ndarray:
        return np.full(self._molecule.n_electrons, TAIL_RATE)
