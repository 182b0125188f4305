"""Where each run below a folder stands. It only reads, and takes no lock."""

import os
import platform
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from vmcspring.config import Settings
from vmcspring.config.schema import PHASES
from vmcspring.errors import InputError
from vmcspring.storage import lock
from vmcspring.storage.folder import RunFolder
from vmcspring.storage.metrics import read_last_rows
from vmcspring.storage.progress import Progress, read_progress
from vmcspring.storage.results import optimizer_of

COLUMNS = (
    *("folder", "name", "system", "optimizer", "status", "phase", "iteration", "iterations"),
    *("progress", "seconds_left", "energy", "error", "warnings"),
)
PARTS_OF_A_RUN = (*PHASES, "dmc", "states", "superseded")
RECENT_ROWS = 100
SILENCE = 300  # seconds without news, after which a run whose lock we cannot see counts as stopped


def read_status(*folders: str | Path) -> list[dict[str, Any]]:
    """A row for each run below `folders`, by default the current one. None is "not known".

    `pandas.DataFrame(rows)` takes them as they are.
    """
    roots, seen = [Path(folder).expanduser() for folder in folders or (".",)], set[Any]()
    for root in roots:
        if not os.path.isdir(root) or not os.access(root, os.R_OK | os.X_OK):  # noqa: PTH112
            raise InputError(f"{root} is not a folder that can be read.")
    return [_row(RunFolder(path)) for root in roots for path in _runs_below(root, seen)]


def _runs_below(path: Path, seen: set[Any]) -> Iterator[Path]:
    """Links are followed, but no folder is visited twice."""
    try:
        identity = path.stat()
        entries = {entry.name: entry for entry in os.scandir(path)}
    except OSError:  # someone else's, or just deleted
        return
    if (identity.st_dev, identity.st_ino) in seen:
        return
    seen.add((identity.st_dev, identity.st_ino))
    if is_run := "config.json" in entries and _is_ours(path):
        yield path
    for name in sorted(entries.keys() - (PARTS_OF_A_RUN if is_run else ())):
        if not name.startswith(".") and os.path.isdir(entries[name]):  # noqa: PTH112
            yield from _runs_below(path / name, seen)


def _is_ours(path: Path) -> bool:
    """Many programs have a config.json. A damaged one of ours is known by what lies beside it."""
    try:
        content = (path / "config.json").read_bytes()
    except OSError:
        content = b""
    is_whole = b'"format_version"' in content and b'"molecule"' in content
    return is_whole or RunFolder(path).holds_wavefunction()


def _row(folder: RunFolder) -> dict[str, Any]:
    row = dict.fromkeys(COLUMNS) | {"folder": str(folder.path)}
    try:
        settings = folder.read_settings()
        row |= {"name": settings.name, "system": settings.molecule.name}
        row |= {"optimizer": optimizer_of(settings)} | _standing(folder, settings)
    except (OSError, LookupError, TypeError, ValueError, AttributeError) as error:  # damage
        return row | {"status": "unreadable", "warnings": str(error)}
    return row


def _standing(folder: RunFolder, settings: Settings) -> dict[str, Any]:
    newest, state = folder, 0
    while state + 1 < settings.states.count and folder.of_state(state + 1).holds_run():
        newest = folder.of_state(state := state + 1)
    own = newest.read_settings() if state else settings
    row, is_at_end = _position(newest, own)
    row["phase"] += f" of state {state}" * (settings.states.count > 1)
    if result := folder.read_result():
        row |= {"energy": result.energy, "error": result.error, "iterations": row["iteration"]}
        row |= {"optimizer": result.optimizer} if result.optimizer else {}
        return row | _finished([warning["code"] for warning in result.warnings])

    notes, progress = folder.read_notes(), read_progress(folder.path) or Progress()
    warnings = notes.get("warnings", [])
    codes = [warning["code"] for warning in warnings] + ["diverged"] * progress.has_diverged
    for text in notes.get("notices", []):
        codes += ["notice"] * all(text not in warning["message"] for warning in warnings)
    is_running = _is_running(folder, progress)
    has_no_more = is_at_end and state + 1 == settings.states.count and not own.inference.iterations
    if has_no_more and not (is_running or progress.has_diverged):
        return row | _finished(codes)
    if progress.seconds_left is not None:
        row["seconds_left"] = progress.seconds_left
    return row | {"status": "running" if is_running else "stopped", "warnings": _listed(codes)}


def _finished(codes: list[str]) -> dict[str, Any]:
    return {"status": "finished", "progress": 1.0, "seconds_left": 0.0, "warnings": _listed(codes)}


def _listed(codes: list[str]) -> str:
    return " ".join(dict.fromkeys(codes))


def _position(folder: RunFolder, settings: Settings) -> tuple[dict[str, Any], bool]:
    """The last phase that has begun and its recent rows, and whether the run's end is saved."""
    schedules = settings.schedules()
    names = list(schedules)
    phase = next((name for name in reversed(names) if (folder.path / name).is_dir()), names[0])
    later = [schedules[name].iterations for name in names[names.index(phase) + 1 :]]
    recent = read_last_rows(folder.path / phase / "metrics.csv", RECENT_ROWS)
    done, schedule = int(recent["iteration"][-1]) if recent else 0, schedules[phase]
    total = schedule.iterations if done <= schedule.iterations else max(done, schedule.longest)
    row = {"phase": phase, "iteration": done, "iterations": total, "progress": done / total}
    if "energy" in recent:  # else it is pretraining, whose speed says nothing of what follows
        energies = recent["energy"][-max(done // 10, 1) :]
        finite = energies[np.isfinite(energies)]
        row["energy"] = float(finite.mean()) if finite.size else None
        row["seconds_left"] = float(np.median(recent["seconds"]) * (total - done + sum(later)))
    is_at_end = not later and done == total
    return row, is_at_end and any(int(p.stem) == done for p in folder.checkpoint_paths(phase))


def _is_running(folder: RunFolder, progress: Progress) -> bool:
    """Some file systems have no locks, and some show them only on the machine that took them."""
    is_held = lock.is_held(folder.path)
    if is_held or (is_held is False and progress.host == platform.node()):
        return is_held
    return progress.host is not None and time.time() - progress.written < SILENCE
