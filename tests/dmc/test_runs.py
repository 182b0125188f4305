"""DMC as a user meets it: in a run, on a finished one, stopped, and with wrong input."""

import csv
import json
import shutil

import numpy as np
import pytest

import vmcspring
from tests.support import ROOT, SlowMachine, record_of, tiny, toy
from vmcspring.__main__ import main
from vmcspring.config.resolve import resolve
from vmcspring.storage import RunFolder
from vmcspring.workflow.planning import plan_run

pytestmark = pytest.mark.usefixtures("steps_traced_once")
ESTIMATES_COSTS = True
DMC = {"dmc.iterations": 60, "dmc.time_steps": "0.02,0.08", "dmc.equilibration": 0.4}
DMC |= {"checkpoint.every": 7}


def run(workdir, changes=None):
    return vmcspring.run(toy(workdir, DMC | (changes or {})), quiet=True)


def codes(result):
    return {warning["code"] for warning in result.warnings}


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return run(tmp_path_factory.mktemp("whole"))


@pytest.fixture
def copy(whole, tmp_path):
    return shutil.copytree(whole.workdir, tmp_path / "run")


def test_the_result_is_the_weighted_mean_of_the_metrics(whole):
    rows = RunFolder(whole.workdir).read_metrics("dmc")
    large, small = whole.dmc["time_steps"]
    for found in (large, small):
        own = np.flatnonzero(rows["time_step"] == found["time_step"])[-found["iterations"] :]
        mean = np.average(rows["energy"][own], weights=rows["weight"][own])
        assert found["energy"] == pytest.approx(mean, abs=1e-5)
    assert (large["time_step"], small["time_step"], len(rows["energy"])) == (0.08, 0.02, 60)
    assert whole.dmc["energy"] == pytest.approx((4 * small["energy"] - large["energy"]) / 3)
    assert "dmc_short_series" in codes(whole)


def test_the_figure_shows_every_time_step(whole):
    from vmcspring.analysis.time_steps import time_step_figure

    curve, series = time_step_figure(RunFolder(whole.workdir), whole).axes
    assert [bar.lines[0].get_xdata()[0] for bar in curve.containers] == [0.08, 0.02, 0]
    assert len(series.get_legend().get_texts()) == 2


@pytest.mark.parametrize("iteration", [0, 7, 35])
def test_it_resumes_bit_for_bit(whole, copy, iteration):
    (copy / "result.json").unlink()
    for path in RunFolder(copy).checkpoint_paths("dmc"):
        if int(path.stem) > iteration:
            path.unlink()
    run(copy)
    assert record_of(copy) == record_of(whole.workdir)


def test_a_finished_run_takes_dmc_later_and_its_energy_stays(whole, tmp_path):
    before = run(tmp_path, dict.fromkeys(["dmc.iterations", "dmc.time_steps", "dmc.equilibration"]))
    assert before.dmc is None and before.energy == whole.energy
    run(tmp_path)
    assert record_of(tmp_path) == record_of(whole.workdir)
    assert vmcspring.run(toy(tmp_path), quiet=True).dmc == whole.dmc


def test_a_longer_run_goes_on_and_another_sets_the_old_one_aside(whole, copy):
    run(copy, {"dmc.iterations": 80})
    assert record_of(copy)["dmc"][:61] == record_of(whole.workdir)["dmc"]
    assert not list(copy.glob("superseded/*/dmc"))
    run(copy, {"dmc.iterations": 12})  # too short to have equilibrated as long
    (old,) = copy.glob("superseded/*/dmc")
    assert [RunFolder(path).count_metrics("dmc") for path in (old.parent, copy)] == [80, 12]


def test_more_minutes_go_on_from_where_it_stopped(copy, monkeypatch):
    machine = SlowMachine(monkeypatch, inference=0, dmc=6000)
    keys = {"dmc.time_steps": "0.08,0.02", "dmc.equilibration": 8, "dmc.target_error": 1e-6}

    def project(changes):
        result = vmcspring.run_dmc(copy, keys | changes, quiet=True, callback=machine)
        return result, RunFolder(result.workdir).read_metrics("dmc")["seconds"]

    short, before = project({"minutes": 25_000})  # too few for all of the equilibration
    longer, after = project({"minutes": 150_000})
    assert (len(before), len(after)) == pytest.approx((250, 1500), abs=2)
    np.testing.assert_array_equal(after[: len(before)], before)  # not even computed again
    assert (longer.workdir, longer.energy) == (short.workdir, short.energy)
    first, second = (each.dmc["time_steps"][0]["equilibration"] for each in (short, longer))
    assert first < 4 and second >= 8
    assert project({"minutes": 25_000})[0] == longer
    unbounded, last = project({"dmc.max_iterations": 1600})
    assert unbounded.workdir == short.workdir and len(last) == 1600
    np.testing.assert_array_equal(last[: len(after)], after)


def test_a_target_error_is_reached(copy):
    result = run(copy, {"dmc.iterations": None, "dmc.target_error": 0.04, "checkpoint.every": 1000})
    assert 0.01 < result.dmc["error"] <= 0.04
    assert not codes(result) & {"dmc_short_series", "dmc_target_error_missed"}


def test_the_command_projects_into_a_folder_of_its_own(whole, copy, capsys):
    assert main(["dmc", str(copy), *(f"--config.{key}={x}" for key, x in DMC.items())]) == 0
    (path,) = copy.glob("evaluations/*/result.json")
    assert f"{json.loads(path.read_text())['dmc']['energy']:.6f}" in capsys.readouterr().out
    assert record_of(copy) == record_of(whole.workdir)


