"""Where everything lies in a run folder."""

import contextlib
import dataclasses
import importlib.metadata
import io
import itertools
import platform
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from vmcspring.config import Settings
from vmcspring.errors import InputError
from vmcspring.storage import arrays, files, lock, metrics
from vmcspring.storage.checkpoints import (
    Checkpoint,
    DamagedCheckpoint,
    read_checkpoint,
    write_checkpoint,
)
from vmcspring.storage.migrations import Stored, migrated
from vmcspring.storage.results import VERSION, Result
from vmcspring.storage.samples import DATASET, Samples

Warn = Callable[[str], None]

LIBRARIES = ("jax", "jaxlib", "flax", "folx", "kfac-jax", "optax", "numpy", "pyscf")
OWN_NAMES = ("config.json", "result.json", "pretrain", "preliminary", "train", "inference")


def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version(), "vmcspring": VERSION}
    for library in LIBRARIES:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            versions[library] = importlib.metadata.version(library)
    return versions


class RunFolder:
    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        self.convergence_figure = self.path / "convergence.png"
        self.density_figure = self.path / "density.png"
        self.level_figure = self.path / "levels.png"
        self.dmc_figure = self.path / "dmc.png"
        self.evaluations = self.path / "evaluations"
        self._config = self.path / "config.json"
        self._result = self.path / "result.json"
        self._notes = self.path / "notes.json"
        self._comparison = self.path / "transitions.npz"

    def of_state(self, index: int) -> "RunFolder":
        """The run of the state that is found after `index` others. The first is this one."""
        return RunFolder(self.path / "states" / str(index)) if index else self

    def locked(self, warn: Warn) -> contextlib.AbstractContextManager[None]:
        return lock.exclusive(self.path, warn)

    def holds_run(self) -> bool:
        return self._config.is_file()

    def holds_work(self) -> bool:
        """Whether anything was computed. A run that failed at its start holds only its config."""
        has_checkpoints = self.holds_run() and self.holds_wavefunction()  # of a user's own phase
        return has_checkpoints or any((self.path / name).exists() for name in OWN_NAMES[1:])

    def holds_wavefunction(self) -> bool:
        return any(self.path.glob("*/checkpoints/*.h5"))

    def refuse_foreign(self) -> None:
        """Refuse a folder without a run, if writing one there would overwrite something."""
        if self.holds_work() and not self.holds_run():
            clashes = [name for name in OWN_NAMES if (self.path / name).exists()]
            raise InputError(
                f"workdir: {self.path} holds {', '.join(clashes)} but no config.json. Choose "
                "another workdir, so that nothing is overwritten."
            )

    def read_settings(self) -> Settings:
        if not self.holds_run():
            _refuse_folder_of_runs(self.path)
            cause = "it has no config.json" if self.path.exists() else "it does not exist"
            raise InputError(f"{self.path} is not a run folder: {cause}.")
        try:
            saved, version = files.read_versioned_json(self._config)
            return migrated(Stored(saved), version)[0]
        except (KeyError, TypeError) as error:
            raise InputError(f"{self._config} is damaged: {error!r}.") from error

    def write_settings(self, settings: Settings) -> None:
        files.write_json(self._config, settings.to_dict() | {"versions": _versions()})

    def read_result(self) -> Result | None:
        if not self._result.exists():
            return None
        known = {field.name for field in dataclasses.fields(Result)} - {"workdir"}
        data = files.read_json(self._result)
        saved = Result(".", **{key: data[key] for key in known & data.keys()})
        return saved.seen_from(str(self.path))

    def write_result(self, result: Result) -> None:
        files.write_json(self._result, result.to_dict())

    def read_notes(self) -> dict[str, Any]:
        """What a run notes before it ends: `hartree_fock`, `warnings` and `source_digests`."""
        with contextlib.suppress(InputError):  # a damaged file must not stop the run
            return files.read_json(self._notes)
        return {}

    def write_notes(self, notes: dict[str, Any]) -> None:
        files.write_json(self._notes, notes)

    def read_comparison(self) -> dict[str, np.ndarray]:
        """The sums between states that are sampled so far. Lost ones are only sampled again."""
        with contextlib.suppress(OSError, ValueError, EOFError, zipfile.BadZipFile):
            return dict(np.load(io.BytesIO(self._comparison.read_bytes())))
        return {}

    def write_comparison(self, sums: dict[str, Any]) -> None:
        np.savez(content := io.BytesIO(), **sums)
        files.write_atomically(self._comparison, content.getbuffer())

    def set_inference_aside(self, iterations: int, *later_phases: str) -> None:
        """Keep what was concluded after `iterations` of training, before training goes on."""
        self.set_result_aside(iterations, *(self.path / n for n in ("inference", *later_phases)))

    def set_run_aside(self, settings: Settings) -> None:
        """Move all work to a run folder in superseded/. The config and the log stay here too."""
        parts = [*reversed(settings.schedules()), self.evaluations.name, arrays.FILE]
        parts += [self.of_state(1).path.parent.name, self._comparison.name]
        archive = self.set_result_aside(settings.train.iterations, *(self.path / n for n in parts))
        RunFolder(archive).write_settings(settings)
        RunFolder(archive).write_notes(self.read_notes())

    def set_result_aside(self, iterations: int, *more: Path) -> Path:
        """Move the result, the figures and `more` to a new folder in superseded/, and return it."""
        figures = self.convergence_figure, self.density_figure, self.level_figure, self.dmc_figure
        stale = [path for path in (self._result, *more, *figures) if path.exists()]
        for attempt in itertools.count():
            archive = (
                self.path / "superseded" / (f"{iterations:06d}" + f"_{attempt}" * (attempt > 0))
            )
            if not any((archive / path.name).exists() for path in stale):
                break
        with files.writing(archive):
            for path in stale:
                archive.mkdir(parents=True, exist_ok=True)
                path.rename(archive / path.name)
        return archive

    def read_metrics(self, phase: str) -> dict[str, np.ndarray]:
        """The phase's columns so far; empty if it has not begun."""
        return metrics.read_metrics(self.path / phase / "metrics.csv")

    def count_metrics(self, phase: str) -> int:
        return metrics.count_rows(self.path / phase / "metrics.csv")

    def open_metrics(self, phase: str, done: int) -> metrics.MetricsLog:
        return metrics.MetricsLog(self.path / phase / "metrics.csv", done)

    def samples(self, settings: Settings, phase: str = "inference", name: str = DATASET) -> Samples:
        return Samples(self.path / phase, settings.schedule(phase).walkers, settings.dtype, name)

    def checkpoint_paths(self, phase: str) -> list[Path]:
        """The phase's checkpoints, oldest first."""
        return _numbered(self.path / phase / "checkpoints")

    def checkpoints(self, phase: str, warn: Warn) -> Iterator[Checkpoint]:
        """Yield the phase's whole checkpoints, newest first, and report the damaged ones."""
        return _whole(self.checkpoint_paths(phase), warn)

    def write_checkpoint(self, checkpoint: Checkpoint) -> None:
        """Write `checkpoint`, and only then delete the oldest ones beyond `checkpoint.keep`."""
        folder = self.path / checkpoint.phase / "checkpoints"
        write_checkpoint(folder / f"{checkpoint.iteration:06d}.h5", checkpoint)
        paths = [path for path in _numbered(folder) if int(path.stem) <= checkpoint.iteration]
        with files.writing(folder):
            for path in paths[: -checkpoint.settings.checkpoint.keep]:
                path.unlink()

    def tidy(self, phase: str, done: int) -> None:
        """Remove half-written files, and rename the unusable checkpoints past iteration `done`."""
        with files.writing(self.path / phase):
            for path in (self.path / phase).rglob(f".*{files.PARTIAL_SUFFIX}"):
                path.unlink()
            for path in self.checkpoint_paths(phase):
                if int(path.stem) > done:
                    path.replace(path.with_suffix(".damaged"))


