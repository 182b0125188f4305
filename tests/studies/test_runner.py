"""The study command, with a stand-in that writes run folders and computes nothing."""

import math
import shutil
from pathlib import Path

import numpy as np
import pytest

from tests.analysis.synthetic import HELIUM, write_metrics
from tests.support import study_table
from vmcspring.__main__ import main
from vmcspring.campaigns import engine
from vmcspring.campaigns.executors import tasks
from vmcspring.config.resolve import resolve
from vmcspring.errors import DivergenceError, Interrupted
from vmcspring.storage import Result, RunFolder, lock
from vmcspring.studies import STUDIES, report

OUTPUT = Path("studies/tiny")
BEST_RATES = {"kfac": 0.02, "spring": 0.01}
OWN_STUDY = """
from vmcspring.studies import Start, Study, Variant

def get_study():
    start = Start("he", {{"system": {{"molecule": "He"}}, "train": {{"iterations": 9}}}})
    return Study("own", [{variants}])
"""


class StandIn:
    """Ends 1 mHa above helium at the best rate, higher at others, and 1 mHa higher per seed."""

    def __init__(self):
        self.calls, self.failures = {}, {}

    def __call__(self, config, reporter):
        settings, _ = resolve(config)
        name, folder, train = settings.name, RunFolder(settings.workdir), settings.train
        assert name not in self.calls or not folder.holds_run(), "a job ran twice"
        assert not settings.restore or RunFolder(settings.restore).holds_run()
        folder.write_settings(settings)
        miss = abs(math.log(train.learning_rate / BEST_RATES.get(train.optimizer, 1)))
        miss += abs(math.log(train.damping / 1e-3))
        energy = HELIUM + 1e-3 * (1 + settings.seed) + 0.01 * miss
        if train.iterations:
            energies = energy + (np.arange(train.iterations) < 2)
            write_metrics(folder, "train", energy=energies, variance=0.1, q=2.0)
        for part, error in self.failures.items():
            if part in name:
                raise error(f"train diverged by iteration 6. See {folder.path}.")
        if settings.inference.iterations:
            folder.write_result(Result("", energy, 1e-4, 0.1))
        self.calls[name] = settings
        return folder.read_result() or Result(settings.workdir)


@pytest.fixture(autouse=True)
def stand_in(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tasks, "run_reported", stand_in := StandIn())
    monkeypatch.setattr(report, "save_figure", lambda _, path: path.touch())  # saving is slow
    return stand_in


def study(name, *flags):
    return main(["study", name, "--scale=tiny", *flags])


def table(name, output=OUTPUT):
    return study_table(output / name)


def test_the_comparison_takes_the_best_rate_of_each_sweep_and_says_so(stand_in):
    assert study("carbon") == 0
    assert next(iter(stand_in.calls)) == "shared" and len(stand_in.calls) == 7
    for row in table("carbon"):
        assert float(row["learning_rate"]) == BEST_RATES[row["optimizer"]]
        assert float(row["difference_mha"]) == pytest.approx(1)
        assert (row["iterations_to_accuracy"], row["seconds_to_accuracy"]) == ("3", "0.3")
    lines = (OUTPUT / "carbon/table.md").read_text().splitlines()
    kfac, spring = [line for line in lines if "chosen, at the edge" in line]
    assert "= 0.02 " in kfac and "= 0.01 " in spring
    assert main(["plot", str(OUTPUT / "carbon/curves.csv"), "--output=again.svg"]) == 0


def test_studies_share_their_runs(stand_in):
    assert study("carbon_rates") == study("spring_q") == 0
    assert len(stand_in.calls) == 5


def test_it_resumes_and_reports_on_what_has_run(stand_in):
    stand_in.failures = {"spring_tuned": Interrupted}
    assert study("carbon") == 75
    assert study("carbon", "--report") == 0
    assert [row["status"] for row in table("carbon")] == ["finished", "unfinished"]
    assert table("carbon")[1]["energy"] == ""
    stand_in.failures = {}
    assert study("carbon") == 0
    assert [row["status"] for row in table("carbon")] == ["finished"] * 2


