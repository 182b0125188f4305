import jax
import numpy as np
import pytest
from pyscf import gto, lib, scf

from vmcspring.errors import InputError
from vmcspring.physics.mean_field import scf as mean_field
from vmcspring.physics.mean_field.basis import build_mole, default_basis
from vmcspring.physics.mean_field.hartree_fock import HartreeFock
from vmcspring.physics.mean_field.scf import lower_spin
from vmcspring.systems import read_molecule

BASIS = "def2-svp"
STRETCHED_H2, STRETCHED_LIH = "H 0 0 0; H 0 0 2.5", "Li 0 0 0; H 0 0 10"
STRETCHED_N2 = "N 0 0 0; N 0 0 2.116709"  # 4 bohr


def atom_energy(symbol):
    return scf.UHF(gto.M(atom=symbol, basis=BASIS, spin=1, cart=True, verbose=0)).kernel()


@pytest.mark.parametrize(
    ("geometry", "atoms"), [(STRETCHED_LIH, ["Li", "H"]), ("H 0 0 0; H 0 0 8", ["H", "H"])]
)
def test_a_broken_bond_has_the_energy_of_its_atoms(geometry, atoms):
    energy = pytest.approx(sum(map(atom_energy, atoms)), abs=1e-5)
    report = HartreeFock(read_molecule(geometry), BASIS).report()
    assert report == {"energy": energy, "converged": True, "basis": BASIS}


@pytest.mark.parametrize(
    ("geometry", "lowest"),
    [(STRETCHED_N2, -108.666), ("C 0 0 0; C 0 0 1.2425", -75.446), (STRETCHED_H2, -0.999)],
)
def test_a_saddle_is_left_for_the_minimum_and_the_orbitals_are_those_of_it(geometry, lowest):
    molecule = read_molecule(geometry, spin=0)
    target = HartreeFock(molecule, BASIS)
    coefficients, energy = target.solve()
    assert energy == pytest.approx(lowest, abs=1e-3)

    field = scf.UHF(build_mole(molecule, BASIS))
    blocks = np.split(coefficients, [molecule.n_up], axis=1)
    densities = np.array([block @ block.T for block in blocks])
    assert field.energy_tot(densities) == pytest.approx(energy, abs=1e-8)
    focks = field.get_fock(dm=densities)
    levels = np.concatenate([np.diag(c.T @ f @ c) for c, f in zip(blocks, focks, strict=True)])
    np.testing.assert_allclose(target.decay_rates(), np.sqrt(-2 * levels), atol=1e-4)


@pytest.mark.parametrize("name", ["H", "He", "LiH", "C"])
def test_a_stable_solution_is_pyscfs_plain_one(name):
    molecule = read_molecule(name)
    with lib.with_omp_threads(1):
        plain = scf.UHF(build_mole(molecule, BASIS)).run()
    expected = np.hstack([c[:, n > 0] for c, n in zip(plain.mo_coeff, plain.mo_occ, strict=True)])
    np.testing.assert_allclose(HartreeFock(molecule, BASIS).solve()[0], expected, atol=1e-10)


@pytest.fixture
def uncached(monkeypatch):
    for name in ("solve", "_searched"):
        monkeypatch.setattr(mean_field, name, getattr(mean_field, name).__wrapped__)


@pytest.mark.usefixtures("uncached")
def test_broken_symmetry_comes_out_the_same_every_time():
    molecule = read_molecule("Be")  # any direction of the spin polarization is as good
    first, second = (mean_field.solve(molecule, BASIS) for _ in range(2))
    np.testing.assert_array_equal(first.coefficients, second.coefficients)


@pytest.mark.usefixtures("uncached")
def test_a_failure_to_converge_is_reported_and_suggests_no_spin(monkeypatch):
    monkeypatch.setattr(scf.hf.SCF, "max_cycle", 1)
    monkeypatch.setattr(mean_field, "MOST_DESCENTS", 0)
    molecule = read_molecule("N 0 0 0; H 0 0 1.036", spin=0)
    assert not HartreeFock(molecule, BASIS).report()["converged"]
    assert lower_spin(molecule, BASIS) is None


@pytest.mark.parametrize(
    ("geometry", "spin", "lower"),
    [
        ("O 0 0 0; O 0 0 1.2075", 0, 2),
        ("C 0 0 0; H 0 0.989 0.43; H 0 -0.989 0.43", 0, 2),
        ("N 0 0 0; H 0 0 1.036", 0, 2),
        ("B 0 0 0; B 0 0 1.59", 0, 2),
        ("He", -2, 0),
        ("H", 1, None),
        ("H2O", 0, None),
        ("LiH", 0, None),
        (STRETCHED_H2, 0, None),
        (STRETCHED_LIH, 0, None),
        (STRETCHED_N2, 0, None),
    ],
)
def test_a_lower_spin_is_named_where_experiment_has_one(geometry, spin, lower):
    found = lower_spin(read_molecule(geometry, spin=spin), BASIS)
    assert (found and found.spin) == lower


def test_a_full_basis_leaves_no_spin_to_flip():
    assert lower_spin(read_molecule("He"), "sto-3g") is None


def test_heavy_elements_get_a_basis_for_all_their_electrons():
    molecule = read_molecule("H 0 0 0; I 0 0 1.609")
    target = HartreeFock(molecule, default_basis(molecule))
    coefficients, energy = target.solve()
    assert energy == pytest.approx(-6917.98 - 0.6, abs=1)  # iodine at the basis limit, H and a bond
    positions = np.random.default_rng(0).normal(size=(54, 3))
    values = build_mole(molecule, default_basis(molecule)).eval_gto("GTOval_cart", positions)
    with jax.enable_x64(True):
        matrix = jax.jit(target.matrix)(coefficients, positions)
    np.testing.assert_allclose(matrix[:27, :27], (values @ coefficients)[:27, :27], atol=1e-10)


@pytest.mark.parametrize("symbol", ["Li", "Kr", "Rb", "Xe", "Cs", "Ce", "Au", "U"])
def test_the_default_basis_is_accepted(symbol):
    molecule = read_molecule(f"{symbol} 0 0 0; {symbol} 0 0 3", spin=0)
    assert (default_basis(molecule) == BASIS) == (symbol in ("Li", "Kr"))
    build_mole(molecule, default_basis(molecule))


@pytest.mark.parametrize(
    ("geometry", "basis", "cause"),
    [
        ("H 0 0 0; I 0 0 1.6", BASIS, "core electrons of I.*H:def2-svp,I:dzvp"),
        ("H 0 0 0; Cl 0 0 1.3", "lanl2dz", "core electrons of Cl"),
        ("C", "ccecp-cc-pvtz", "valence basis"),
        ("LiH", "H:6-31g(d,p)", "names no basis for Li"),
        ("LiH", "H:6-31g(d,p),Li:nonsense", "PySCF has no basis"),
    ],
)
def test_an_unfit_basis_is_refused_with_the_cause(geometry, basis, cause):
    with pytest.raises(InputError, match=cause):
        HartreeFock(read_molecule(geometry), basis)


@pytest.mark.usefixtures("uncached")
def test_a_large_basis_is_searched_without_its_polarization_and_ends_alike(monkeypatch):
    def energy(largest):
        monkeypatch.setattr(mean_field, "LARGEST_SEARCHED", largest)
        return mean_field.solve(read_molecule("N 0 0 0; N 0 0 4", unit="bohr"), "def2-svp").energy

    assert energy(10) == pytest.approx(energy(100), abs=1e-6)
