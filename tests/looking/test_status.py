import csv
import io
import os
import platform
import shutil
import subprocess
import sys
import time

import numpy as np
import pytest

from tests.analysis.synthetic import write_metrics, write_run
from tests.storage.test_lock import other_process
from tests.support import ROOT
from vmcspring import read_status
from vmcspring.__main__ import main
from vmcspring.storage import lock
from vmcspring.storage.metrics import read_last_rows
from vmcspring.storage.progress import Progress, write_progress

LENGTHS = {"train.iterations": 400, "inference.iterations": 50}


def test_old_folders_are_listed_untouched_and_without_jax():
    folder = ROOT / "tests/storage"
    before = {path: path.stat().st_mtime_ns for path in folder.glob("format*/**/*")}
    code = (
        "import sys; from vmcspring.__main__ import main; main(); assert 'jax' not in sys.modules"
    )
    command = [sys.executable, "-c", code, "status", ".", "--csv"]
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    done = subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)
    rows = csv.DictReader(io.StringIO(done.stdout.decode()))
    found = {row["folder"]: (row["status"], row["phase"], row["iteration"]) for row in rows}
    assert len(found) == len(list(folder.glob("format*/**/config.json"))) - 1  # less one state's
    assert (
        found.items()
        >= {
            "format_2/dmc": ("stopped", "dmc", "20"),
            "format_1": ("finished", "inference", "4"),
            "format_1_kfac": ("finished", "train", "8"),  # it asks for no inference
            "format_1_stopped": ("stopped", "train", "1022"),
            "format_2/corenet": ("stopped", "train", "4"),
            "format_2/kfac": ("stopped", "preliminary", "4"),
            "format_2/scan/points/r=0.7": ("finished", "inference", "4"),
            "format_2/scan/points/r=0.8": ("stopped", "train", "4"),
            "format_2/states": ("stopped", "train of state 1", "4"),
            "format_2/valencenet": ("stopped", "train", "4"),
        }.items()
    )
    assert before == {path: path.stat().st_mtime_ns for path in folder.glob("format*/**/*")}


def test_a_live_run_shows_its_recent_energy_and_keeps_its_lock(tmp_path):
    run = write_run(tmp_path / "a", changes=LENGTHS)
    write_metrics(run, "train", energy=np.repeat([-1, -2.5], 150), seconds=2.0)
    with (run.path / "train/metrics.csv").open("a") as file:
        file.write("301,-9")
    with other_process(run.path):
        (row,) = read_status(tmp_path)
    assert (row["status"], row["iteration"], row["progress"]) == ("running", 300, 0.75)
    assert (row["energy"], row["error"], row["seconds_left"]) == (-2.5, None, 2 * (100 + 50))
    assert read_status(tmp_path)[0]["status"] == "stopped"
    with lock.exclusive(run.path, pytest.fail):
        assert read_status(tmp_path)[0]["status"] == "running"
        with other_process(run.path) as held:
            assert not held


@pytest.mark.parametrize(
    ("host", "age", "status"),
    [("another", 5, "running"), ("another", 3600, "stopped"), (platform.node(), 5, "stopped")],
    ids=["elsewhere", "silent", "killed here"],
)
def test_without_a_lock_in_sight_the_latest_news_decides(tmp_path, host, age, status):
    write_progress(write_run(tmp_path).path, Progress(9, 77.0, host, time.time() - age))
    (row,) = read_status(tmp_path)
    assert (row["status"], row["phase"], row["seconds_left"]) == (status, "pretrain", 77)


def test_damage_and_strangers_stop_nothing(tmp_path, capsys):
    shutil.copytree(ROOT / "tests/storage/format_1", tmp_path / "cut")
    (tmp_path / "cut/config.json").write_text("{")
    write_progress(write_run(tmp_path / "deep/down/run").path, Progress(has_diverged=True))
    (tmp_path / "deep/config.json").write_text('{"of": "another program"}')
    (tmp_path / "deep/loop").symlink_to(tmp_path)
    cut, diverged = read_status(tmp_path, tmp_path / "deep")
    assert cut["status"] == "unreadable" and "config.json is damaged" in cut["warnings"]
    assert (diverged["status"], diverged["warnings"]) == ("stopped", "diverged")
    assert main(["status", str(tmp_path)]) == 0 and len(capsys.readouterr().out.splitlines()) == 3
    assert main(["status", str(tmp_path / "missing")]) == 2


def test_names_stay_text(tmp_path, capsys, monkeypatch):
    risky, safe = ["=1+1", "007", "1e5", "2026-03-01", "MAR1", "true"], ["H2", "e", 'a,"b"']
    first = write_run(tmp_path / "runs/first").path
    for name in risky + safe:
        shutil.copytree(first, first.with_name(name))
    monkeypatch.chdir(first.parent)
    assert main(["status", "--csv", *risky, *safe]) == 0
    folders = [row["folder"] for row in csv.DictReader(io.StringIO(capsys.readouterr().out))]
    assert folders == [f"'{name}" for name in risky] + safe


@pytest.mark.parametrize("length", [1, 3, 500])
def test_the_last_rows_are_those_of_the_whole_file(tmp_path, length):
    run = write_run(tmp_path, -np.random.default_rng(0).random(length) / 1e100)
    last = read_last_rows(tmp_path / "train/metrics.csv", 3)
    np.testing.assert_equal(last, {k: x[-3:] for k, x in run.read_metrics("train").items()})
