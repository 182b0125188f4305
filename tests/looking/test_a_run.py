"""One run of psi = exp(-1.5 (r1 + r2)), stopped and resumed, and all the ways to look at it."""

import dataclasses
import json
import runpy
import shlex
import shutil
import subprocess
import sys
import types
from unittest import mock

import ase.io.cube
import jax
import numpy as np
import pytest
from ase.units import Bohr
from pyscf.tools import molden
from tensorboard.backend.event_processing.event_file_loader import LegacyEventFileLoader

import vmcspring
from tests.support import ROOT, toy
from tests.test_manual import NO_EARLIER_RUN, each_use_of
from vmcspring.__main__ import main
from vmcspring.analysis import density_of, draw_run_figures
from vmcspring.errors import InputError
from vmcspring.storage import RunFolder
from vmcspring.storage.arrays import store_large
from vmcspring.workflow.printing.summary import describe_result

pytestmark = [
    pytest.mark.usefixtures("steps_traced_once"),
    pytest.mark.filterwarnings(r"ignore::UserWarning:vmcspring\..*"),  # psi is untrained
]
CHANGES = {"train.optimizer": "adam", "train.learning_rate": 1e-9, "sampler.method": "metropolis"}
CHANGES |= {f"{phase}.walkers": 128 for phase in ("train", "inference")}
CHANGES |= {f"{phase}.mcmc_steps": 10 for phase in ("train", "inference")}
CHANGES |= {"inference.iterations": 80, "inference.burn_in": 200, "checkpoint.every": 1000}
CHANGES |= {"inference.density_matrix": True, "inference.observables": "pair_distribution"}
CHANGES |= {"tensorboard": True}


def exact_density(radii):
    return 2 * 1.5**3 / np.pi * np.exp(-3 * radii)


@pytest.fixture(scope="module")
def run(tmp_path_factory, steps_traced_once):
    workdir, calls, seen = tmp_path_factory.mktemp("looking") / "He", [], {}

    def callback(phase, iteration, metrics):
        calls.append((phase, iteration, metrics))
        if (phase, iteration) == ("train", 3):
            seen["running"] = vmcspring.read_status(workdir)[0]
            raise ZeroDivisionError("a mistake")

    with pytest.raises(ZeroDivisionError):
        vmcspring.run(toy(workdir, CHANGES), quiet=True, callback=callback)
    seen["stopped"] = vmcspring.read_status(workdir)[0]
    shutil.copytree(workdir, workdir.with_name("stopped"))
    result = vmcspring.run(toy(workdir, CHANGES), quiet=True, callback=callback)
    return types.SimpleNamespace(workdir=workdir, calls=calls, seen=seen, result=result)


def test_the_callback_sees_each_iteration_once_though_it_raised(run):
    steps = [(phase, iteration) for phase, iteration, _ in run.calls]
    lengths = {"train": 6, "inference": 80}
    assert steps == [(phase, k + 1) for phase, length in lengths.items() for k in range(length)]
    energies = [metrics["energy"] for phase, _, metrics in run.calls if phase == "inference"]
    np.testing.assert_allclose(energies, RunFolder(run.workdir).read_metrics("inference")["energy"])
    assert {type(x) for *_, metrics in run.calls for x in metrics.values()} == {int, float}
    with pytest.raises(InputError, match="callback"):
        vmcspring.run({}, callback="log")


def test_status_follows_the_run(run):
    rows = [*run.seen.values(), *vmcspring.read_status(run.workdir)]
    assert [(row["status"], row["phase"], row["iteration"]) for row in rows] == [
        ("running", "train", 3),
        ("stopped", "train", 3),
        ("finished", "inference", 80),
    ]
    assert (rows[2]["energy"], rows[2]["error"]) == (run.result.energy, run.result.error)


def test_the_log_tells_of_both_launches(run):
    log = (run.workdir / "vmcspring.log").read_text()
    places = [log.index(text) for text in ("a mistake", "Resuming", f"{run.result.energy:.6f}")]
    assert places == sorted(places)


