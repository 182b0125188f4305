"""Each warning on samples that are spoiled in one way, and none on sound ones."""

import dataclasses
import functools

import numpy as np
import pytest
from scipy.signal import lfilter

import vmcspring
from tests.analysis.synthetic import write_metrics
from tests.support import toy
from vmcspring.config.loading import override
from vmcspring.config.resolve import resolve
from vmcspring.phases.verdict import (
    Evidence,
    warnings_about,
    warnings_about_training,
    warnings_at_start,
)
from vmcspring.physics.mean_field import scf as mean_field
from vmcspring.physics.observables import Dipole, Means
from vmcspring.statistics.estimates import estimate, has_enough
from vmcspring.storage import RunFolder

HELIUM = -2.903724


@functools.cache
def settings_of(molecule, **system):
    changes = {f"system.{key}": value for key, value in system.items()}
    return resolve(override({}, changes | {"system.molecule": molecule}))[0]


def noise(rng, iterations=400, walkers=256, memory=0.3):
    """Skewed, heavy-tailed and correlated, with mean zero and about unit variance."""
    lead = round(6 / (1 - memory))
    kicks = (rng.lognormal(size=(iterations + lead, walkers)) - np.exp(0.5)) / 2.16
    return lfilter([(1 - memory**2) ** 0.5], [1, -memory], kicks, axis=0)[lead:]


def codes(rng, molecule="He", mean=HELIUM + 1e-4, spoil=0.0, training=0.0, outer=3, **shape):
    samples = mean + 0.03 * noise(rng, **shape) + spoil
    walkers = np.zeros((256, 2, 3))
    walkers[:, 0, 0] = outer
    history = mean + 0.002 * noise(rng, 500, 1)[:, 0] + training
    evidence = Evidence(
        settings_of(molecule), estimate(samples), samples, walkers, history, mean + 0.04
    )
    if mean > -0.1:
        evidence = dataclasses.replace(evidence, hartree_fock=mean - 0.01)
    return {warning["code"] for warning in warnings_about(evidence)}


def test_sound_runs_raise_nothing():
    assert not any(codes(np.random.default_rng(seed)) for seed in range(200))


@pytest.mark.parametrize(
    ("levels", "is_worse"),
    [
        ([20, 1e3, 5e5, 6e4], True),  # a cold start that blew up within the watchdog's bounds
        ([5, 0.05, 0.05, 2], True),
        ([20, 4e4, 2, 2], False),  # it recovered
        ([1e-7, 1e-4, 1e-4, 1e-4], False),
        ([5, 0.5, 0.3, 0.3], False),
    ],
)
def test_training_that_ends_far_above_its_lowest_variance_is_doubted(levels, is_worse):
    variances = np.repeat(levels, 50) * np.random.default_rng(0).lognormal(0, 0.5, 200)
    variances[[70, -1]] = np.nan, 1e9
    found = [warning["code"] for warning in warnings_about_training(variances)]
    assert found == ["training_worsened"] * is_worse


def test_a_run_without_inference_is_told_that_it_got_worse(tmp_path):
    config = toy(tmp_path, {"train.iterations": 60, "inference.iterations": 0})
    vmcspring.run(config, quiet=True)
    (tmp_path / "train" / "metrics.csv").unlink()
    variances = np.repeat([20.0, 6e4], 30)
    write_metrics(RunFolder(tmp_path), "train", energy=np.zeros(60), variance=variances)
    (warning,) = vmcspring.run(config, quiet=True).warnings
    assert "from 20 to 6e+04" in warning["message"]


