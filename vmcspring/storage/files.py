"""Writing files so that a kill or a full disk never leaves half of one."""

import contextlib
import errno
import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from vmcspring.errors import InputError, StorageError

FORMAT_VERSION = 3
PARTIAL_SUFFIX = ".partial"


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failure to write `path` into a message for the user."""
    try:
        yield
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        cause = f"the disk is full or a quota is used up ({error.strerror})" if full else error
        raise StorageError(
            f"Cannot write {path}: {cause}. Earlier checkpoints are whole. "
            f"{'Free some space' if full else 'Mend that'} and run the same command again."
        ) from error


def write_atomically(path: Path, content: bytes | memoryview) -> None:
    """After a crash `path` holds its old content or the new, never a mixture."""
    partial = path.with_name(f".{path.name}{PARTIAL_SUFFIX}")
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
        _sync_folder(path.parent)


def _sync_folder(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    with contextlib.suppress(OSError):  # some network file systems cannot
        os.fsync(descriptor)
    os.close(descriptor)


class Journal:
    """A file to append to. It is first cut to `length` bytes, which drops any unsaved rows."""

    def __init__(self, path: Path, length: int) -> None:
        self._path = path
        with writing(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            self._file = path.open("ab", buffering=0)
            self._file.truncate(length)

    def append(self, content: bytes) -> None:
        with writing(self._path):
            while content:  # a nearly full disk takes only a part
                content = content[self._file.write(content) :]

    def sync(self) -> None:
        with writing(self._path):
            os.fsync(self._file.fileno())

    def close(self) -> None:
        self._file.close()


def write_json(path: Path, data: dict[str, Any]) -> None:
    text = json.dumps({"format_version": FORMAT_VERSION} | data, indent=1, allow_nan=False)
    write_atomically(path, f"{text}\n".encode())


def read_json(path: Path) -> dict[str, Any]:
    return read_versioned_json(path)[0]


def read_versioned_json(path: Path) -> tuple[dict[str, Any], int]:
    try:
        data = json.loads(path.read_bytes())
        version = int(data.pop("format_version"))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{path} is damaged, or was not written by vmcspring.") from error
    refuse_newer(path, version)
    return data, version


def refuse_newer(path: Path, version: int) -> None:
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, which is newer than the {FORMAT_VERSION} that "
            "this vmcspring reads. Upgrade vmcspring to open it."
        )
