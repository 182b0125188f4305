"""observables.h5: the observables that are too large for result.json."""

import io
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from vmcspring.errors import InputError
from vmcspring.storage.files import FORMAT_VERSION, refuse_newer, write_atomically

FILE = "inference/observables.h5"  # there it is set aside with inference, when a run is extended
MOST_NUMBERS = 1000  # of one observable in result.json
ALWAYS_IN_JSON = ("radial_density", "forces")  # programs have come to look for them there


def _is_large(name: str, entry: dict[str, Any]) -> bool:
    try:
        parts = {part: np.asarray(value) for part, value in entry.items()}
    except ValueError:  # rows of unequal length, which only JSON can hold
        return False
    if "value" not in parts or any(array.dtype.kind not in "biuf" for array in parts.values()):
        return False
    is_long = parts["value"].size > MOST_NUMBERS and name not in ALWAYS_IN_JSON
    return is_long or isinstance(entry["value"], np.ndarray)


def store_large(folder: Path, observables: dict[str, Any]) -> dict[str, Any]:
    """Write the large observables, and return all, with a `file` and a `shape` in their places."""
    large = {name: entry for name, entry in observables.items() if _is_large(name, entry)}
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
