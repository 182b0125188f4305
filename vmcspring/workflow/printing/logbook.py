"""Recording a run's progress in its folder: as a text log, and as numbers for `status`."""

import contextlib
import platform
import time
from collections.abc import Iterator

import numpy as np

from vmcspring.array_types import Metrics
from vmcspring.errors import DivergenceError, StorageError
from vmcspring.parallel import cluster
from vmcspring.storage import RunFolder
from vmcspring.storage.progress import Progress, append_to_log, read_progress, write_progress
from vmcspring.workflow.printing.progress import PlainLines

SAVE_INTERVAL = 10  # seconds between two writes of progress.json


def _seconds_spent(folder: RunFolder) -> float:
    """The wall time of earlier launches. Without progress.json, the sum of their iterations'."""
    if progress := read_progress(folder.path):
        return progress.wall_seconds
    phases = folder.read_settings().schedules()
    return float(sum(np.nansum(folder.read_metrics(name).get("seconds", 0)) for name in phases))


class Logbook(PlainLines):
    """Writes the run's log and progress.json. Lines are buffered until `kept_in` names a folder."""

    def __init__(self) -> None:
        self._folder: RunFolder | None = None
        self._unwritten = ""
        self._start = self._saved_at = time.monotonic()
        self._expected_end: float | None = None
        self._first: tuple[int, float] | None = None  # first iteration and time since `begin`

    @property
    def wall_seconds(self) -> float:
        """The wall time of all launches. A killed launch counts up to its last saved progress."""
        return round(time.monotonic() - self._start, 1)

    @contextlib.contextmanager
    def kept_in(self, folder: RunFolder) -> Iterator[None]:
        """Write to `folder`, and record how the block ends. Only the first process writes."""
        if cluster.is_first():
            self._folder = folder
            self._start -= _seconds_spent(folder)
        self._save(platform.node())
        try:
            yield
        except BaseException as error:
            with contextlib.suppress(StorageError):  # a full disk must not hide the first error
                self.note(f"{type(error).__name__}: {error}")
                self._save(None, has_diverged=isinstance(error, DivergenceError))
            raise
        self._expected_end = None
        self._save(None)

    def note(self, text: str) -> None:
        now = time.strftime("%Y-%m-%d %H:%M:%S")
        self._unwritten += "".join(f"{now}  {line}\n" for line in text.splitlines() if line)
        if self._folder and self._unwritten:
            append_to_log(self._folder.path, self._unwritten)
            self._unwritten = ""

    def warn(self, text: str) -> None:
        self.note(f"warning: {text}")

    def expect(self, seconds: float) -> None:
        super().expect(seconds)
        self._expected_end = time.monotonic() + seconds
        self._save(platform.node())

    def begin(self, label: str, done: int, total: int) -> None:
        super().begin(label, done, total)
        self._first = None

    def progress(self, done: int, metrics: Metrics) -> None:
        super().progress(done, metrics)
        now = time.monotonic()
        first, then = self._first = self._first or (done, now)
        if now - self._saved_at >= SAVE_INTERVAL and done > first:
            if self._expected_end is not None:  # the run ends no sooner than the current phase
                left = (self._total - done) * (now - then) / (done - first)
                self._expected_end = max(self._expected_end, now + left)
            self._save(platform.node())

    def _save(self, host: str | None, has_diverged: bool = False) -> None:
        now = self._saved_at = time.monotonic()
        left = self._expected_end and round(max(self._expected_end - now, 0), 1)
        if self._folder:
            progress = Progress(self.wall_seconds, left, host, time.time(), has_diverged)
            write_progress(self._folder.path, progress)