def test_a_divergence_is_recorded_and_is_not_tried_again(stand_in):
    stand_in.failures = {"spring_lr0.01": DivergenceError, "kfac_tuned": DivergenceError}
    assert study("carbon") == 0
    stand_in.failures = {}
    assert study("carbon") == 0
    kfac, spring = table("carbon")
    assert (kfac["status"], kfac["energy"], kfac["iterations_to_accuracy"]) == ("diverged", "", "")
    assert kfac["note"] == "train diverged by iteration 6"
    assert (spring["status"], spring["learning_rate"]) == ("finished", "0.02")


def test_the_tables_pass_on_a_run_s_warnings():
    assert study("carbon") == 0
    folder = RunFolder(OUTPUT / "runs" / table("carbon")[0]["job"])
    warning = {"code": "still_falling", "message": ""}
    folder.write_result(Result("", HELIUM, 1e-4, 0.1, warnings=[warning]))
    assert study("carbon", "--report") == 0
    assert [row["warnings"] for row in table("carbon")] == ["still_falling", ""]
    assert (OUTPUT / "carbon/table.md").read_text().count("warnings: still") == 1


@pytest.mark.parametrize(("failing", "kfac"), [("shared", "skipped"), ("spring_lr", "finished")])
def test_what_needs_a_diverged_run_is_skipped(stand_in, failing, kfac):
    stand_in.failures = {failing: DivergenceError}
    assert study("carbon") == 3
    assert [row["status"] for row in table("carbon")] == [kfac, "skipped"]


def test_jobs_by_index_work_in_any_order_and_the_last_one_reports(stand_in, capsys):
    assert study("carbon", "--list") == 0
    assert len(capsys.readouterr().out.splitlines()) == 1 + 7 and not OUTPUT.exists()
    assert study("carbon", "--job=6") == 0
    assert [name.split("_")[0] for name in stand_in.calls] == ["shared"] + ["spring"] * 3
    assert not (OUTPUT / "carbon").exists()
    assert study("carbon", "--job=0") == study("carbon", "--job=5") == 0
    assert len(table("carbon")) == 2


def test_a_job_waits_while_another_process_has_the_shared_run(stand_in, monkeypatch):
    held, waits = lock.exclusive(OUTPUT / ".locks/helium/shared", print), []
    held.__enter__()

    def sleep(_):
        waits.append(len(stand_in.calls))
        held.__exit__(None, None, None)  # as if that process were killed

    monkeypatch.setattr(engine.time, "sleep", sleep)
    assert study("carbon", "--job=1") == 0
    assert waits == [0] and len(stand_in.calls) == 2


def test_seeds_are_averaged_with_their_scatter():
    assert study("cold_start", "--seeds=0,1,2") == 0
    assert f"2.00 ± {3**-0.5:.2f}" in (OUTPUT / "cold_start/table.md").read_text()


def test_several_systems_get_a_table_1():
    assert study("table1") == 0
    text = (OUTPUT / "table1/table.md").read_text().split("## ")[1]
    assert [line.split()[1] for line in text.splitlines()[4:6]] == ["He", "H2"]


def test_changes_reach_every_job_and_never_mix_with_other_results(stand_in, capsys):
    assert study("spring_q", "--config.model.width=12") == 0
    assert {settings.model.width for settings in stand_in.calls.values()} == {12}
    assert study("spring_q") == 2
    assert "model.width: was 12, now 8" in capsys.readouterr().err


def test_more_iterations_extend_the_variants_alone(stand_in, monkeypatch):
    monkeypatch.setattr(RunFolder, "checkpoints", lambda *_, **__: ["one that is made up"])
    assert study("spring_q") == 0
    stand_in.calls.clear()
    assert study("spring_q", "--config.train.iterations=9") == 0
    assert "shared" not in stand_in.calls
    assert [row["iterations"] for row in table("spring_q")] == ["9", "9"]


