"""Local workers, which are real processes here."""

import signal
from pathlib import Path

import psutil
import pytest

from tests.campaigns.commands import batch, records_of, rows_of
from tests.support import finish, wait_for_rows
from vmcspring.campaigns.executors.local import gpu_environment, share_of


def test_the_workers_share_out_the_cores():
    assert [share_of(range(8), n, 3) for n in range(3)] == [range(2), range(2, 5), range(5, 8)]
    assert [share_of([4, 5], n, 3) for n in range(3)] == [[4], [5], [4]]


def test_a_worker_has_its_own_cards_or_a_share_of_one(monkeypatch):
    monkeypatch.setenv("XLA_PYTHON_CLIENT_MEM_FRACTION", "0.8")
    assert gpu_environment("4567", 1, 2) == {"CUDA_VISIBLE_DEVICES": "6,7"}
    shares = [tuple(gpu_environment("45", n, 3).values()) for n in range(3)]
    assert shares == [("4", "0.4"), ("5", "0.8"), ("4", "0.4")]


def workers_of(process):
    children = psutil.Process(process.pid).children()
    return [child for child in children if "spawn_main" in " ".join(child.cmdline())]


@pytest.mark.launches
def test_neither_workers_nor_kills_change_the_result(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert finish(batch("alone"))[0] == 0

    Path("hold").touch()
    process = batch("shared", "--workers=2")
    for name in ("He", "H"):
        wait_for_rows(process, f"shared/{name}_spring", "train", 2)
    workers_of(process)[0].kill()
    wait_for_rows(process, "shared/Li+_spring", "train", 2)  # a new worker has taken its place
    workers = workers_of(process)
    process.send_signal(signal.SIGTERM)
    code, output = finish(process)
    assert code == 75 and "killed by SIGKILL" in output, output
    assert not any(worker.is_running() for worker in workers)
    assert sorted(row["status"] for row in rows_of("shared").values()) == [
        *("failed", "unfinished", "unfinished")
    ]

    Path("hold").unlink()
    code, output = finish(batch("shared", "--workers=2"))
    assert code == 0, output
    assert "Resuming train" in Path("shared/Li+_spring/vmcspring.log").read_text()
    assert records_of("shared") == records_of("alone")
