"""What a run says, kept in its folder: in words as a log, and in figures for `status`."""

import contextlib
import platform
import time
from collections.abc import Iterator

import numpy as np

from vmcspring.aliases import Metrics
from vmcspring.cli.progress import PlainLines
from vmcspring.errors import DivergenceError, StorageError
from vmcspring.parallel import cluster
from vmcspring.storage import RunFolder
from vmcspring.storage.progress import Progress, append_to_log, read_progress, write_progress

NEWS_GAP = 10  # seconds between two versions of progress.json


def _seconds_spent(folder: RunFolder) -> float:
    """Before this launch. Of a run that kept no count, its iterations are all that is known."""
    if progress := read_progress(folder.path):
        return progress.wall_seconds
    phases = folder.read_settings().schedules()
    return float(sum(np.nansum(folder.read_metrics(name).get("seconds", 0)) for name in phases))


class Logbook(PlainLines):
    """Holds its lines back until `kept_in` gives it a folder."""

    def __init__(self) -> None:
        self._folder: RunFolder | None = None
        self._waiting = ""
        self._start = self._saved_at = time.monotonic()
        self._expected_end: float | None = None
        self._first: tuple[int, float] | None = None  # iteration and time, in this stretch

    @property
    def wall_seconds(self) -> float:
        """Of all launches. One that was killed counts up to its last news."""
        return round(time.monotonic() - self._start, 1)

    @contextlib.contextmanager
    def kept_in(self, folder: RunFolder) -> Iterator[None]:
        """Also note how the launch ends. Only the first process writes."""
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
        self._waiting += "".join(f"{now}  {line}\n" for line in text.splitlines() if line)
        if self._folder and self._waiting:
            append_to_log(self._folder.path, self._waiting)
            self._waiting = ""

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
        if now - self._saved_at >= NEWS_GAP and done > first:
            if self._expected_end is not None:  # the run ends no sooner than this stretch does
                left = (self._total - done) * (now - then) / (done - first)
                self._expected_end = max(self._expected_end, now + left)
            self._save(platform.node())

    def _save(self, host: str | None, has_diverged: bool = False) -> None:
        now = self._saved_at = time.monotonic()
        left = self._expected_end and round(max(self._expected_end - now, 0), 1)
        if self._folder:
            news = Progress(self.wall_seconds, left, host, time.time(), has_diverged)
            write_progress(self._folder.path, news)