def test_the_result_names_its_run_and_prints_briefly(run):
    saved = json.loads((run.workdir / "result.json").read_text())
    assert (saved["system"], saved["optimizer"]) == ("He", "adam")
    assert saved["version"] == vmcspring.__version__
    iterating = sum(metrics["seconds"] for *_, metrics in run.calls)
    assert saved["wall_seconds"] >= iterating - 0.1
    assert f"{run.result.energy:.6f}" in repr(run.result) and len(repr(run.result)) < 600
    page = dataclasses.replace(run.result, workdir="<b>&")._repr_html_()
    assert "&lt;b&gt;&amp;" in page and "<b>" not in page


def test_large_arrays_are_where_the_summary_says(run):
    entry = run.result.observables["density_matrix"]
    assert entry == {"file": "inference/observables.h5", "shape": [2, 6, 6]}
    assert str(run.workdir / entry["file"]) in "\n".join(describe_result(run.result))
    assert run.result.arrays("density_matrix")["error"].shape == (2, 6, 6)
    assert run.result.arrays("dipole")["value"].shape == (3,)
    with pytest.raises(InputError, match="Did you mean 'dipole'"):
        run.result.arrays("dipol")


def test_of_a_users_observables_only_numpy_arrays_leave_the_result(tmp_path):
    listed = {"value": [1.0] * 2000}
    large = {"value": np.ones((50, 50)), "error": np.full((50, 50), 0.5)}
    kept = store_large(tmp_path, {"listed": listed, "large": large})
    assert (kept["listed"], kept["large"]["shape"]) == (listed, [50, 50])
    np.testing.assert_equal(vmcspring.Result(tmp_path, observables=kept).arrays("large"), large)


def steps_in(folder):
    files = sorted(folder.glob("events.out.tfevents.*"))
    events = [event for file in files for event in LegacyEventFileLoader(str(file)).Load()]
    return [(e.step, v.simple_value) for e in events for v in e.summary.value if v.tag == "energy"]


def test_events_have_each_step_once_after_a_kill(run, tmp_path):
    folder = RunFolder(shutil.copytree(run.workdir.with_name("stopped"), tmp_path / "killed"))
    folder.checkpoint_paths("train")[-1].unlink()  # its rows and events are ahead of it now
    vmcspring.run(toy(folder.path, CHANGES), quiet=True)
    rows = folder.read_metrics("train")
    for each in (folder.path, run.workdir):
        np.testing.assert_allclose(steps_in(each / "train"), np.c_[1:7, rows["energy"]], rtol=1e-6)


def test_events_can_be_asked_for_afterwards(run, tmp_path, monkeypatch):
    ignored = shutil.ignore_patterns("events.*")
    config = toy(shutil.copytree(run.workdir, tmp_path / "late", ignore=ignored), CHANGES)
    vmcspring.run(config, quiet=True)
    assert steps_in(tmp_path / "late/inference") == steps_in(run.workdir / "inference")
    monkeypatch.setitem(sys.modules, "tensorboard", None)
    with pytest.raises(InputError, match="pip install"):
        vmcspring.run(config, quiet=True)


def test_the_example_for_weights_and_biases_logs_by_phase(run, tmp_path, monkeypatch):
    wandb = mock.MagicMock()
    monkeypatch.setitem(sys.modules, "wandb", wandb)
    train = runpy.run_path(str(ROOT / "examples/weights_and_biases.py"))["train"]
    result = train(toy(tmp_path, CHANGES | {"inference.iterations": 2}))
    assert wandb.init.call_args.kwargs["mode"] == "offline"
    logged = wandb.init.return_value.__enter__.return_value
    rows = [call.args[0] for call in logged.log.call_args_list]
    assert [row.get("train/iteration") for row in rows] == [1, 2, 3, 4, 5, 6, None, None]
    assert (rows[-1]["inference/energy"] + rows[-2]["inference/energy"]) / 2 == pytest.approx(
        result.energy
    )
    assert logged.define_metric.call_count == 2