@pytest.mark.slow
def test_a_run_of_an_earlier_release_takes_it_both_ways(tmp_path, monkeypatch):
    fixtures = ROOT / "tests" / "storage" / "format_2"
    monkeypatch.chdir(tmp_path)
    old = shutil.copytree(fixtures / "valencenet", tmp_path / "valencenet")
    command = json.loads((fixtures / "valencenet.json").read_text())["command"]
    assert main([*command, "--config.dmc.iterations=30"]) == 0
    other = vmcspring.run_dmc(old, {"dmc.iterations": 30}, quiet=True)
    assert RunFolder(old).read_result().dmc["error"] > 0 and other.dmc["error"] > 0


@pytest.mark.slow
def test_minutes_bound_it(tmp_path):
    changes = {"minutes": 1, "dmc.iterations": None, "dmc.target_error": 1e-6}
    result = run(tmp_path, changes | {"train.iterations": None, "checkpoint.every": 1000})
    folder = RunFolder(tmp_path)
    assert folder.count_metrics("dmc") == folder.read_settings().dmc.max_iterations < 10**6
    assert "dmc_target_error_missed" in codes(result)


def test_the_plan_counts_it(tmp_path):
    changes = DMC | {"dmc.iterations": None, "dmc.target_error": 1e-4}
    parts = plan_run(resolve(toy(tmp_path, changes))[0]).parts
    assert parts["dmc"] > 100 * parts["inference"]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"dmc.time_steps": "0.02,0"}, "dmc.time_steps must be positive"),
        ({"dmc.time_steps": -0.01}, "dmc.time_steps must be positive"),
        ({"dmc.time_steps": "0.02;0.01"}, "commas"),
        ({"dmc.time_steps": "0.02,0.020"}, "different"),
        ({"dmc.time_steps": "0.02,1e-9"}, "1e-09 is far too small"),
        ({"dmc.time_steps": "500,0.02"}, "500 is far too large"),
        ({"dmc.equilibration": 1e9, "dmc.target_error": 1e-3}, "dmc.equilibration=1e.09 takes"),
        ({"dmc.iterations": 3}, "at least 10"),
        ({"train.iterations": 0}, "needs a trained wavefunction"),
        ({"inference.iterations": 0}, "inference.iterations is 0"),
    ],
)
def test_wrong_input_is_refused(tmp_path, changes, words):
    with pytest.raises(vmcspring.InputError, match=words):
        run(tmp_path / "run", changes)
    assert not (tmp_path / "run").exists()


def test_an_untrained_checkpoint_is_refused(copy):
    with pytest.raises(vmcspring.InputError, match="needs a trained wavefunction"):
        vmcspring.run_dmc(copy / "train" / "checkpoints" / "000000.h5")
    assert not (copy / "evaluations").exists()


def test_keys_without_the_phase_draw_a_warning(tmp_path):
    settings, warnings = resolve(tiny(tmp_path, {"dmc.walkers": 100}))
    assert "dmc" not in settings.schedules() and "dmc.walkers is ignored" in warnings[-1]


def test_a_reaction_sums_its_species(whole, tmp_path):
    config = toy(tmp_path, DMC | {"system.molecule": None})
    found = vmcspring.run_reaction(f"{whole.workdir} -> He+2 + 2 e-", config, quiet=True)
    saved = json.loads((tmp_path / "reaction.json").read_text())["dmc"]
    assert (-saved["energy"], saved["error"]) == (whole.dmc["energy"], whole.dmc["error"])
    assert "dmc_short_series" in codes(found)


def test_a_scan_lists_it(tmp_path):
    config = toy(tmp_path, DMC | {"system.molecule": "He 0 0 {x}"})
    found = vmcspring.run_scan(config, "x=0", quiet=True)
    (row,) = csv.DictReader((tmp_path / "scan.csv").read_text().splitlines())
    own = RunFolder(tmp_path / row["folder"]).read_result().dmc
    assert (float(row["dmc_energy"]), found.rows[0]["dmc_error"]) == (own["energy"], own["error"])


def test_one_and_four_devices_agree(tmp_path, monkeypatch, use_devices):
    found = []
    for count in (1, 4):
        use_devices(count)
        monkeypatch.setattr("vmcspring.workflow.sequence.cache_compiled", lambda *_: None)
        found.append(run(tmp_path / str(count), {"dtype": "float64", "train.optimizer": "adam"}))
    assert found[0].dmc["energy"] == pytest.approx(found[1].dmc["energy"], abs=1e-8)


@pytest.mark.slow
def test_an_excited_state_is_projected_with_a_warning(tmp_path):
    changes = DMC | {"states.count": 2, "pretrain.iterations": 2, "train.optimizer": "adam"}
    result = vmcspring.run(tiny(tmp_path, changes))
    assert result.states[0]["dmc"] == result.dmc != result.states[1]["dmc"]
    assert [warning["code"] for warning in result.warnings].count("dmc_excited_state") == 1


@pytest.mark.slow
def test_a_reaction_shares_its_target_among_runs_new_and_finished(whole, copy, tmp_path):
    changes = {"system.molecule": None, "dmc.iterations": None, "dmc.target_error": 0.05}
    config = toy(tmp_path / "reaction", DMC | changes | {"checkpoint.every": 1000})
    found = vmcspring.run_reaction(f"{copy} -> He+ + e-", config, quiet=True)
    atom, ion, _ = (row["dmc"] for row in found.species)
    assert "evaluations" in atom["folder"] and "evaluations" not in ion["folder"]
    assert found.dmc["energy"] == pytest.approx(ion["energy"] - atom["energy"])
    assert found.dmc["error"] <= 0.05