def _numbered(folder: Path) -> list[Path]:
    paths = [path for path in folder.glob("*.h5") if path.stem.isdecimal()]
    return sorted(paths, key=lambda path: int(path.stem))


def _whole(paths: list[Path], warn: Warn) -> Iterator[Checkpoint]:
    for path in reversed(paths):
        try:
            yield read_checkpoint(path)
        except DamagedCheckpoint as error:
            warn(f"{error} Falling back to the previous checkpoint.")


def find_checkpoint(source: str | Path, warn: Warn) -> Checkpoint:
    """Read a checkpoint file, or the newest whole one of a run folder or of one of its phases."""
    path = Path(source).expanduser()
    if not path.exists():
        raise InputError(f"There is no checkpoint or run folder at {path}.")
    if not path.is_dir():
        return read_checkpoint(path)
    # Inference changes no parameter, so its checkpoints serve only where there are no others.
    phases = ("train", "preliminary", "pretrain", "inference", ".")
    for folder in (*(path / phase / "checkpoints" for phase in phases), path):
        for checkpoint in _whole(_numbered(folder), warn):
            return checkpoint
    if not RunFolder(path).holds_run():
        _refuse_folder_of_runs(path)
    raise InputError(f"{path} holds no whole vmcspring checkpoint.")


def _refuse_folder_of_runs(path: Path) -> None:
    """Raise if `path` holds many runs, as a scan's does, and name some to choose from."""
    points = sorted(path.glob("points/*/config.json"))
    runs = [str(config.parent) for config in points or sorted(path.glob("*/config.json"))]
    if runs:
        what = "is a scan's folder, with a run for each point" if points else "is a folder of runs"
        listed = ", ".join(runs[:3]) + f" and {len(runs) - 3} more" * (len(runs) > 3)
        raise InputError(f"{path} {what}. Name one of them: {listed}.")
    if (path / "scan.json").exists():
        raise InputError(f"{path} is a scan's folder, in which no point has begun.")