def test_pairs_are_those_of_independent_electrons(run):
    pairs = run.result.arrays("pair_distribution")
    edges, (like, unlike) = pairs["edges"], pairs["value"] * np.diff(pairs["edges"])
    assert not like.any() and unlike.sum() + pairs["beyond"][1] == pytest.approx(1, abs=1e-5)
    assert unlike @ (edges[:-1] + edges[1:]) / 2 == pytest.approx(35 / 16 / 1.5, rel=0.03)


def test_a_cube_reads_back_as_the_density(run, tmp_path, capsys):
    for name, flags in {"all": [], "spin": ["--spin"]}.items():
        flags += [f"--output={tmp_path / name}.cube", "--spacing=0.3"]
        assert main(["export", str(run.workdir), *flags]) == 0
    with (tmp_path / "all.cube").open() as file:
        cube = ase.io.cube.read_cube(file)
    values, steps = cube["data"], cube["spacing"] / Bohr
    points = cube["origin"] / Bohr + np.moveaxis(np.indices(values.shape), 0, -1) @ steps
    radii, volume = np.linalg.norm(points, axis=-1), np.linalg.det(steps)
    assert cube["atoms"].get_chemical_symbols() == ["He"]
    assert values.sum() * volume == pytest.approx(2, abs=0.05)
    assert np.abs(values - exact_density(radii))[radii > 0.2].sum() * volume < 0.12
    assert abs(ase.io.cube.read_cube_data(tmp_path / "spin.cube")[0].sum()) * volume < 0.05
    assert capsys.readouterr().err.count("is noise") == 1  # a singlet has no spin density
    assert not (run.workdir / "evaluations").exists()


def test_a_molden_file_reads_back_as_the_natural_orbitals(run, tmp_path):
    vmcspring.export_run(run.workdir, tmp_path / "a.molden", quiet=True)
    mole, _, orbitals, occupations, *_ = molden.load(tmp_path / "a.molden")
    overlaps = orbitals.T @ mole.intor("int1e_ovlp") @ orbitals
    np.testing.assert_allclose(overlaps, np.eye(6), atol=1e-8)
    np.testing.assert_allclose(occupations, [2, 0, 0, 0, 0, 0], atol=0.04)
    first = mole.eval_gto("GTOval", [[0, 0.6, 0.8]]) @ orbitals[:, 0]
    assert 2 * first[0] ** 2 == pytest.approx(exact_density(1), rel=0.1)

    vmcspring.export_run(run.workdir, tmp_path / "b.molden", spin=True, quiet=True)
    up, down = molden.load(tmp_path / "b.molden")[3]
    np.testing.assert_allclose([up[0], down[0]], 1, atol=0.03)


def test_the_runs_figure_shows_its_densities(run):
    with mock.patch("vmcspring.analysis.run_figures.save_figure") as save:
        draw_run_figures(RunFolder(run.workdir))
    (image,) = save.call_args.args[0].axes[2].collections
    assert image.get_array().max() == pytest.approx(density_of(run.result).at(np.zeros(3)))


