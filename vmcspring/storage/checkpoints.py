"""One checkpoint: arrays and JSON in an HDF5 file, behind a checksum of all its bytes."""

import dataclasses
import errno
import hashlib
import io
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from vmcspring.config import Settings
from vmcspring.errors import InputError
from vmcspring.storage.files import FORMAT_VERSION, refuse_newer, write_atomically
from vmcspring.storage.migrations import Stored, migrated

# The checksum sits in the user block, which HDF5 skips, so that it covers HDF5's own structures.
HEADER_BYTES = 512
MAGIC = b"vmcspring checkpoint sha256:"


class DamagedCheckpoint(InputError):
    """The file's bytes are not the ones that were written."""


@dataclasses.dataclass(frozen=True)
class Checkpoint:
    settings: Settings
    phase: str
    iteration: int
    arrays: dict[str, Any]  # nested dicts of NumPy arrays: params, walkers, step_width, key, ...
    health: dict[str, Any]
    path: Path | None = None  # where it was read from

    @property
    def run_path(self) -> Path:
        """The run folder that it lies in, unless it was copied out of that."""
        assert self.path is not None
        return self.path.resolve().parent.parent.parent

    def parameter_digest(self) -> str:
        """The SHA-256 of the parameters in float32, so that a change of `dtype` keeps it."""
        digest = hashlib.sha256()
        for values in _leaves(self.arrays["params"]):
            digest.update(np.asarray(values, "<f4").tobytes())
        return digest.hexdigest()


def _leaves(tree: dict[str, Any]) -> Iterator[Any]:
    for _, value in sorted(tree.items()):
        yield from _leaves(value) if isinstance(value, dict) else [value]


def _header(body: memoryview) -> bytes:
    return (MAGIC + hashlib.sha256(body).hexdigest().encode() + b"\n").ljust(HEADER_BYTES, b"\0")


def write_checkpoint(path: Path, checkpoint: Checkpoint) -> None:
    buffer = io.BytesIO()
    with h5py.File(buffer, "w", userblock_size=HEADER_BYTES) as file:
        file.attrs["format_version"] = FORMAT_VERSION
        file.attrs["phase"] = checkpoint.phase
        file.attrs["iteration"] = checkpoint.iteration
        file.attrs["config"] = json.dumps(checkpoint.settings.to_dict())
        file.attrs["health"] = json.dumps(checkpoint.health, allow_nan=False)
        _write_tree(file, checkpoint.arrays)
    content = buffer.getbuffer()
    content[:HEADER_BYTES] = _header(content[HEADER_BYTES:])
    write_atomically(path, content)


def _write_tree(group: h5py.Group, tree: dict[str, Any]) -> None:
    for name, value in tree.items():
        if isinstance(value, dict):
            _write_tree(group.create_group(name), value)
        else:
            group[name] = value


def _read_tree(group: h5py.Group) -> dict[str, Any]:
    return {
        name: _read_tree(item) if isinstance(item, h5py.Group) else np.asarray(item)
        for name, item in group.items()
    }


def _claimed_version(content: bytes) -> int:
    try:
        with h5py.File(io.BytesIO(content)) as file:
            return int(file.attrs["format_version"])
    except Exception:  # damage shows as any of a dozen errors
        return 0


def read_checkpoint(path: Path) -> Checkpoint:
    """Read arrays and JSON. Nothing in the file is ever executed."""
    try:
        content = path.read_bytes()
    except OSError as error:
        kind = DamagedCheckpoint if error.errno == errno.EIO else InputError
        raise kind(f"Cannot read the checkpoint {path}: {error.strerror}.") from error
    if content[:HEADER_BYTES] != _header(memoryview(content)[HEADER_BYTES:]):
        refuse_newer(path, _claimed_version(content))  # a later format may have another checksum
        if content.startswith(MAGIC):
            raise DamagedCheckpoint(f"{path} is damaged: its checksum does not match.")
        raise DamagedCheckpoint(f"{path} is not a vmcspring checkpoint, or its start is damaged.")
    with h5py.File(io.BytesIO(content)) as file:
        version, phase = int(file.attrs["format_version"]), str(file.attrs["phase"])
        refuse_newer(path, version)
        stored = Stored(json.loads(file.attrs["config"]), phase, _read_tree(file))
        settings, arrays = migrated(stored, version)
        return Checkpoint(
            settings=settings,
            phase=phase,
            iteration=int(file.attrs["iteration"]),
            arrays=arrays,
            health=json.loads(file.attrs["health"]),
            path=path,
        )