@pytest.mark.parametrize(
    ("code", "spoiled"),
    [
        ("short_chains", {"memory": 0.97}),
        ("short_chains", {"iterations": 10}),
        ("chains_disagree", {"spoil": 0.008 * (np.arange(256) % 2)}),
        ("chains_disagree", {"spoil": 0.1 * (np.arange(256) == 7)}),
        ("chains_drift", {"spoil": 0.01 * np.exp(-np.arange(400) / 30)[:, None]}),
        ("non_finite_samples", {"spoil": np.where(np.eye(400, 256), np.nan, 0)}),
        ("still_falling", {"training": np.linspace(0.012, 0, 500)}),
        ("below_reference", {"mean": HELIUM - 0.002}),
        ("above_reference", {"mean": HELIUM + 0.003}),
        ("above_hartree_fock", {"mean": 0}),
        ("unbound_electron", {"molecule": "He-", "mean": HELIUM + 0.001}),
        ("unbound_electron", {"molecule": "O-2", "mean": -75.0}),
        ("unbound_electron", {"molecule": "Ar-", "mean": -527.0, "outer": 30}),
    ],
)
def test_a_spoiled_run_raises_its_warning(code, spoiled):
    assert all(code in codes(np.random.default_rng(seed), **spoiled) for seed in range(10))


def test_short_visits_to_a_rare_state_are_not_taken_for_a_trap():
    visits = np.zeros((400, 256))
    visits[50:55, :4] = visits[300:305, :4] = 1.0
    assert "chains_disagree" not in codes(np.random.default_rng(0), spoil=visits)


def test_a_trapped_walker_that_hardly_moves_the_mean_is_not_doubted():
    samples = 1e-3 * noise(np.random.default_rng(0)) + 0.005 * (np.arange(256) == 7) + HELIUM
    evidence = Evidence(settings_of("He"), estimate(samples), samples, None, np.zeros(0), None)
    assert "chains_disagree" not in {warning["code"] for warning in warnings_about(evidence)}


def test_a_bound_anion_is_not_doubted():
    assert not codes(np.random.default_rng(0), "H-", mean=-0.5276)


@pytest.mark.parametrize(("spin", "expected"), [(None, ["spin_guessed"]), (0, []), (2, [])])
def test_oxygen_typed_as_coordinates_is_doubted_until_its_spin_is_given(spin, expected):
    warnings = warnings_at_start(settings_of("O 0 0 0; O 0 0 1.21", spin=spin))
    assert [warning["code"] for warning in warnings] == expected
    assert all("system.spin=2" in warning["message"] for warning in warnings)


def test_an_unconverged_mean_field_is_reported(monkeypatch):
    monkeypatch.setattr(mean_field, "solve", lambda *_: mean_field.Solution(None, None, -1, False))
    assert warnings_at_start(settings_of("He"))[0]["code"] == "hartree_fock_unconverged"


def test_stopping_at_a_target_error_keeps_the_mean_and_the_coverage():
    rng, scores = np.random.default_rng(0), []
    for _ in range(400):
        samples = noise(rng, 300, 64)
        errors = {}

        def error(done, samples=samples, errors=errors):
            return errors.setdefault(done, estimate(samples[:done])).error

        stop = next(
            n for n in range(301) if has_enough(n, 20, 300, 0.016, functools.partial(error, n))
        )
        assert stop < 300
        scores.append(errors[stop].mean / errors[stop].error)
    assert abs(np.mean(scores)) < 0.15
    assert np.mean(np.abs(scores) < 1) == pytest.approx(0.683, abs=0.04)
    assert np.mean(np.abs(scores) < 2) == pytest.approx(0.954, abs=0.025)


@pytest.mark.parametrize("size", [0, 0.05, 1])
def test_the_dipoles_error_bar_covers_its_true_magnitude(size):
    rng, scores = np.random.default_rng(0), []
    for _ in range(200):
        means = Means({"dipole": rng.normal([0, 0, size], 0.2, (64, 3))}, np.ones(64))
        found = Dipole().summarize(means)["dipole_magnitude"]
        scores.append((found["value"] - size) / found["error"])
    assert abs(np.mean(scores)) < 0.5 and np.mean(np.abs(scores) < 2) > 0.9
