import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import ROOT
from vmcspring.cli import huge_pages

# A config file runs inside the command, so it can tell what the process started with.
REPORTING_CONFIG = """
import os, sys
print(os.environ.get("GLIBC_TUNABLES"), os.environ.get("VMCSPRING_RESTARTED"), sys.stdin.read())
sys.stdout.flush()
os._exit(7)
"""
OWN_PROGRAM = "from vmcspring.__main__ import main; print('once', flush=True); main()"


@pytest.mark.parametrize(
    ("policy", "tunables", "expected"),
    [
        ("always [madvise] never", None, "glibc.malloc.hugetlb=1"),
        ("always [madvise] never", "a.b=2", "a.b=2:glibc.malloc.hugetlb=1"),
        ("always [madvise] never", "glibc.malloc.hugetlb=0", None),
        ("[always] madvise never", None, None),
        ("always madvise [never]", None, None),
        (None, None, None),
    ],
)
def test_huge_pages_are_asked_for_only_where_needed(
    policy, tunables, expected, tmp_path, monkeypatch
):
    monkeypatch.setattr(huge_pages, "POLICY", tmp_path / "enabled")
    monkeypatch.setattr(huge_pages.platform, "libc_ver", lambda: ("glibc", "2.36"))
    if policy:
        huge_pages.POLICY.write_text(policy)
    variables = huge_pages.huge_page_variables({"GLIBC_TUNABLES": tunables} if tunables else {})
    assert variables.get("GLIBC_TUNABLES") == expected


def output_of(start, folder):
    (folder / "config.py").write_text(REPORTING_CONFIG)
    environment = {key: value for key, value in os.environ.items() if key != "GLIBC_TUNABLES"}
    process = subprocess.run(
        [*start, "--config=config.py"],
        input="typed",
        capture_output=True,
        text=True,
        cwd=folder,
        env=environment | {"PYTHONPATH": str(ROOT)},
        timeout=300,
    )
    assert process.returncode == 7, process.stderr
    return process.stdout.split()


@pytest.mark.parametrize(
    "start",
    [
        [Path(sys.executable).with_name("vmcspring"), "train"],
        [sys.executable, "-m", "vmcspring", "train"],
        [sys.executable, "-u", "-m", "vmcspring.train"],
    ],
)
def test_a_command_restarts_with_its_arguments_input_and_exit_code(start, tmp_path):
    expected = huge_pages.huge_page_variables({}).get("GLIBC_TUNABLES")
    assert output_of(start, tmp_path) == [str(expected), "None", "typed"]


def test_a_program_that_calls_a_command_is_not_restarted(tmp_path):
    output = output_of([sys.executable, "-c", OWN_PROGRAM, "train"], tmp_path)
    assert output == ["once", "None", "None", "typed"]
