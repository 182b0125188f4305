"""observables.h5: the observables that are too large for result.json."""

import io
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from vmcspring.errors import InputError
from vmcspring.storage.files import FORMAT_VERSION, refuse_newer, write_atomically

FILE = "inference/observables.h5"  # there it is set aside with inference, when a run is extended


def store_large(folder: Path, observables: dict[str, Any]) -> dict[str, Any]:
    """Write the observables whose value is a NumPy array to observables.h5.

    Return all observables, with a `file` and a `shape` in place of each one that was written.
    """
    large = {k: v for k, v in observables.items() if isinstance(v.get("value"), np.ndarray)}
    if not large:
        return observables
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        file.attrs["format_version"] = FORMAT_VERSION
        for name, entry in large.items():
            file.create_group(name).update(entry)
    write_atomically(folder / FILE, buffer.getbuffer())
    return observables | {
        name: {"file": FILE, "shape": list(np.shape(entry["value"]))}
        for name, entry in large.items()
    }


def read_arrays(folder: Path, name: str, entry: dict[str, Any]) -> dict[str, np.ndarray]:
    """The parts of an observable's `entry` in the result of `folder`, wherever they are."""
    if "file" not in entry:
        return {part: np.asarray(value) for part, value in entry.items()}
    path = folder / entry["file"]
    try:
        with h5py.File(path, locking=False) as file:
            refuse_newer(path, int(file.attrs["format_version"]))
            return {part: np.asarray(dataset) for part, dataset in file[name].items()}
    except (OSError, KeyError) as error:
        raise InputError(f"Cannot read {name} from {path}, which is lost or damaged.") from error
