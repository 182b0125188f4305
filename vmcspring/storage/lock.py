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
    """Take a POSIX lock, which NFS and GPFS show to all nodes. Raise if someone else holds it."""
    try:
        fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES):
            raise BlockingIOError from error
        warn(f"The file system of {folder} has no locks. See that only one job uses it.")
