"""Whole runs of the molecular network."""

import shutil

import jax
import numpy as np
import pytest

import vmcspring
from tests.support import assert_variational, record_of, tiny
from vmcspring.config.loading import override
from vmcspring.parallel.layout import Layout
from vmcspring.phases.compilation.shared_steps import SharedSteps
from vmcspring.physics.sampling import Chain
from vmcspring.storage import RunFolder

pytestmark = pytest.mark.slow
H2 = -1.174475714  # at 1.4 bohr
BH3 = {
    "system.molecule": "B 0 0 0; H 1.19 0 0; H -0.6 1.03 0; H -0.6 -1.03 0",
    "system.ecp": "ccecp",
    "model.determinants": 2,
    "pretrain.iterations": 2,
    "train.walkers": 64,
    "train.burn_in": 30,
    "model.name": "orbitalnet",
    "inference.walkers": 64,
    "inference.iterations": 60,
}
BH = {key: value for key, value in BH3.items() if key != "system.ecp"}
BH["system.molecule"] = "B 0 0 0; H 1.23 0 0"
EACH_CORE = pytest.mark.parametrize("system", [BH3, BH], ids=["ccecp", "bare"])


def run(workdir, changes):
    return vmcspring.run(override({}, changes | {"workdir": str(workdir)}), quiet=True)


@EACH_CORE
@pytest.mark.parametrize(
    "optimizer", ["spring", "march", "implicit_march", "minsr", "minsr_momentum", "kfac", "adam"]
)
def test_every_optimizer_takes_it_below_the_mean_field(optimizer, system, tmp_path):
    changes = system | {"train.optimizer": optimizer, "train.iterations": 150}
    result = vmcspring.run(tiny(tmp_path, changes), quiet=True)
    assert result.energy + 3 * result.error < result.hartree_fock["energy"]
    assert not result.incidents["rejected"]


@EACH_CORE
def test_a_radical_resumes_exactly_and_walks_alike_on_any_device_count(system, tmp_path):
    first = tmp_path / "first"
    radical = system | {"system.charge": 1, "inference.spin_squared": True}
    result = vmcspring.run(tiny(first, radical), quiet=True)
    assert result.observables["spin_squared"]["value"] == pytest.approx(0.75, abs=0.1)
    copy = shutil.copytree(first, tmp_path / "copy")
    (copy / "result.json").unlink()
    shutil.rmtree(copy / "inference")
    (copy / "train/checkpoints/000006.h5").unlink()
    vmcspring.run(tiny(copy, radical), quiet=True)
    assert record_of(copy) == record_of(first)

    wf = vmcspring.load(first)
    chain = Chain(wf.walkers, np.float32(0.3), np.array([0, 1], np.uint32))
    arguments = jax.device_get((wf.params, chain, np.False_))
    steps = [SharedSteps(wf.settings, Layout.over(jax.devices()[:n]), wf.params) for n in (1, 4)]
    one, four = (step.sampler(wf.settings.inference)(*arguments)[0].walkers for step in steps)
    assert np.allclose(np.asarray(one), np.asarray(four), atol=1e-4)


def test_three_far_molecules_have_the_sum_of_their_energies(tmp_path):
    atoms = "; ".join(f"H {20 * k} 0 {z}" for k in range(3) for z in (0, 1.4))
    result = run(tmp_path, {"system.molecule": atoms, "system.unit": "bohr", "effort": 0.1})
    assert_variational(result, 1e-3, exact=3 * H2)


def test_it_finds_the_triplet_of_hydrogen_and_the_force_on_a_stretched_bond(tmp_path):
    small = {"model.width": 16, "system.unit": "bohr", "effort": 0.05}
    states = run(
        tmp_path / "states", small | {"system.molecule": "H 0 0 0; H 0 0 1.4", "states.count": 2}
    )
    triplet = -0.784245  # the b state at 1.4 bohr, second-hand
    assert [state["energy"] for state in states.states] == pytest.approx([H2, triplet], abs=2e-3)

    stretched = {"system.molecule": "H 0 0 0; H 0 0 2", "inference.forces": True}
    forces = run(tmp_path / "forces", small | stretched).observables["forces"]["value"]
    slope = (-1.12916384 + 1.14685070) / 0.2  # of the exact energies at 2.1 and 1.9 bohr
    assert forces[0][2] == pytest.approx(slope, abs=2e-3)


def test_a_molecule_with_all_its_electrons_starts_near_the_mean_field_and_feels_forces(tmp_path):
    squeezed = {"system.molecule": "B 0 0 0; H 0 0 1.9", "system.unit": "bohr", "effort": 0.02}
    result = run(tmp_path, squeezed | {"inference.forces": True, "inference.iterations": 100})
    folder, mean_field = RunFolder(tmp_path), result.hartree_fock["energy"]
    assert folder.read_metrics("train")["energy"][:5].mean() < mean_field + 0.1
    assert result.energy < mean_field - 0.1
    on_boron, on_hydrogen = np.array(result.observables["forces"]["value"])[:, 2]
    assert on_hydrogen > 0.1 and on_boron == pytest.approx(-on_hydrogen, abs=0.01)


def test_with_all_its_electrons_lithium_hydride_has_its_triplet_next(tmp_path):
    changes = {"system.molecule": "LiH", "states.count": 2}
    result = run(tmp_path, changes | {"effort": 0.04, "inference.iterations": 200})
    ground, triplet = (state["energy"] for state in result.states)
    assert ground == pytest.approx(-8.070548, abs=3e-3)
    assert triplet - ground == pytest.approx(0.119, abs=4e-3)  # PySCF's CCSD in aug-cc-pVTZ
