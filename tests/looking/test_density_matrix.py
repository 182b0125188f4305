"""The estimator against closed forms, PySCF's determinants and its full CI."""

import types

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from pyscf import fci, gto, scf

import vmcspring
from tests.ecp.test_determinants import bare_determinant
from vmcspring.analysis import density_of
from vmcspring.config.components import build_observables
from vmcspring.config.loading import override
from vmcspring.config.resolve import resolve
from vmcspring.errors import InputError
from vmcspring.phases.verdict.density import basis_too_small
from vmcspring.physics.mean_field.basis import build_mole, default_basis
from vmcspring.physics.mean_field.density_basis import density_mole
from vmcspring.physics.mean_field.hartree_fock import HartreeFock
from vmcspring.physics.observables import DensityMatrix, Means
from vmcspring.physics.observables.density_matrix import natural_orbitals
from vmcspring.physics.observables.gaussians import Basis
from vmcspring.systems import read_molecule
from vmcspring.workflow.states.excited import excited_settings


def test_the_functions_are_pyscfs_also_on_moved_nuclei():
    molecule = read_molecule("H2O", ecp="O:ccecp")
    mole = density_mole(molecule, "H:cc-pvdz,O:ccecp-cc-pvtz+diffuse")
    points, shift = np.random.default_rng(0).normal(size=(9, 3)), np.array([0.3, 0, 1])
    found = jax.jit(Basis(mole))(molecule.positions + shift, points + shift)
    np.testing.assert_allclose(found, mole.eval_gto("GTOval", points), atol=1e-5)


def test_a_determinant_with_a_node_fills_two_orbitals():
    """psi = (z1 - z2) exp(-r1^2 - r2^2) has an s and a p orbital, and can be sampled exactly."""

    def value(x):
        return (x[0, 2] - x[1, 2]) * jnp.exp(-jnp.sum(x**2))

    psi = types.SimpleNamespace(
        cache=lambda x: x, moved=lambda x, i, to: (value(x.at[i].set(to)) / value(x), None)
    )
    rng, count = np.random.default_rng(0), 64 * 100
    middle, apart = rng.normal(size=(2, count, 3)) / 2
    apart[:, 2] = rng.choice([-0.5, 0.5], count) * np.sqrt(rng.chisquare(3, count))
    positions = np.stack([middle + apart, middle - apart], axis=1) / 2**0.5
    molecule = read_molecule("He", spin=2)
    observable = DensityMatrix(molecule, "def2-tzvp")  # its p function has the exponent 1

    def measure(x, key):
        sample = types.SimpleNamespace(psi=psi, positions=x, nuclei=molecule, key=key)
        return observable.measure(sample)

    values = jax.jit(jax.vmap(measure))(positions, jax.random.split(jax.random.key(0), count))
    by_walker = {k: np.reshape(x, (64, -1, *x.shape[1:])).mean(axis=1) for k, x in values.items()}
    summary = observable.summarize(Means(by_walker, np.full(64, 100)))

    own = gto.M(atom="He", basis={"He": [[0, [1.0, 1.0]], [1, [1.0, 1.0]]]})
    overlaps = gto.intor_cross("int1e_ovlp", observable.mole, own)[:, [0, 3]]
    orbitals = np.linalg.solve(observable.mole.intor("int1e_ovlp"), overlaps)
    matrix, occupations = summary["density_matrix"], summary["natural_occupations"]
    assert np.all(np.abs(matrix["value"][0] - orbitals @ orbitals.T) < 4.5 * matrix["error"][0])
    assert not matrix["value"][1].any() and max(occupations["error"]) < 0.02
    held = sorted(np.sum(orbitals * overlaps, axis=0), reverse=True)
    np.testing.assert_allclose(occupations["value"], [*held, 0, 0, 0, 0], atol=0.04)
    share = summary["basis_share"]
    assert share["value"] == pytest.approx(sum(held) / 2, abs=4 * share["error"])


def test_noise_makes_up_no_occupations_and_splits_no_equal_ones():
    rng, exact = np.random.default_rng(0), np.array([1.8, 0.06, 0.06, 0.06] + [0] * 20)
    misses, plain = [], []
    for _ in range(100):  # the misses have long tails, so that a few say little of their size
        noise = 0.008 * rng.normal(size=(64, 24, 24))
        matrices = np.diag(exact) + noise + noise.swapaxes(1, 2)
        found, _ = natural_orbitals(matrices, Means({}, np.ones(64)))
        misses.append((found["value"] - exact) / found["error"])
        plain.append((np.linalg.eigvalsh(matrices.mean(axis=0))[::-1] - exact) / found["error"])
    worst, worst_plain = (np.sqrt(np.square(z).mean(axis=0)).max() for z in (misses, plain))
    assert worst < 2 and worst_plain > 4  # in error bars


