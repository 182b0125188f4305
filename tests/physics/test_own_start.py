"""A user's PySCF calculation gives the wavefunction that PySCF means."""

import numpy as np
import pytest
from pyscf import fci, gto, mcscf, scf

import vmcspring
from tests.support import toy
from vmcspring.physics.mean_field.hartree_fock import HartreeFock
from vmcspring.physics.mean_field.own_start import own_determinants
from vmcspring.storage import RunFolder

pytestmark = pytest.mark.usefixtures("steps_traced_once")


def assert_proportional(start, count, exact):
    molecule = vmcspring.read_molecule(start.mol)
    coefficients, _ = own_determinants(start, molecule, start.mol.basis, count)
    evaluator = HartreeFock(molecule, start.mol.basis)
    walkers = np.random.default_rng(0).normal(size=(5, molecule.n_electrons, 3))
    ours = [np.linalg.det(evaluator.matrix(coefficients, x)).sum() for x in walkers]
    ratios = np.divide(ours, [exact(start.mol.eval_gto("GTOval", x)) for x in walkers])
    np.testing.assert_allclose(ratios, ratios[0], rtol=1e-6)


@pytest.mark.usefixtures("float64")
@pytest.mark.parametrize("method", [scf.ROHF, scf.UHF, scf.UKS])
def test_a_mean_field_is_its_determinant(method):
    mole = gto.M(atom="Be 0 0 0; H 0.4 0.5 1", basis="cc-pvdz", spin=1, verbose=0)
    field = method(mole).run()
    up, down = field.mo_coeff if np.ndim(field.mo_coeff) == 3 else [field.mo_coeff] * 2
    assert_proportional(
        field, 2, lambda x: np.linalg.det(x[:3] @ up[:, :3]) * np.linalg.det(x[3:] @ down[:, :2])
    )


@pytest.mark.usefixtures("float64")
def test_a_casscf_state_is_its_sum_of_determinants():
    mole = gto.M(atom="Be", basis="cc-pvdz", verbose=0)
    state = mcscf.CASSCF(scf.RHF(mole).run(), 4, 2).run()
    filled = [[0, 1 + each[0]] for each in fci.cistring.gen_occslst(range(4), 1)]

    def exact(functions):
        values = functions @ state.mo_coeff
        up, down = ([np.linalg.det(x[:, each]) for each in filled] for x in np.split(values, 2))
        return up @ np.where(np.abs(state.ci) > 0.04, state.ci, 0) @ down

    assert_proportional(state, 5, exact)


def test_a_run_is_fitted_to_it_and_refuses_one_that_does_not_fit(tmp_path):
    def run(start, folder="run"):
        changes = {"pretrain.start": start, "pretrain.iterations": 2, "train.iterations": 0}
        return vmcspring.run(toy(tmp_path / folder, changes), quiet=True)

    def field(atom="He", **options):
        return scf.UHF(gto.M(atom=atom, basis="sto-3g", verbose=0, **options)).run()

    run(field())
    first = next(RunFolder(tmp_path / "run").checkpoints("pretrain", pytest.fail))
    assert first.settings.pretrain.start == "UHF at -2.8078 Ha"
    expected = own_determinants(field(), vmcspring.read_molecule("He"), "def2-svp", 1)[0]
    np.testing.assert_allclose(first.arrays["carry"]["0000"], expected, atol=1e-6)
    for start, cause in [
        (field("He 0 0 1"), "another geometry"),
        (field("Li", charge=1), "charges"),
        (field(charge=1, spin=1), "electrons of either spin"),
        (scf.RHF(field().mol), "has been run"),
        ("rhf", "PySCF calculation, not 'rhf'"),
    ]:
        with pytest.raises(vmcspring.InputError, match=cause):
            run(start, "other")