def test_a_study_can_be_moved():
    assert study("spring_q") == 0
    shutil.move(OUTPUT, "elsewhere")
    assert study("spring_q", "--output=elsewhere") == 0  # the stand-in refuses a second run


def test_a_users_own_study(stand_in):
    variants = 'Variant("a", start, {"train.damping": 0.5}, label="=a|b"), Variant("b", start)'
    Path("mine.py").write_text(OWN_STUDY.format(variants=variants))
    assert main(["study", "mine.py"]) == 0
    assert stand_in.calls["a_seed0"].train.damping == 0.5
    assert [row["label"] for row in table("own", Path("studies/mine"))] == ["'=a|b", "b"]


@pytest.mark.parametrize(("dampings", "at_edge"), [((1e-4, 1e-3, 1e-2), False), ((1e-3, 1), True)])
def test_two_keys_are_tuned_together(stand_in, dampings, at_edge):
    grid = [
        {"train.learning_rate": r, "train.damping": d} for r in (1e-3, 0.01, 1) for d in dampings
    ]
    sweep = f'[Variant(f"p{{i}}", start, point) for i, point in enumerate({grid})]'
    variants = f'Variant("a", start, tuned_on={sweep}, also_tuned=["train.damping"])'
    Path("mine.py").write_text(OWN_STUDY.format(variants=variants))
    assert main(["study", "mine.py"]) == 0
    train = stand_in.calls["a_seed0"].train
    assert (train.learning_rate, train.damping) == (0.01, 1e-3)
    assert ("at the edge" in Path("studies/mine/own/table.md").read_text()) == at_edge
    assert main(["study", "mine.py"]) == 0  # the stand-in refuses a second run
    assert main(["study", "mine.py", "--config.train.damping=0.1"]) == 2


@pytest.mark.parametrize(
    ("variants", "message"),
    [
        ("", "no variants"),
        ('Variant("../a", start)', "becomes a folder"),
        ('Variant("a", start, seeds=3)', "seeds must be"),
        ('Variant("a", start, {"train.mu": 2})', "he/a_seed0: train.mu must be"),
        ('Variant("a", start, {"model.width": 7})', "Start of its own"),
        ('Variant("a", start, {"preliminary.iterations": 7})', "Start of its own"),
        ('Variant("a", start), Variant("a", start, {"train.mu": 0})', "Two different jobs"),
        ('Variant("a", start), Variant("b", start, label="a")', "have the label"),
        ('Variant("a", start, tuned_on=[Variant("b", start)])', "lack train.learning_rate"),
    ],
)
def test_a_bad_declaration_runs_nothing(stand_in, capsys, variants, message):
    Path("mine.py").write_text(OWN_STUDY.format(variants=variants))
    assert main(["study", "mine.py"]) == 2
    assert message in capsys.readouterr().err and not stand_in.calls


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("carbn", "Did you mean 'carbon'"),
        ("carbon --scale=huge", "paper, laptop, pretrained, short, tiny"),
        ("carbon --job=7", "from 0 to 6"),
        ("carbon --job=-1", "from 0 to 6"),
        ("carbon --job=1 --list", "not allowed"),
        ("carbon --report", "no report"),
        ("carbon --seeds=a", "whole numbers"),
        ("carbon --config.workdir=x", "--output"),
        ("carbon --config.train.walkrs=8", "train.walkers"),
        ("carbon --config.train.iterations=0", "iterations"),
        ("spring_mu --config.train.mu=0.5", "for each variant"),
        ("spring_mu --config.train.learning_rate=0.5", "for each variant"),
    ],
)
def test_bad_input_writes_nothing(capsys, arguments, message):
    assert study(*arguments.split()) == 2
    assert message in capsys.readouterr().err and not OUTPUT.exists()


def test_the_list_names_every_study(capsys):
    assert main(["study", "--list"]) == 0
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines()] == list(STUDIES)
