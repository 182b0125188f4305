"""Counted work against closed forms, and budgets against costs that are made up."""

import dataclasses
import json
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import vmcspring
from tests.support import toy_flags
from vmcspring.__main__ import main
from vmcspring.config.loading import override
from vmcspring.config.resolve import resolve
from vmcspring.phases.compilation.work import Work, work_of
from vmcspring.workflow.resources.costs import Costs, expected_iterations, fitted, require_enough
from vmcspring.workflow.resources.duration import expected_seconds

ESTIMATES_COSTS = True
COSTS = Costs(40, {"train": 1, "inference": 2}, {"train": 0.05, "inference": 0.02})


def settings_of(changes):
    return resolve(override({}, {"system.molecule": "C"} | changes))[0]


def last_rate(train):
    return train.learning_rate / (1 + train.decay_rate * train.k(train.iterations))


def test_a_loop_counts_as_often_as_it_runs_and_an_emergency_does_not():
    def program(x, w):
        x = jax.lax.fori_loop(0, 7, lambda _, y: jnp.tanh(y @ w), x)
        return jax.lax.cond(x[0, 0] > 0, lambda: x, lambda: x @ w @ w)

    work = Work(*work_of(jax.make_jaxpr(program)(np.ones((30, 20)), np.ones((20, 20)))))
    assert work.flops == 7 * 2 * 30 * 20 * 20
    assert work.elements == pytest.approx(7 * 2 * 30 * 20, rel=0.01)


@pytest.mark.parametrize(
    "more", [{}, {"train.iterations": 900}, {"inference.target_error": 1e-4}, {"effort": 0.1}]
)
def test_the_lengths_fill_the_budget_and_the_rate_ends_where_it_would_have(more):
    usual, settings = settings_of(more), fitted(settings_of({"minutes": 5} | more), COSTS, 300, {})
    work = 0.05 * settings.train.iterations + 0.02 * settings.inference.longest
    assert 40 + 3 + work == pytest.approx(300, rel=0.05)
    assert last_rate(settings.train) == pytest.approx(last_rate(usual.train), rel=0.01)
    assert settings.train.iterations == more.get("train.iterations", settings.train.iterations)
    assert settings.inference.target_error == more.get("inference.target_error")


def test_a_refusal_names_a_budget_that_is_taken():
    with pytest.raises(vmcspring.InputError, match="too little") as refusal:
        require_enough(settings_of({"minutes": 0.5}), COSTS, 0, {})
    enough = float(str(refusal.value).rpartition("minutes=")[2].split()[0])
    require_enough(settings_of({"minutes": enough}), COSTS, 0, {})
    with pytest.raises(vmcspring.InputError, match="already"):
        require_enough(settings_of({"minutes": enough}), COSTS, 60 * enough - 5, {"train": 500})


@pytest.mark.parametrize("spent", [0, 100])
def test_a_refusal_needs_more_than_it_was_given_and_allows_for_a_slower_estimate(spent):
    settings, refused = settings_of({"minutes": 1}), 0
    slower = Costs(60, {"train": 1.5, "inference": 3}, {"train": 0.075, "inference": 0.03})
    for minutes in np.arange(0.5, 4, 0.01):
        try:
            require_enough(dataclasses.replace(settings, minutes=minutes), COSTS, spent, {})
        except vmcspring.InputError as error:
            given, *needed, advised = map(float, re.findall(r"\d+\.?\d*", str(error)))
            assert given < sum(needed) <= advised
            require_enough(dataclasses.replace(settings, minutes=advised), slower, spent, {})
            refused += 1
    assert 0 < refused < 350


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"train.iterations": 5, "inference.iterations": 5}, "nothing to set"),
        ({"minutes": 0}, "above 0"),
    ],
)
def test_a_budget_that_cannot_be_kept_is_refused(changes, words):
    with pytest.raises(vmcspring.InputError, match=words):
        settings_of({"minutes": 5} | changes)


def test_half_the_target_error_is_expected_to_take_four_times_the_samples():
    wide, narrow = (settings_of({"inference.target_error": error}) for error in (4e-4, 2e-4))
    lengths = [expected_iterations(settings, "inference") for settings in (wide, narrow)]
    assert lengths[1] / lengths[0] == pytest.approx(4, rel=0.01)


def test_the_time_left_includes_the_way_to_a_target_error():
    he = {"system.molecule": "He", "dmc.iterations": 100}
    plain, aimed = settings_of(he), settings_of(he | {"dmc.target_error": 1e-4})
    last = Costs(0, {"dmc": 0}, {"dmc": 7})
    both = Costs(0, {"train": 0, "dmc": 0}, {"train": 1, "dmc": 7})
    assert expected_seconds(plain, last, 10, 2, 100) == pytest.approx(180)
    assert expected_seconds(aimed, last, 110, 2, 500) == pytest.approx(780)
    guess = expected_iterations(aimed, "dmc")
    assert expected_seconds(aimed, last, 0, 1, 100) == pytest.approx(guess)
    short, long = (expected_seconds(each, both, 0, 1) for each in (plain, aimed))
    assert long > short


def test_a_plan_writes_nothing_and_a_dry_run_has_its_figures(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("vmcspring.workflow.resources.rates.TIMED_SECONDS", 0)
    flags = toy_flags(tmp_path / "run")[1:]
    assert main(["plan", *flags]) == 0
    text = capsys.readouterr().out
    assert "2 parameters" in text and "Expected time" in text
    assert main(["train", *flags, "--dry_run", "--config.compute.memory_gb=0.1"]) == 0
    output = capsys.readouterr()
    found = json.loads(output.out)
    assert (found["parameters"], found["minutes"]) == (2, None)
    assert found["memory_gb"] > 0.1 and "would refuse" in output.err
    assert not list(tmp_path.iterdir())
