"""Whole runs in a process of their own, compiled as a user's are."""

import os
import subprocess
import sys

import pytest

from tests.support import ROOT, assert_variational
from vmcspring.analysis import read_curves
from vmcspring.storage import RunFolder


def python(*arguments, optimized=True):
    environment = os.environ | ({"XLA_FLAGS": ""} if optimized else {})
    done = subprocess.run(
        [sys.executable, *arguments], cwd=ROOT, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr


def train(workdir, changes, *flags):
    changes = changes | {"workdir": workdir}
    python("-m", "vmcspring.train", *flags, *(f"--config.{k}={v}" for k, v in changes.items()))
    return RunFolder(workdir)


@pytest.mark.launches
def test_the_implicit_step_reaches_chemical_accuracy_on_helium(tmp_path):
    changes = {"system.molecule": "He", "train.optimizer": "implicit_march"}
    folder = train(tmp_path, changes | {"train.iterations": 100})
    assert_variational(folder.read_result(), within=1.6e-3)


@pytest.mark.launches
def test_the_papers_command_goes_through_all_three_phases(tmp_path):
    phases = {"preliminary": 30, "train": 10, "inference": 5}
    changes = {f"{phase}.iterations": iterations for phase, iterations in phases.items()}
    changes |= {f"{phase}.{key}": 100 for phase in phases for key in ("walkers", "burn_in")}
    folder = train(tmp_path, changes, "--config=configs/oxygen_spring.py")
    assert {phase: folder.count_metrics(phase) for phase in phases} == phases
    result, first = folder.read_result(), folder.read_metrics("preliminary")["energy"][0]
    assert_variational(result, within=first - result.reference)
    assert not any(result.incidents.values())


@pytest.mark.launches
def test_the_check_of_a_new_machine_runs_small_on_a_cpu(tmp_path):
    folders = f"--output={tmp_path}", f"--workdir={tmp_path}/work"
    python("-m", "benchmarks.gpu", "--small", *folders, optimized=False)
    rows = (tmp_path / "check.md").read_text("utf-8").splitlines()
    for name in ("spring", "minsr", "minsr_momentum", "kfac", "adam", "implicit_march"):
        assert any(f"update of {name} |" in row and row.endswith("| ok |") for row in rows), name
    assert sum("| mHa above the reference |" in row for row in rows) == 2
    assert sum("| iteration of " in row for row in rows) == 6
    assert sum("| to use |" in row for row in rows) == 4
    assert read_curves(tmp_path / "oxygen_spring.csv")[0].iteration[-1] == 20
