"""One run through every phase, and what can be done with it afterwards."""

import json
import re
import shutil

import h5py
import jax
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

import vmcspring
from tests.support import flags, tiny
from vmcspring.__main__ import main
from vmcspring.errors import InputError
from vmcspring.storage import RunFolder

pytestmark = pytest.mark.usefixtures("steps_traced_once")
DRAWS_FIGURES = True
HELIUM = {
    "pretrain.iterations": 60,
    "pretrain.walkers": 64,
    "train.iterations": 300,
    "train.walkers": 64,
    "train.learning_rate": 0.05,
    "train.clip_width": "off",
    "train.burn_in": 60,
    "inference.iterations": 100,
    "inference.walkers": 64,
    "inference.spin_squared": True,
    "checkpoint.every": 1,
    "checkpoint.keep": 1000,
}


@pytest.fixture(scope="module")
def helium(tmp_path_factory):
    workdir = tmp_path_factory.mktemp("helium")
    assert main(["train", *flags(workdir, HELIUM)]) == 0
    return workdir


def test_helium_ends_between_hartree_fock_and_exact(helium):
    result = json.loads((helium / "result.json").read_text())
    assert -2.903724 - 4 * result["error"] < result["energy"] < -2.8617 - 4 * result["error"]
    assert result["observables"]["spin_squared"]["value"] == pytest.approx(0, abs=0.1)
    parts = [result["observables"][name]["value"] for name in ("kinetic", "potential")]
    assert sum(parts) == pytest.approx(result["energy"], abs=1e-4)
    loss = RunFolder(helium).read_metrics("pretrain")["loss"]
    assert loss[-10:].mean() < loss[0] / 5
    assert (helium / "convergence.png").exists()


def test_pretraining_starts_each_envelope_at_its_orbitals_decay(tmp_path):
    changes = {"system.molecule": "LiH", "model.determinants": 2, "pretrain.iterations": 1}
    vmcspring.run(tiny(tmp_path, changes | {"train.iterations": 0, "inference.iterations": 0}))
    params = vmcspring.load(RunFolder(tmp_path).checkpoint_paths("pretrain")[0]).params
    core, bond = np.sqrt(2 * np.array([2.45, 0.30]))  # from LiH's orbital energies
    for spin in ("up", "down"):
        by_nucleus = params[f"envelope_{spin}"]["exponent"]
        np.testing.assert_allclose(by_nucleus, [[core, bond] * 4] * 2, atol=0.03)


@pytest.mark.parametrize(("compiling", "phases"), [(False, ["preliminary", "train"]), (True, [])])
def test_the_duration_is_announced_from_undisturbed_iterations(
    tmp_path, capsys, monkeypatch, compiling, phases
):
    monkeypatch.setattr("vmcspring.workflow.resources.duration.is_compiling", lambda: compiling)
    assert (
        main(["train", *flags(tmp_path, {"preliminary.iterations": 6, "train.iterations": 20})])
        == 0
    )
    lines = capsys.readouterr().out.splitlines()
    begun = [re.findall(r"Compiling (\w+)", " ".join(lines[:n])) for n in range(len(lines))]
    assert [begun[n][-1] for n, line in enumerate(lines) if "Expected dur" in line] == phases


def test_the_result_can_be_recomputed_from_the_samples(helium):
    result = json.loads((helium / "result.json").read_text())
    with h5py.File(helium / "inference" / "samples.h5") as file:
        samples = file["local_energies"][:].astype(float)
    assert samples.shape == (100, 64)
    assert result["energy"] == pytest.approx(samples.mean(), abs=1e-12)
    assert result["variance"] == pytest.approx(samples.var(ddof=1))
    assert result["error"] == pytest.approx(samples.mean(axis=0).std(ddof=1) / 8)
    assert result["difference_mha"] == pytest.approx(1000 * (samples.mean() + 2.903724377))


