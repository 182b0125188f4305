"""Runs under a budget, and runs that are given more effort or time."""

import shutil

import numpy as np
import pytest

import vmcspring
from tests.support import SlowMachine, record_of, toy
from vmcspring.config.loading import override
from vmcspring.config.resolve import resolve
from vmcspring.storage import RunFolder
from vmcspring.workflow.resuming import obstacles

pytestmark = pytest.mark.usefixtures("steps_traced_once")
UNSET = {"train.iterations": None, "inference.iterations": None, "checkpoint.every": 50}


def test_more_effort_goes_on_at_the_rate_of_a_run_that_began_with_it(tmp_path):
    trial = vmcspring.run(toy(tmp_path, UNSET | {"effort": 0.01}), quiet=True)
    before = RunFolder(tmp_path).read_metrics("train")["energy"]
    raised = toy(tmp_path, UNSET | {"effort": 0.06})
    result = vmcspring.run(raised, quiet=True)

    metrics, direct = RunFolder(tmp_path).read_metrics("train"), resolve(raised)[0].train
    rates = direct.learning_rate / (1 + direct.decay_rate * np.arange(1, direct.iterations + 1))
    np.testing.assert_array_equal(metrics["energy"][: len(before)], before)
    np.testing.assert_allclose(metrics["learning_rate"][len(before) :], rates[len(before) :], 1e-5)
    (kept,) = (tmp_path / "superseded").iterdir()
    assert RunFolder(kept).read_result().energy == trial.energy != result.energy

    assert trial.extrapolated is None and result.extrapolated["energy"] < result.energy
    again = vmcspring.run_inference(tmp_path, {"seed": 0}, quiet=True)  # the run's own samples
    assert again.extrapolated == pytest.approx(result.extrapolated)


def test_more_effort_keeps_the_network():
    def resolved(effort, stored=None):
        config = override({}, {"system.molecule": "He", "effort": effort})
        return resolve(config, stored_settings_in=lambda _: stored)[0]

    stored = resolved(1)
    raised = resolved(20, stored)
    assert raised.model == stored.model != resolved(20).model
    assert raised.train == resolved(20).train and not obstacles(stored, raised)
    assert resolved(20, raised) == raised


@pytest.mark.parametrize("slowdown", [0.5, 2])
def test_a_budget_is_kept_on_a_machine_whose_speed_changes(tmp_path, monkeypatch, slowdown):
    machine = SlowMachine(monkeypatch, train=3000, inference=3000)

    def change_speed(phase, iteration, metrics):
        machine(phase, iteration, metrics)
        if (phase, iteration) == ("train", 150):  # of 300, at the first speed
            machine.seconds = dict.fromkeys(machine.seconds, 3000 * slowdown)

    vmcspring.run(toy(tmp_path, UNSET | {"minutes": 20_000}), quiet=True, callback=change_speed)
    assert machine.elapsed / 60 == pytest.approx(20_000, rel=0.015)
    folder = RunFolder(tmp_path)
    assert folder.count_metrics("inference") == pytest.approx(100 / slowdown, rel=0.15)
    assert folder.count_metrics("train") == folder.read_settings().train.iterations


def test_a_budget_resumes_as_it_was_fitted_and_goes_on_when_it_is_raised(tmp_path, monkeypatch):
    machine = SlowMachine(monkeypatch, train=3000, inference=3000)
    home, copy = tmp_path / "run", tmp_path / "copy"

    def run(path, minutes):
        vmcspring.run(toy(path, UNSET | {"minutes": minutes}), quiet=True, callback=machine)
        return RunFolder(path).count_metrics("train"), RunFolder(path).count_metrics("inference")

    with pytest.raises(vmcspring.InputError, match="too little"):
        run(home, 2000)
    assert not home.exists()
    first = run(home, 10_000)
    assert sum(first) == pytest.approx(200, abs=2)

    shutil.copytree(home, copy, ignore=shutil.ignore_patterns("inference", "result.json"))
    for path in RunFolder(copy).checkpoint_paths("train")[2:]:
        path.unlink()
    run(copy, 10_000)
    assert record_of(copy) == record_of(home)

    for minutes, words in ((9000, "minutes: was"), (10_100, "already")):
        with pytest.raises(vmcspring.InputError, match=words):
            run(home, minutes)
    assert RunFolder(home).read_result()
    assert sum(run(home, 20_000)) - first[0] == pytest.approx(200, abs=2)
    rates = RunFolder(home).read_metrics("train")["learning_rate"]
    assert rates[-1] == pytest.approx(rates[first[0] - 1], rel=0.02)
    assert not any(
        warning["code"] == "notice" for warning in RunFolder(home).read_result().warnings
    )