def settings_of(changes):
    return resolve(override({}, {"inference.density_matrix": True} | changes))[0]


def test_loose_electrons_get_diffuse_functions():
    helium = settings_of({"system.molecule": "He", "states.count": 2})
    cases = (
        helium,
        excited_settings(helium, 1, "a", None, None),
        settings_of({"system.molecule": "H-"}),
    )
    bases = [build_observables(settings)["density_matrix"].basis for settings in cases]
    assert bases == ["def2-tzvp", "def2-tzvp+diffuse", "def2-tzvp+diffuse"]


@pytest.mark.parametrize(("basis", "cause"), [("x", "no basis"), ("ccecp-cc-pvdz", "core")])
def test_an_unfit_basis_is_refused_by_its_key(basis, cause):
    with pytest.raises(InputError, match=f"inference.density_basis: .*{cause}") as caught:
        settings_of({"system.molecule": "C", "inference.density_basis": basis})
    assert "pretrain" not in str(caught.value)


@pytest.mark.parametrize(("share", "error", "warns"), [(0.9, 0.01, True), (0.97, 0.01, False)])
def test_a_basis_that_loses_electrons_draws_a_warning(share, error, warns):
    observables = {"basis_share": {"value": share, "error": error, "basis": "sto-3g"}}
    assert bool(basis_too_small(types.SimpleNamespace(observables=observables))) == warns


def measured(workdir, changes):
    changes |= {"workdir": workdir, "inference.density_matrix": True}
    return vmcspring.run(override({}, changes), quiet=True)


@pytest.mark.slow
@pytest.mark.parametrize(("source", "ecp"), [("Li", None), ("H2O", "ccecp")])
def test_a_bare_determinant_has_pyscfs_density_matrix(source, ecp, tmp_path):
    molecule = read_molecule(source, ecp=ecp)
    basis = default_basis(molecule)
    mean_field = HartreeFock(molecule, basis)
    vmcspring.register_model(f"bare_{source}")(bare_determinant(mean_field))
    changes = {"system.molecule": molecule, "model.name": f"bare_{source}"}
    changes |= {"preliminary.iterations": 0, "train.iterations": 0, "inference.iterations": 300}
    result = measured(tmp_path, changes)

    mole, matrix = density_of(result).mole, result.arrays("density_matrix")
    cartesian = mole.copy().build(cart=True)
    overlaps = gto.intor_cross("int1e_ovlp", cartesian, build_mole(molecule, basis))
    overlaps = cartesian.cart2sph_coeff().T @ overlaps @ mean_field.solve()[0]
    orbitals = np.linalg.solve(mole.intor("int1e_ovlp"), overlaps)
    exact = np.array([each @ each.T for each in np.split(orbitals, [molecule.n_up], axis=1)])
    misses = (matrix["value"] - exact) / matrix["error"]
    print(f"{source}: rms {np.sqrt(np.mean(misses**2)):.2f} error bars")
    assert np.sqrt(np.mean(misses**2)) < 1.3 and np.abs(misses).max() < 5
    for spin, count in {"up": molecule.n_up, "down": molecule.n_down}.items():
        found = result.arrays(f"natural_occupations_{spin}")["value"]
        print(spin, np.abs(found - (np.arange(len(found)) < count)).max())
        np.testing.assert_allclose(found, np.arange(len(found)) < count, atol=0.015)


@pytest.mark.slow
@pytest.mark.parametrize("atoms", ["H 0 0 0; H 0 0 4", "Be 0 0 0"])
def test_occupations_are_full_cis(atoms, tmp_path):
    mole = gto.M(atom=atoms, unit="bohr", basis="cc-pvtz", verbose=0)
    solver = fci.FCI(scf.RHF(mole).run())
    exact = np.linalg.eigvalsh(solver.make_rdm1(solver.kernel()[1], mole.nao, mole.nelec))[::-1]
    result = measured(tmp_path, {"system.molecule": atoms, "system.unit": "bohr"})
    found = result.observables["natural_occupations"]["value"]
    np.testing.assert_allclose(found[:10], exact[:10], atol=0.01)


@pytest.mark.slow
def test_an_excited_state_has_its_own_orbitals(tmp_path):
    """Helium's 1s2s has one electron in each of two orbitals, as a singlet and as a triplet."""
    result = measured(tmp_path, {"system.molecule": "He", "states.count": 2, "effort": 0.3})
    ground, excited = (result.arrays("natural_occupations", state)["value"] for state in (0, 1))
    print(ground[:3], excited[:3], result.arrays("basis_share", 1))
    assert ground[0] == pytest.approx(1.984, abs=0.015)
    np.testing.assert_allclose(excited[:3], [1, 1, 0], atol=0.05)
    assert "basis_too_small" not in [warning["code"] for warning in result.warnings]
