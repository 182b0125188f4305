"""Short trainings with tight windows, which a wrong local energy, sampler or update would miss."""

import contextlib
import json
import re
import shlex

import jax
import numpy as np
import pytest

import vmcspring
from tests.support import assert_variational, flags, record_of, tiny
from vmcspring.__main__ import main
from vmcspring.errors import InputError
from vmcspring.storage import RunFolder

SHORT = {
    "model.width": 16,
    "model.layers": 2,
    "model.determinants": 2,
    "pretrain.iterations": 150,
    "train.iterations": 300,
    "train.decay_rate": 0.02,
    "inference.iterations": 200,
    "checkpoint.every": 1000,
} | {
    f"{phase}.{key}": value
    for phase in ("pretrain", "train", "inference")
    for key, value in {"walkers": 64, "burn_in": 100, "mcmc_steps": 4}.items()
}
TRIPLET_H2 = SHORT | {"system.molecule": "units bohr; H 0 0 0; H 0 0 2", "system.spin": 2}
TRIPLET_ENERGY = -0.897076  # Kolos and Wolniewicz's b state, second-hand


@contextlib.contextmanager
def keeping_every_program():
    """JAX reports a miss only if it keeps the program, which would depend on the machine's load."""
    option = "jax_persistent_cache_min_compile_time_secs"
    usual = getattr(jax.config, option)
    jax.config.update(option, 0)
    try:
        yield
    finally:
        jax.config.update(option, usual)


@pytest.fixture(scope="module")
def triplet(tmp_path_factory):
    with keeping_every_program():
        return vmcspring.run(tiny(tmp_path_factory.mktemp("triplet"), TRIPLET_H2), quiet=True)


def test_triplet_hydrogen_ends_within_two_millihartree_and_above(triplet):
    assert triplet.error < 0.5e-3
    assert_variational(triplet, within=2e-3, exact=TRIPLET_ENERGY)
    assert triplet.hartree_fock["converged"] and triplet.hartree_fock["energy"] > triplet.energy


def test_a_second_bond_length_compiles_nothing(triplet, tmp_path):
    events = []

    def listen(event, **_):
        events.append(event.rpartition("/")[2])

    changes = TRIPLET_H2 | {"system.molecule": "units bohr; H 0 0 0; H 0.3 0 2.4"}
    jax.monitoring.register_event_listener(listen)
    try:
        with keeping_every_program():
            vmcspring.run(tiny(tmp_path, changes | {"train.iterations": 2}), quiet=True)
    finally:
        jax.monitoring.unregister_event_listener(listen)
    assert events.count("cache_hits") >= 5 and "cache_misses" not in events


@pytest.mark.usefixtures("float64")
def test_log_psi_and_the_local_energy_have_derivatives_by_the_nuclei(triplet):
    wf = vmcspring.load(triplet.workdir)
    positions, nuclei = np.asarray(wf.walkers[0], float), wf.molecule.positions
    shift = np.random.default_rng(0).normal(size=(2, 3))
    for function in (
        lambda nuclei: wf.log_psi(positions, nuclei=nuclei)[1],
        lambda nuclei: wf.local_energy(positions, nuclei=nuclei),
    ):
        slope = (function(nuclei + 1e-5 * shift) - function(nuclei - 1e-5 * shift)) / 2e-5
        assert abs(slope) > 1e-3
        assert np.sum(jax.grad(function)(nuclei) * shift) == pytest.approx(float(slope), rel=1e-5)
    moved = wf.local_energy(positions + 1, nuclei=nuclei + 1)
    assert moved == pytest.approx(float(wf.local_energy(positions)), abs=1e-9)


@pytest.mark.usefixtures("steps_traced_once")
def test_inference_goes_on_to_a_target_error_or_says_that_it_stopped_short(triplet, capsys):
    changes = {"inference.target_error": triplet.error / 1.5, "checkpoint.every": 50}
    result = vmcspring.run_inference(triplet.workdir, changes)
    assert result.error <= triplet.error / 1.5 and result.samples > triplet.samples
    foreseen = re.search(r"for about ([\d,]+) iterations", "".join(capsys.readouterr()))[1]
    assert 1 / 2 < 64 * int(foreseen.replace(",", "")) / result.samples < 2

    folder, whole = RunFolder(result.workdir), record_of(result.workdir)
    samples = folder.samples(folder.read_settings())
    samples.path.with_suffix(".journal").write_bytes(samples.read().tobytes())
    for path in (
        samples.path,
        folder.path / "result.json",
        *folder.checkpoint_paths("inference")[2:],
    ):
        path.unlink()
    vmcspring.run_inference(triplet.workdir, changes, quiet=True)
    assert record_of(result.workdir) == whole

    changes = {"inference.target_error": triplet.error / 1.5, "inference.max_iterations": 30}
    capped = vmcspring.run_inference(triplet.workdir, changes, quiet=True)
    (message,) = (w["message"] for w in capped.warnings if w["code"] == "target_error_missed")
    assert capped.samples == 30 * 64
    assert main(shlex.split(message.partition("with: vmcspring")[2])) == 0


@pytest.mark.slow
def test_the_core_network_and_the_implicit_step_solve_a_highly_charged_ion(tmp_path):
    changes = {"system.molecule": "Ne+8", "model.name": "corenet", "model.pair_width": 8}
    result = vmcspring.run(tiny(tmp_path, SHORT | changes | {"train.iterations": 200}), quiet=True)
    assert RunFolder(tmp_path).read_settings().train.optimizer == "implicit_spring"
    assert_variational(result, within=5e-3)


@pytest.mark.slow
def test_a_psiformer_trains(tmp_path):
    changes = {"model.name": "psiformer", "model.layers": 1, "train.iterations": 200}
    assert_variational(vmcspring.run(tiny(tmp_path, SHORT | changes), quiet=True), within=8e-3)


@pytest.mark.slow
def test_a_field_polarizes_hydrogen_and_keeps_its_own_folder(tmp_path, capsys):
    changes = SHORT | {"system.molecule": "H", "system.field": "0,0,0.03"}
    result = vmcspring.run(tiny(tmp_path, changes), quiet=True)
    # Perturbation theory: E = -1/2 - 9 F^2 / 4 - 3555 F^4 / 64, of which half must be gained.
    assert_variational(result, within=1e-3, exact=-0.502070)
    assert result.error < 3e-4
    dipole = result.observables["dipole"]
    assert dipole["value"][2] == pytest.approx(0.141, abs=4 * dipole["error"][2])
    assert json.loads((tmp_path / "result.json").read_text())["reference"] is None
    for other in ("0,0,0.02", None):
        with pytest.raises(InputError, match=r"system\.field: was"):
            vmcspring.run(tiny(tmp_path, changes | {"system.field": other}), quiet=True)


def test_restore_is_suggested_only_where_it_works(triplet, capsys):
    for change, is_suggested in [({"train.mu": 0.9}, True), ({"system.spin": 0}, False)]:
        assert main(["train", *flags(triplet.workdir, TRIPLET_H2 | change)]) == 2
        assert ("--config.restore" in capsys.readouterr().err) == is_suggested
