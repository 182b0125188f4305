"""One job per run folder."""

import contextlib
import errno
import fcntl
import os
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO

from vmcspring.errors import InputError

# The folders that this process holds, by device and inode. A POSIX lock does not keep out its own
# process, and ends as soon as that closes any descriptor of the file. So we must not open it twice.
_held: set[tuple[int, int]] = set()
_held_guard = threading.Lock()


@contextlib.contextmanager
def exclusive(folder: Path, warn: Callable[[str], None]) -> Iterator[None]:
    """Create `folder` and hold it. The kernel lets go when the process ends, however it ends."""
    with contextlib.ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            stack.enter_context(_within_process(folder))
            _lock(stack.enter_context((folder / ".lock").open("ab")), folder, warn)
        except BlockingIOError as error:
            raise InputError(
                f"workdir: {folder} is in use by another running job. Wait for that job to "
                "end, or choose another workdir."
            ) from error
        except OSError as error:
            raise InputError(f"workdir: cannot write to {folder}: {error.strerror}.") from error
        yield


def is_held(folder: Path) -> bool | None:
    """Whether a job holds `folder`; None if there is no telling. It asks, and takes nothing."""
    status = folder.stat()
    with _held_guard:
        if (status.st_dev, status.st_ino) in _held:
            return True
        try:
            with (folder / ".lock").open("rb") as file:
                try:
                    os.lockf(file.fileno(), os.F_TEST, 0)
                except (BlockingIOError, PermissionError):
                    return True
        except FileNotFoundError:
            return False
        except OSError:
            return None
    return False


@contextlib.contextmanager
def _within_process(folder: Path) -> Iterator[None]:
    status = folder.stat()
    identity = status.st_dev, status.st_ino
    with _held_guard:
        if identity in _held:
            raise BlockingIOError
        _held.add(identity)
    try:
        yield
    finally:
        _held.discard(identity)


def _lock(file: IO[bytes], folder: Path, warn: Callable[[str], None]) -> None:
    """Take a POSIX lock, which GPFS shows to all nodes, and the flock of earlier releases."""
    # On NFS the two kinds exclude each other, even in one process. So flock is only tried at first,
    # and if it fails afterwards, the POSIX lock does its job.
    has_flock = _take(fcntl.flock, file)
    if has_flock:
        fcntl.flock(file, fcntl.LOCK_UN)
    if _take(fcntl.lockf, file):
        with contextlib.suppress(BlockingIOError):
            _take(fcntl.flock, file)
    elif has_flock and _take(fcntl.flock, file):
        warn(f"The lock on {folder} may hold only on this machine. See that only one job uses it.")
    else:
        warn(f"The file system of {folder} has no locks. See that only one job uses it.")


def _take(lock: Callable[[IO[bytes], int], object], file: IO[bytes]) -> bool:
    """Return whether the file system has this kind of lock. Raise if someone else holds it."""
    try:
        lock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES):
            raise BlockingIOError from error
        return False
    return True
