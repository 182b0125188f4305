import contextlib
import errno
import fcntl
import subprocess
import sys

import pytest

from vmcspring.errors import InputError
from vmcspring.storage import lock

HOLD = """
import fcntl, sys
file = open(sys.argv[1], "ab")
try:
    fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
except OSError:
    sys.exit()
print("held", flush=True)
sys.stdin.read()
"""


@contextlib.contextmanager
def other_process(folder):
    """Yield whether it got the lock."""
    command = [sys.executable, "-S", "-c", HOLD, folder / ".lock"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        yield bool(process.stdout.readline())


def assert_refused(folder):
    with pytest.raises(InputError, match="in use") as caught, lock.exclusive(folder, pytest.fail):
        pass
    assert isinstance(caught.value.__cause__, BlockingIOError)  # how a study tells it from a fault


def failing(number):
    def fail(*_):
        raise OSError(number, "made up")

    return fail


def test_another_process_keeps_us_out(tmp_path):
    with other_process(tmp_path) as held:
        assert held
        assert_refused(tmp_path)
    with lock.exclusive(tmp_path, pytest.fail):
        pass


def test_a_second_run_in_this_process_is_refused_and_leaves_the_lock_whole(tmp_path):
    folder = tmp_path / "run"
    (tmp_path / "link").symlink_to(folder)
    with lock.exclusive(folder, pytest.fail):
        assert_refused(tmp_path / "link")
        with other_process(folder) as held:
            assert not held
    with other_process(folder) as held:
        assert held


def test_a_lock_that_is_denied_counts_as_held(tmp_path, monkeypatch):
    monkeypatch.setattr(fcntl, "lockf", failing(errno.EACCES))
    assert_refused(tmp_path)


def test_a_file_system_without_locks_gets_a_warning(tmp_path, monkeypatch):
    monkeypatch.setattr(fcntl, "lockf", failing(errno.ENOSYS))
    warnings = []
    with lock.exclusive(tmp_path, warnings.append):
        assert_refused(tmp_path)
    assert len(warnings) == 1 and "no locks" in warnings[0]
