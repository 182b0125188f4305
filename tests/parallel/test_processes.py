"""Two real processes. The coordinator and the collectives both stay on loopback."""

import contextlib
import ipaddress
import signal
import socket

import psutil
import pytest

from tests.support import finish, launch, record_of, toy_flags, wait_for_rows
from vmcspring.storage import RunFolder

LONG = {"train.iterations": 80, "checkpoint.every": 10, "compute.cpu_devices": 2}


@pytest.fixture
def launch_pair():
    with contextlib.ExitStack() as stack:

        def start(workdir):
            with socket.create_server(("127.0.0.1", 0)) as server:
                coordinator = f"--coordinator=127.0.0.1:{server.getsockname()[1]}"
            common = ["train", *toy_flags(workdir, LONG), coordinator, "--num_processes=2"]
            pair = [launch(*common, f"--process_id={number}") for number in range(2)]
            for process in pair:
                stack.callback(process.kill)
            return pair

        yield start


def addresses(process):
    for connection in psutil.Process(process.pid).net_connections():
        address = ipaddress.ip_address(connection.laddr.ip)
        yield getattr(address, "ipv4_mapped", None) or address


@pytest.mark.launches
def test_two_processes_survive_a_kill_and_a_signal_to_one_of_them(tmp_path, launch_pair):
    (code, output), (other_code, other_output) = map(finish, launch_pair(tmp_path / "whole"))
    assert (code, other_code) == (0, 0), output + other_output
    assert "4 x cpu in 2 processes" in output
    assert "Energy:" not in other_output

    workdir = tmp_path / "run"
    first, second = launch_pair(workdir)
    wait_for_rows(first, workdir, "train", 15)
    used = [*addresses(first), *addresses(second)]
    second.kill()
    assert used and all(address.is_loopback for address in used)
    assert finish(first)[0] != 0
    finish(second)

    first, second = launch_pair(workdir)
    wait_for_rows(first, workdir, "train", RunFolder(workdir).count_metrics("train") + 5)
    second.send_signal(signal.SIGTERM)
    assert [finish(process)[0] for process in (first, second)] == [75, 75]

    assert [finish(process)[0] for process in launch_pair(workdir)] == [0, 0]
    assert record_of(workdir) == record_of(tmp_path / "whole")
