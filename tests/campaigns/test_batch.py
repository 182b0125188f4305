"""A batch of wavefunctions in closed form, and what the engine does for any campaign."""

import dataclasses
import json
import shutil
from pathlib import Path

import pytest

import vmcspring
from tests.campaigns.commands import rows_of
from tests.support import toy, toy_flags
from vmcspring.__main__ import main
from vmcspring.campaigns.batch import Batch
from vmcspring.campaigns.defaults import Defaults
from vmcspring.campaigns.jobs import Done
from vmcspring.config import recipes
from vmcspring.parallel.backend.devices import Device
from vmcspring.storage import RunFolder
from vmcspring.workflow import planning

FROZEN = {"system.molecule": None, "train.iterations": 0, "inference.iterations": 40}
FROZEN |= {"inference.walkers": 64, "checkpoint.every": 1000}
SYSTEMS = ["missing.xyz", "H", "He[system.charge=1]", "He+", "Li+2[model.options.odd=1]"]


def batch(workdir, *words):
    return main(["batch", *words, *toy_flags(workdir, FROZEN)])


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    workdir = tmp_path_factory.mktemp("batch")
    return workdir, batch(workdir, *SYSTEMS)


def test_each_row_has_the_energy_of_its_wavefunction(finished):
    rows = rows_of(finished[0])
    for name, charge in (("H", 1), ("He+", 2)):
        exact = 1.5**2 / 2 - 1.5 * charge  # of exp(-1.5 r)
        assert abs(float(rows[name]["energy"]) - exact) < 4 * float(rows[name]["error"]) < 0.2
        own = RunFolder(finished[0] / rows[name]["folder"]).read_result()
        assert own.energy == float(rows[name]["energy"])


def test_one_run_that_is_named_in_two_ways_is_run_once(finished):
    rows = rows_of(finished[0])
    assert rows["He+"] | {"system": ""} == rows["He[system.charge=1]"] | {"system": ""}
    assert len(list(finished[0].glob("*/config.json"))) == 2


def test_a_system_that_fails_is_marked_with_its_cause(finished):
    first, *_, last = rows_of(finished[0]).values()
    assert (finished[1], first["status"], last["status"]) == (3, "failed", "failed")
    assert "missing.xyz" in first["warnings"] and "odd" in last["warnings"]


def test_a_crash_in_one_run_loses_no_other(finished, tmp_path, monkeypatch):
    def crash(config, reporter):
        raise MemoryError("no room")

    workdir = shutil.copytree(finished[0], tmp_path / "copy")
    monkeypatch.setattr("vmcspring.campaigns.executors.tasks.run_reported", crash)
    result = vmcspring.run_batch(["Li+2", "H"], toy(workdir, FROZEN), quiet=True)
    assert result.failed == ["Li+2"] and result.rows[0]["warnings"] == "MemoryError: no room"
    assert result.rows[1]["energy"] == float(rows_of(finished[0])["H"]["energy"])


def test_a_dry_run_adds_up_the_minutes_that_are_left(finished, monkeypatch, capsys):
    def plan(settings):
        return planning.Plan(settings, 0, 0, minutes=float(settings.molecule.charges[0]))

    monkeypatch.setattr(planning, "plan_run", plan)
    before = sorted(finished[0].rglob("*"))
    assert batch(finished[0], "H", "Li+2", "--dry_run", "Be+3") == 0
    printed = json.loads(capsys.readouterr().out)
    assert [job["minutes"] for job in printed["jobs"]] == [0, 3, 4] and printed["minutes"] == 7
    assert sorted(finished[0].rglob("*")) == before


def test_a_batch_finds_the_runs_of_train_and_keeps_unlike_ones_apart(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    systems = ["He[effort=2]", "He[tolerance=1e-5]", "He[train.walkers=64]", "He", "He[seed=1]"]
    folders = [job.config["workdir"] for job in Batch(systems, {}).jobs(Done())]
    assert folders[3:] == ["runs/He_spring", "runs/He_spring_seed1"] and len(set(folders)) == 5


def test_all_jobs_get_the_recipe_of_the_first_ones_card(tmp_path):
    campaign = Batch(["He", "Li"], {"workdir": str(tmp_path)})
    first, second = (job.config for job in campaign.jobs(Done()))
    Defaults.begun_by(first, campaign.folder, Device("gpu", 80e9))
    later = Defaults.begun_by(second, campaign.folder, Device("gpu", 3e9)).settings_for(second)
    assert later.train.walkers == recipes.MOST_BATCHES * recipes.WALKERS


def test_a_later_release_adds_runs_with_the_defaults_that_the_campaign_began_with(
    tmp_path, monkeypatch
):
    campaign = Batch(["He", "Li+"], {"workdir": str(tmp_path)})
    first, second = (job.config for job in campaign.jobs(Done()))
    before, choose = Defaults.begun_by(first, campaign.folder, None), recipes.recipe_for
    expected = before.settings_for(second)

    def retuned(*problem):
        recipe = choose(*problem)
        return dataclasses.replace(recipe, keys=recipe.keys | {"train.walkers": 7})

    monkeypatch.setattr(recipes, "recipe_for", retuned)
    assert Defaults().settings_for(second).train.walkers == 7
    assert Defaults.of(campaign.folder).settings_for(second) == expected


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("He --workers=0", "above 0"),
        ("He --executor=pbs", "local or slurm"),
        ("He --slurm.partition=gpu", "without --executor=slurm"),
        ("He --executor=slurm --slurm.partition", "needs a value"),
        ("He --config.system.molecule=Li", "as an argument"),
        ("He --config.restore=x", "in brackets"),
        ("He[train.mu=2]", "train.mu must be"),
        ("Xx", "The species Xx"),
    ],
)
def test_bad_input_writes_nothing(tmp_path, monkeypatch, capsys, words, message):
    monkeypatch.chdir(tmp_path)
    assert main(["batch", *words.split()]) == 2
    assert message in capsys.readouterr().err and not any(Path().iterdir())
