"""How `make bench-gpu` treats its parts' processes. test_smoke.py rehearses the parts."""

import subprocess
import sys

import pytest

from benchmarks import gpu


@pytest.fixture
def check(tmp_path, monkeypatch):
    """Run the check with `program` in place of each part, and return its exit code and table."""
    popen = subprocess.Popen

    def check(program, *arguments):
        command = [sys.executable, "-c", program]
        monkeypatch.setattr(subprocess, "Popen", lambda _, **options: popen(command, **options))
        code, table = gpu.main([*arguments, f"--output={tmp_path}"]), tmp_path / "check.md"
        return code, table.read_text("utf-8") if table.exists() else ""

    return check


def test_a_part_sees_the_cpu_even_if_jax_is_told_to_use_only_cuda(check, monkeypatch):
    monkeypatch.setenv("JAX_PLATFORMS", "cuda")
    assert check("import os; assert os.environ['JAX_PLATFORMS'] == 'cuda,cpu'", "speed") == (0, "")


def test_a_part_that_fails_or_runs_out_of_time_loses_no_other(check):
    code, table = check("import time; time.sleep(600)", "oxygen", "--minutes=0.001")
    assert code == 75 and table.count(gpu.UNFINISHED) == 1
    code, table = check("raise SystemExit(3)", "accuracy", "speed")
    assert code == 1 and table.count(gpu.FAILED) == 2 and gpu.UNFINISHED in table
