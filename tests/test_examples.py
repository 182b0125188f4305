import runpy

import numpy as np
import pytest

import vmcspring
from tests.support import ROOT, UNSET, assert_variational, flags, toy
from vmcspring.__main__ import main
from vmcspring.analysis import draw_run_figures
from vmcspring.storage import RunFolder

EXAMPLES = ROOT / "examples"


def test_an_own_optimizer_gets_its_options_metrics_and_figure(tmp_path):
    changes = {"train.options.warmup": 4, "inference.iterations": 0}
    assert main(["train", f"--config={EXAMPLES}/own_optimizer.py", *flags(tmp_path, changes)]) == 0
    mu = RunFolder(tmp_path).read_metrics("train")["mu"]
    np.testing.assert_allclose(mu, 0.99 * np.array([1, 2, 3, 4, 4, 4]) / 4, rtol=1e-6)
    draw_run_figures(RunFolder(tmp_path))
    assert RunFolder(tmp_path).convergence_figure.exists()


def test_an_own_model_trains_with_kfac_and_spring_and_loads(tmp_path):
    changes = dict.fromkeys(["model.name", "model.layers", "model.determinants"], UNSET)
    changes |= {"train.iterations": 100}
    changes |= {"preliminary.iterations": 50, "inference.iterations": 200}
    changes |= {f"{phase}.walkers": 64 for phase in ("preliminary", "train", "inference")}
    assert main(["train", f"--config={EXAMPLES}/own_model.py", *flags(tmp_path, changes)]) == 0
    assert_variational(RunFolder(tmp_path).read_result(), within=0.05)
    assert vmcspring.load(tmp_path).model.decay == 1.7


def run_example(name, workdir, changes):
    changes = {"train.iterations": 0, "inference.walkers": 64, "inference.burn_in": 100} | changes
    assert main(["train", f"--config={EXAMPLES}/{name}.py", *flags(workdir, changes)]) == 0
    return RunFolder(workdir).read_result()


def test_an_own_term_enters_the_energy_and_an_own_observable_measures_it(tmp_path, capsys):
    runpy.run_path(str(EXAMPLES / "own_observable.py"))
    changes = {"system.options.omega": 2, "inference.observables": "r_squared"}
    result = run_example("own_term", tmp_path, changes)
    mean = {name: entry["value"] for name, entry in result.observables.items()}
    assert mean["trap"] == pytest.approx(2**2 / 2 * 2 * mean["r_squared"], rel=1e-4)
    assert mean["kinetic"] + mean["coulomb"] + mean["trap"] == pytest.approx(
        result.energy, rel=1e-4
    )
    square, radius = result.observables["r_squared"], result.observables["rms_radius"]
    assert radius["error"] == pytest.approx(square["error"] / (2 * radius["value"]), rel=0.03)
    assert result.reference is None and "virial_ratio" not in mean

    command = ["train", f"--config={EXAMPLES}/own_term.py", *flags(tmp_path)]
    assert main(command) == 2
    assert "system.options: was {'omega': 2.0}, now {'omega': 0.5}" in capsys.readouterr().err


@pytest.mark.slow
def test_an_own_move_samples_the_same_density_at_its_own_acceptance(tmp_path):
    long = {"inference.iterations": 300, "inference.burn_in": 400, "inference.mcmc_steps": 8}
    own = run_example("own_move", tmp_path / "own", long | {"sampler.options.freedom": 4})
    usual = run_example("own_move", tmp_path / "usual", long | {"sampler.method": "langevin"})
    assert own.acceptance == pytest.approx(0.4, abs=0.06)
    assert abs(own.energy - usual.energy) < 4 * np.hypot(own.error, usual.error)


def test_an_own_part_trains_with_the_fast_laplacian(tmp_path, recwarn):
    changes = {"pretrain.iterations": 2, "model.layers": 2, "inference.iterations": 0}
    changes |= {"model.name": UNSET}
    assert main(["train", f"--config={EXAMPLES}/own_part.py", *flags(tmp_path, changes)]) == 0
    assert np.any(vmcspring.load(tmp_path).params["jastrow"]["kernel"])  # it began at zero
    assert not [warning for warning in recwarn if "jets" in str(warning.message)]


def test_an_own_phase_adds_to_the_result_resumes_and_is_redone_after_more_training(tmp_path):
    runpy.run_path(str(EXAMPLES / "own_phase.py"))
    changes = {"extra.phases": "encounters", "extra.options.radius": 1.0, "extra.walkers": 256}
    changes |= {"extra.iterations": 60, "train.learning_rate": 1e-9, "checkpoint.every": 20}
    result = vmcspring.run(toy(tmp_path, changes), quiet=True)
    rng = np.random.default_rng(0)  # psi^2 = exp(-3 r) for each electron
    arms = rng.normal(size=(2, 10**5, 3))
    arms *= rng.gamma(3, 1 / 3, (2, 10**5, 1)) / np.linalg.norm(arms, axis=-1, keepdims=True)
    exact = np.mean(np.linalg.norm(arms[0] - arms[1], axis=-1) < 1)
    found = result.observables["encounters"]
    assert found["value"] == pytest.approx(exact, abs=4 * found["error"])

    folder, kept = RunFolder(tmp_path), tmp_path / "encounters" / "is_close.h5"
    rows = folder.samples(folder.read_settings(), "encounters", "is_close").read()
    kept.with_suffix(".journal").write_bytes(rows[:45].tobytes())  # as if killed
    for path in (kept, tmp_path / "result.json", folder.checkpoint_paths("encounters")[-1]):
        path.unlink()
    assert vmcspring.run(toy(tmp_path, changes), quiet=True) == result

    vmcspring.run(toy(tmp_path, changes | {"train.iterations": 8}), quiet=True)
    assert kept.exists() and (tmp_path / "superseded/000006/encounters/is_close.h5").exists()


def test_spring_fits_a_sine():
    assert runpy.run_path(str(EXAMPLES / "least_squares.py"))["error"] < 0.01


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.py")), ids=lambda path: path.stem)
def test_the_manual_shows_the_code_that_is_tested(path):
    manual = "".join(page.read_text("utf-8") for page in ROOT.glob("docs/*.md"))
    assert path.read_text() in manual or f"../examples/{path.name}" in manual
