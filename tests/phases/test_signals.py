"""A cluster warns once, so no signal may be lost between one run and the next."""

import os
import signal
import subprocess
import sys

import pytest

import vmcspring
from tests.support import ROOT, toy, toy_flags
from vmcspring.errors import DivergenceError, Interrupted
from vmcspring.storage import RunFolder
from vmcspring.workflow.signals import STOP_SIGNALS, stop_requests

pytestmark = pytest.mark.usefixtures("steps_traced_once")
MOVING_ATOM = {"system.molecule": "He 0 0 {x}"}


@pytest.mark.parametrize("number", STOP_SIGNALS)
def test_a_signal_during_the_figures_stops_a_scan_after_that_point(tmp_path, monkeypatch, number):
    config, handler = toy(tmp_path, MOVING_ATOM), signal.getsignal(number)
    with monkeypatch.context() as patch, pytest.raises(Interrupted, match=number.name):
        patch.setattr("vmcspring.workflow.api._draw", lambda _: signal.raise_signal(number))
        vmcspring.run_scan(config, "x=0,1", quiet=True)
    (point,) = (tmp_path / "points").iterdir()
    first = RunFolder(point).read_result()
    assert signal.getsignal(number) == handler
    rows = vmcspring.run_scan(config, "x=0,1", quiet=True).rows
    assert len(rows) == 2 and rows[0]["energy"] == first.energy


def test_a_signal_outweighs_a_failure_after_which_a_scan_would_go_on():
    with pytest.raises(Interrupted, match=r"SIGUSR1 .* diverged"), stop_requests():
        signal.raise_signal(signal.SIGUSR1)
        raise DivergenceError("train diverged")


@pytest.mark.launches
def test_a_signal_between_two_runs_ends_the_command_with_75(tmp_path):
    signalling = (
        "import runpy, signal, vmcspring.campaigns.scans.runner as scans;"
        "scans.save_figure = lambda *_: signal.raise_signal(signal.SIGUSR1);"
        "runpy.run_module('vmcspring', run_name='__main__', alter_sys=True)"
    )
    arguments = ["scan", *toy_flags(tmp_path, MOVING_ATOM), "--values=x=0,1"]
    done = subprocess.run(
        [sys.executable, "-c", signalling, *arguments],
        capture_output=True,
        text=True,
        env=os.environ | {"PYTHONPATH": str(ROOT)},
    )
    assert done.returncode == 75 and "SIGUSR1 stopped" in done.stderr
    assert len(list((tmp_path / "points").iterdir())) == 1