def test_export_measures_what_a_run_lacks_once(run, tmp_path):
    source = shutil.copytree(run.workdir.with_name("stopped"), tmp_path / "stopped")
    changes = {"inference.observables": "pair_distribution"}  # so that nothing is compiled
    first = vmcspring.export_run(source, tmp_path / "a.molden", changes, quiet=True)
    assert "unfinished_training" in [warning["code"] for warning in first.warnings]
    with mock.patch("vmcspring.workflow.api.StateSearch", side_effect=AssertionError):
        assert vmcspring.export_run(source, tmp_path / "b.molden", changes, quiet=True) == first
    assert (tmp_path / "a.molden").read_text() == (tmp_path / "b.molden").read_text()
    assert first.optimizer == "adam"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--output=a.xyz", ".cube, .molden"),
        ("--output=a.molden --spacing=0.1", "no effect"),
        ("--output=a.cube --spacing=nan", "spacing must be"),
        ("--output=a.cube --spacing=0.002", "larger spacing"),
        ("--output=a.cube --state=1", "only state 0"),
        ("--output=file/a.cube", "not a folder"),
    ],
)
def test_export_refuses_bad_input(run, flags, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").touch()
    assert main(["export", str(run.workdir), *flags.split()]) == 2
    assert message in capsys.readouterr().err and len(list(tmp_path.iterdir())) == 1


@each_use_of("export")
def test_an_export_in_the_manual_lacks_only_its_run(command, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["export", *shlex.split(command)]) == 2
    assert NO_EARLIER_RUN in capsys.readouterr().err


def test_samples_follow_psi_squared_and_the_seed(run):
    wf = vmcspring.load(run.workdir)
    assert "He" in repr(wf) and "toy, 2 parameters" in repr(wf)
    positions = wf.sample(3000)
    assert positions.shape == (3000, 2, 3) and wf.sample(0).shape == (0, 2, 3)
    assert np.linalg.norm(positions, axis=-1).mean() == pytest.approx(1, abs=0.04)
    np.testing.assert_array_equal(wf.sample(5), positions[:5])
    assert not np.any(wf.sample(5, seed=1) == positions[:5])
    wf.params = {"zeta": 2 * wf.params["zeta"]}
    assert np.linalg.norm(wf.sample(3000), axis=-1).mean() == pytest.approx(0.5, abs=0.02)
    with pytest.raises(InputError, match="count"):
        wf.sample(2.5)


def test_exported_psi_takes_any_batch_and_has_a_gradient(run):
    psi = jax.export.deserialize(vmcspring.load(run.workdir).export().serialize(vjp_order=1))
    x = np.random.default_rng(0).normal(size=(3, 2, 3)).astype(np.float32)
    radii = np.linalg.norm(x, axis=-1, keepdims=True)
    np.testing.assert_allclose(psi.call(x[:2])[1], -1.5 * radii[:2].sum(axis=(1, 2)), rtol=1e-5)
    gradient = jax.grad(lambda x: psi.call(x)[1].sum())(x)
    np.testing.assert_allclose(gradient, -1.5 * x / radii, rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["corenet", "valencenet", "kfac"])
def test_a_network_runs_in_a_program_without_vmcspring(name, tmp_path):
    wf = vmcspring.load(ROOT / "tests/storage/format_2" / name)
    (tmp_path / "psi.jax").write_bytes(wf.export().serialize(vjp_order=1))
    np.save(tmp_path / "x.npy", wf.walkers[:3])
    script = """
import sys, jax, numpy as np
sys.modules["vmcspring"] = None
x = np.load("x.npy")
jax.config.update("jax_enable_x64", x.dtype == "float64")
psi = jax.export.deserialize(bytearray(open("psi.jax", "rb").read()))
np.savez("out.npz", *psi.call(x), jax.grad(lambda x: psi.call(x)[1].sum())(x))
"""
    subprocess.run([sys.executable, "-c", script], check=True, cwd=tmp_path)
    x = wf.walkers[:3]
    expected = *wf.log_psi(x), jax.grad(lambda x: wf.log_psi(x)[1].sum())(x)
    for found, value in zip(np.load(tmp_path / "out.npz").values(), expected, strict=True):
        np.testing.assert_allclose(found, value, rtol=1e-3, atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["format_1", "format_2/states"])
def test_an_old_run_is_exported(name, tmp_path):
    folder = shutil.copytree(ROOT / "tests/storage" / name, tmp_path / "old")
    state = RunFolder(folder).read_settings().states.count - 1
    assert main(["export", str(folder), f"--output={tmp_path}/a.molden", f"--state={state}"]) == 0
    mole, _, orbitals, *_ = molden.load(tmp_path / "a.molden")
    overlaps = orbitals.T @ mole.intor("int1e_ovlp") @ orbitals
    np.testing.assert_allclose(overlaps, np.eye(len(overlaps)), atol=1e-6)