def test_checkpoints_0_and_1_show_algorithm_1(helium):
    before, after = (
        vmcspring.load(path) for path in RunFolder(helium).checkpoint_paths("train")[:2]
    )
    energies = np.asarray(before.local_energy(after.walkers), float)
    assert energies.mean() == pytest.approx(RunFolder(helium).read_metrics("train")["energy"][0])

    start, unravel = ravel_pytree(before.params)
    o = jax.jit(jax.jacrev(lambda p: before.log_psi(after.walkers, params=unravel(p))[1]))(start)
    o = np.asarray(o - o.mean(axis=0), float) / 8
    train = after.settings.train
    phi = o.T @ np.linalg.solve(
        o @ o.T + train.damping * np.eye(64), (energies.mean() - energies) / 8
    )
    cap = np.sqrt(train.norm_constraint) / np.linalg.norm(phi)
    expected = phi * min(0.05 / (1 + train.decay_rate), cap)
    step = ravel_pytree(after.params)[0] - start
    assert np.linalg.norm(step - expected) < 0.01 * np.linalg.norm(expected)


def test_a_loaded_wavefunction_takes_any_leading_shape(helium):
    wavefunction = vmcspring.load(helium)
    sign, log_abs = wavefunction.log_psi(wavefunction.walkers[:6].reshape(2, 3, 2, 3))
    assert sign.shape == log_abs.shape == (2, 3)
    assert float(wavefunction.log_psi(wavefunction.walkers[4])[1]) == pytest.approx(
        float(log_abs[1, 1]), abs=1e-5
    )
    with pytest.raises(InputError, match=r"\[..., 2, 3\]"):
        wavefunction.log_psi(np.zeros((3, 3)))


def test_evaluate_measures_anew_without_touching_the_result(helium, capsys):
    result = RunFolder(helium).read_result()
    assert main(["evaluate", str(helium), "--config.seed=5"]) == 0
    (evaluation,) = (RunFolder(path).read_result() for path in (helium / "evaluations").iterdir())
    assert f"{evaluation.energy:.6f}" in capsys.readouterr().out
    assert 0 < abs(evaluation.energy - result.energy) < 5 * np.hypot(evaluation.error, result.error)
    assert RunFolder(helium).read_result() == result
    assert main(["evaluate", str(helium), "--config.train.mu=0.5"]) == 2


def test_restore_takes_the_system_and_a_new_walker_count(helium, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    source = shutil.copy(RunFolder(helium).checkpoint_paths("train")[-1], tmp_path / "start.h5")
    unset = ["workdir", "system.molecule", "model.width", "model.layers", "model.determinants"]
    changes = dict.fromkeys(unset) | {"restore": source, "inference.iterations": 0}
    folder = RunFolder(vmcspring.run(tiny("", changes), quiet=True).workdir)
    start = vmcspring.load(folder.checkpoint_paths("train")[0])
    assert start.walkers.shape == (13, 2, 3)
    jax.tree.map(np.testing.assert_array_equal, start.params, vmcspring.load(source).params)

    with pytest.raises(InputError, match="restore: was"):
        other = RunFolder(helium).checkpoint_paths("train")[0]
        vmcspring.run(tiny("", changes | {"restore": other}), quiet=True)
    moved = source.rename(tmp_path / "moved.h5")
    for restore in (source, moved):  # the run has its own checkpoints now
        vmcspring.run(tiny("", changes | {"restore": restore, "train.iterations": 7}), quiet=True)
    assert folder.count_metrics("train") == 7


@pytest.mark.parametrize(("key", "value"), [("system.molecule", "H2"), ("model.width", 9)])
def test_restore_refuses_another_molecule_or_network(helium, tmp_path, key, value):
    with pytest.raises(InputError, match=key):
        vmcspring.run(tiny(tmp_path / "run", {"restore": str(helium), key: value}), quiet=True)
    assert not (tmp_path / "run").exists()
