"""progress.json and the log: what a run tells of itself while it runs. Resuming needs neither."""

import contextlib
import dataclasses
from pathlib import Path

from vmcspring.errors import InputError
from vmcspring.storage import files

PROGRESS, LOG = "progress.json", "vmcspring.log"


@dataclasses.dataclass(frozen=True)
class Progress:
    wall_seconds: float = 0  # of all launches so far
    seconds_left: float | None = None  # of the whole run, once that is estimated
    host: str | None = None  # where it runs; None once the launch has ended
    written: float = 0  # seconds since 1970
    has_diverged: bool = False


def read_progress(folder: Path) -> Progress | None:
    with contextlib.suppress(InputError, KeyError):
        data = files.read_json(folder / PROGRESS)
        return Progress(**{field.name: data[field.name] for field in dataclasses.fields(Progress)})
    return None


def write_progress(folder: Path, progress: Progress) -> None:
    files.write_json(folder / PROGRESS, dataclasses.asdict(progress))


def append_to_log(folder: Path, text: str) -> None:
    path = folder / LOG
    with files.writing(path), path.open("a", encoding="utf-8", errors="backslashreplace") as file:
        file.write(text)
