"""Runs of earlier releases give the same numbers, and go on where they stopped."""

import contextlib
import json
import shutil

import numpy as np
import pytest

import vmcspring
from tests.phases import remat_model
from tests.support import ROOT, record_of, tiny
from vmcspring.__main__ import main
from vmcspring.config.loading import override
from vmcspring.storage import RunFolder, find_checkpoint
from vmcspring.workflow.request import prepare
from vmcspring.workflow.resuming import check_folder
from vmcspring.workflow.wavefunction import Wavefunction

FIXTURES = ROOT / "tests" / "storage"
# As that release computed them. The first parameters are drawn in float32, so its own numbers
# differ by 1e-6 from one kind of processor to another.
ENERGIES = {
    "spring": [-6.254128725, -5.299778969, -4.925104992, -4.179093656],
    "minsr": [-6.254128725, -5.576704644, -5.109443606, -4.699674122],
    "minsr_momentum": [-6.254128725, -5.576704644, -5.072152898, -4.69537585],
    "kfac": [-6.254128725, -5.447521692, -5.169615619, -4.258491715],
}


@pytest.mark.parametrize("optimizer", ENERGIES)
def test_a_seed_gives_the_released_energies(tmp_path, optimizer):
    changes = {"system.molecule": "LiH", "model.layers": 2, "dtype": "float64", "sampler.jumps": 0}
    changes |= {"train.optimizer": optimizer, "train.iterations": 4, "inference.iterations": 0}
    vmcspring.run(tiny(tmp_path, changes | {"model.name": "ferminet"}), quiet=True)
    energies = RunFolder(tmp_path).read_metrics("train")["energy"]
    np.testing.assert_allclose(energies, ENERGIES[optimizer], atol=1e-5, rtol=0)


def test_a_stopped_default_run_goes_on_under_the_same_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    folder = RunFolder(shutil.copytree(FIXTURES / "format_1_stopped", "runs/LiH_spring"))
    before, stored = record_of(folder.path)["train"], folder.read_settings()
    # Stop at the fifth look, as a signal would.
    looks = iter([None] * 4 + ["SIGTERM"])
    monkeypatch.setattr(
        "vmcspring.workflow.api.stop_requests", lambda: contextlib.nullcontext(lambda: next(looks))
    )
    assert main(["train"]) == 75
    assert "Resuming train after iteration 1,022" in capsys.readouterr().out
    assert record_of(folder.path)["train"][: len(before)] == before
    assert folder.read_settings() == stored
    energies = folder.read_metrics("train")["energy"][1022:]
    assert len(energies) == 5 and energies.mean() == pytest.approx(-8.0705, abs=0.01)


def test_an_old_carbon_run_keeps_its_network_and_optimizer(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folder = RunFolder(shutil.copytree(FIXTURES / "format_1_stopped", "runs/C_spring"))
    saved = json.loads((folder.path / "config.json").read_text())
    saved["molecule"] = vmcspring.read_molecule("C").to_dict()
    (folder.path / "config.json").write_text(json.dumps(saved | {"name": "C_spring"}))
    warnings = []
    settings = prepare({"system": {"molecule": "C"}}, warnings.append).settings
    assert settings.workdir == "runs/C_spring" and "model.name=ferminet" in warnings[0]
    assert check_folder(settings, folder) == folder.read_settings()


@pytest.mark.filterwarnings("ignore:.*begun under other defaults")
def test_a_run_stopped_in_inference_goes_on_to_its_old_result(tmp_path):
    folder = RunFolder(shutil.copytree(FIXTURES / "format_1", tmp_path / "old"))
    old, saved = folder.read_result(), json.loads((folder.path / "config.json").read_text())
    samples = folder.samples(folder.read_settings())
    samples.path.with_suffix(".journal").write_bytes(samples.read().tobytes())
    for path in (
        samples.path,
        folder.path / "result.json",
        folder.checkpoint_paths("inference")[-1],
    ):
        path.unlink()
    config = {key: saved[key] for key in vmcspring.default_config().keys() & saved.keys()}
    new = vmcspring.run(override(config, {"workdir": str(folder.path)}), quiet=True)
    assert new.energy == pytest.approx(old.energy, abs=1e-3)
    old.observables["dipole"]["value"][:2] = 0, 0  # across the bond, which symmetry forbids
    for name in ("kinetic", "dipole", "radial_density"):
        found, was = (result.observables[name]["value"] for result in (new, old))
        np.testing.assert_allclose(found, was, atol=1e-3)


def test_kfac_goes_on_from_a_checkpoint_with_other_blocks(tmp_path, capsys):
    folder = RunFolder(shutil.copytree(FIXTURES / "format_1_kfac", tmp_path / "old"))
    before = folder.read_metrics("train")["energy"]
    folder.checkpoint_paths("train")[-1].unlink()
    vmcspring.run(remat_model.config(folder.path))
    assert "estimates its curvature afresh" in "".join(capsys.readouterr())
    after = folder.read_metrics("train")["energy"]
    assert len(after) == 8 and list(after[:4]) == list(before[:4])
    # The fifth iteration's samples come from the saved parameters, walkers and key alone.
    assert after[4] == pytest.approx(before[4], abs=1e-4)
    np.testing.assert_allclose(after[5:], before[5:], atol=0.1)


def released_record(name):
    """The `command` of a stopped run of format 2, and what its release computed.

    That is each phase's `energies` once it had finished the run. Later records also have the final
    `results` by file, and `psi` of each stopped run at three sets of positions.
    """
    return json.loads((FIXTURES / "format_2" / f"{name}.json").read_text())


@pytest.mark.usefixtures("float64")
@pytest.mark.parametrize("name", ["messagenet", "shellnet", "cellnet", "dmc", "reaction", "twists"])
def test_a_stored_network_gives_the_psi_that_its_release_did(name):
    for path, expected in released_record(name)["psi"].items():
        wavefunction = Wavefunction(find_checkpoint(FIXTURES / "format_2" / name / path, print))
        sign, log_abs = wavefunction.log_psi(np.reshape(expected["positions"], (3, -1, 3)))
        np.testing.assert_allclose(log_abs, expected["log_abs"], atol=1e-9, rtol=0)
        np.testing.assert_allclose(sign, np.exp(1j * np.array(expected["phase"])), atol=1e-9)


@pytest.mark.smoke
@pytest.mark.parametrize(
    "name",
    [
        *("corenet", "valencenet", "states", "kfac", "scan", "messagenet", "shellnet", "cellnet"),
        *("dmc", "projection", "reaction", "twists"),
    ],
)
def test_a_stopped_run_of_format_2_goes_on_as_its_release_did(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(FIXTURES / "format_2" / name, name)
    released = released_record(name)
    assert main(released["command"]) == 0
    printed = "".join(capsys.readouterr())
    assert "Resuming" in printed and "afresh" not in printed
    for path, expected in released["energies"].items():
        folder, _, phase = f"{name}/{path}".rpartition("/")
        found = RunFolder(folder).read_metrics(phase)["energy"]
        np.testing.assert_allclose(found, expected, atol=1e-6, rtol=0, err_msg=path)
    for path, expected in released.get("results", {}).items():
        found = json.loads((tmp_path / name / path).read_text())
        assert found["energy"] == pytest.approx(expected["energy"], abs=1e-6)
        if "dmc" in expected:
            assert found["dmc"]["energy"] == pytest.approx(expected["dmc"], abs=1e-6)
