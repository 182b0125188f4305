"""Runs to a tolerance. The toy's estimate never falls, so these take one that follows training."""

import dataclasses

import pytest

import vmcspring
from tests.support import SlowMachine, toy
from tests.toy_model import Toy
from vmcspring.config import recipes
from vmcspring.phases import inference
from vmcspring.phases.verdict.evidence import Remainder
from vmcspring.storage import RunFolder
from vmcspring.workflow import tolerance
from vmcspring.workflow.planning import Plan
from vmcspring.workflow.printing import logbook
from vmcspring.workflow.request import prepare
from vmcspring.workflow.resuming import finished_result

pytestmark = pytest.mark.usefixtures("steps_traced_once")
UNSET = {"train.iterations": None, "checkpoint.every": 1000, "train.decay_rate": 0.01}


@vmcspring.register_model("wide_toy")
class WideToy(Toy):
    width: int = 1  # which only tells one network from another


@pytest.fixture(autouse=True)
def error_falls_as_the_root_of_the_iterations(monkeypatch):
    def remainder_of(settings, *_):
        return Remainder(settings.train.iterations**-0.5)

    monkeypatch.setattr(inference, "remainder_of", remainder_of)
    monkeypatch.setattr(tolerance, "plan_run", lambda settings: Plan(settings, 0, 0, minutes=1000))


def run(path, callback=None, **changes):
    config = toy(path, UNSET | changes)
    result = vmcspring.run(config, quiet=True, callback=callback)
    # A campaign finds the same, and so does not run it again.
    assert finished_result(prepare(config, print).settings, RunFolder(path)) == result
    return result, RunFolder(path).count_metrics("train")


def test_it_trains_until_the_estimate_is_met_and_on_for_a_lower_one(tmp_path):
    def stop(phase, iteration, metrics):
        if (phase, iteration) == ("train", 30):
            raise KeyError

    with pytest.raises(KeyError):
        run(tmp_path, stop, tolerance=0.15, effort=0.2)
    result, iterations = run(tmp_path, tolerance=0.15, effort=0.2)
    assert 0.15 / 2 < result.energy - result.extrapolated["energy"] <= 0.15
    assert run(tmp_path, tolerance=0.5, effort=0.2) == (result, iterations)

    before = RunFolder(tmp_path).read_metrics("train")["seconds"].tolist()
    assert run(tmp_path, tolerance=0.08, effort=0.2)[1] >= 0.08**-2
    assert RunFolder(tmp_path).read_metrics("train")["seconds"][:iterations].tolist() == before


def test_a_larger_network_starts_afresh_and_the_smaller_one_is_kept(tmp_path, monkeypatch):
    usual = recipes.recipe_for

    def growing(molecule, model, chosen, device):
        recipe, width = usual(molecule, model, chosen, device), 4 + (chosen["effort"] > 0.05)
        return dataclasses.replace(recipe, network={"width": width})

    monkeypatch.setattr(recipes, "recipe_for", growing)
    _, iterations = run(tmp_path, tolerance=0.17, effort=0.2, **{"model.name": "wide_toy"})
    (first,) = map(RunFolder, (tmp_path / "superseded").iterdir())
    widths = [folder.read_settings().model.width for folder in (first, RunFolder(tmp_path))]
    assert widths == [4, 5] and iterations > 3 * first.count_metrics("train")
    assert vmcspring.load(first.path).molecule.name == "He" and first.read_result().energy


def test_minutes_end_it_with_a_warning_until_they_are_raised(tmp_path, monkeypatch):
    machine = SlowMachine(monkeypatch, train=3000, inference=0)
    monkeypatch.setattr(logbook.Logbook, "wall_seconds", property(lambda _: machine.elapsed))

    with pytest.warns(UserWarning, match="not reached within minutes=10000"):
        result, _ = run(tmp_path, machine, tolerance=0.06, minutes=10_000)
    assert machine.elapsed / 60 == pytest.approx(10_000, rel=0.02)
    assert result.warnings[-1]["code"] == "tolerance_missed"

    result, _ = run(tmp_path, machine, tolerance=0.06, minutes=100_000)
    assert 60 * 10_000 < machine.elapsed < 60 * 50_000
    assert "tolerance_missed" not in [warning["code"] for warning in result.warnings]


@pytest.mark.parametrize("key", ["train.iterations", "states.count", "dmc.iterations"])
def test_what_it_cannot_judge_is_refused(tmp_path, key):
    with pytest.raises(vmcspring.InputError, match="tolerance does not go with"):
        run(tmp_path / "run", tolerance=0.01, **{key: 20})
    assert not list(tmp_path.iterdir())
