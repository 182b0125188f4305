"""A value of every walker in every iteration, such as inference's local energies.

A kill can ruin an HDF5 file that is being appended to. So rows go to a raw journal, which becomes
samples.h5 in one step at the end.
"""

import contextlib
import io
from pathlib import Path

import h5py
import numpy as np

from vmcspring.errors import InputError
from vmcspring.storage.files import FORMAT_VERSION, Journal, write_atomically

DATASET = "local_energies"


class Samples:
    def __init__(self, folder: Path, walkers: int, dtype: str, name: str = DATASET) -> None:
        self._name, stem = name, "samples" if name == DATASET else name
        self.path = folder / f"{stem}.h5"
        self._journal_path = folder / f"{stem}.journal"
        self._row = np.dtype((np.dtype(dtype).newbyteorder("<"), (walkers,)))

    def journal_rows(self) -> int:
        exists = self._journal_path.exists()
        return self._journal_path.stat().st_size // self._row.itemsize if exists else 0

    def sealed_rows(self) -> int | None:
        """The rows of samples.h5, once it is written."""
        if not self.path.exists():
            return None
        with contextlib.suppress(OSError, KeyError), h5py.File(self.path, locking=False) as file:
            return len(file[self._name])
        return None

    def reaches(self, iteration: int) -> bool:
        """Whether a run can go on from `iteration`, with all rows up to there."""
        return iteration == self.sealed_rows() or self.journal_rows() >= iteration

    def open_journal(self, done: int) -> Journal:
        return Journal(self._journal_path, done * self._row.itemsize)

    def encode(self, values: np.ndarray) -> bytes:
        return np.asarray(values, self._row.base).tobytes()

    def seal(self) -> None:
        """Turn the complete journal into samples.h5."""
        if not self._journal_path.exists():
            return
        buffer = io.BytesIO()
        with h5py.File(buffer, "w") as file:
            file.attrs["format_version"] = FORMAT_VERSION
            values = np.fromfile(self._journal_path, self._row)
            dataset = file.create_dataset(self._name, data=values, fletcher32=True)
            if self._name == DATASET:
                dataset.attrs["unit"] = "hartree"
        write_atomically(self.path, buffer.getbuffer())
        self._journal_path.unlink()

    def read(self) -> np.ndarray:
        """The values of a finished phase, as [iterations, walkers]."""
        try:
            with h5py.File(self.path, locking=False) as file:
                return np.asarray(file[self._name])
        except (OSError, KeyError) as error:
            raise InputError(f"Cannot read {self.path}: {error}") from error
