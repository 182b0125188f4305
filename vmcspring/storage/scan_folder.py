"""Where everything lies in a scan's folder. Each point is a run folder of its own."""

import contextlib
import itertools
from collections.abc import Callable
from pathlib import Path
from typing import Any

from vmcspring.errors import InputError
from vmcspring.storage import files, lock
from vmcspring.storage.folder import RunFolder


class ScanFolder:
    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        self.points = self.path / "points"
        self.table = self.path / "scan.csv"
        self.figure = self.path / "scan.png"
        self._record = self.path / "scan.json"

    def locked(self, warn: Callable[[str], None]) -> contextlib.AbstractContextManager[None]:
        return lock.exclusive(self.path, warn)

    def read_record(self, name: str) -> dict[str, Any]:
        """scan.json, which the points can stand in for. Refuses all but a scan over `name`."""
        begun = {path.parent.name.partition("=")[0] for path in self.points.glob("*=*/config.json")}
        record: dict[str, Any] = {"name": min(begun - {name}, default=name), "failures": {}}
        if self._record.exists() and not (begun and _is_damaged(self._read_record)):
            record = {"failures": {}} | self._read_record()
        elif not begun:
            taken = [path.name for path in (self.table, self.figure) if path.exists()]
            if RunFolder(self.path).holds_run() or taken:
                held = ", ".join(taken) or "a single run"
                raise InputError(f"workdir: {self.path} holds {held}. Choose another workdir.")
        if record.get("name") != name:
            raise InputError(
                f"workdir: {self.path} holds a scan over {record.get('name')}, not over {name}. "
                "Choose another workdir."
            )
        return record

    def _read_record(self) -> dict[str, Any]:
        return files.read_json(self._record)

    def damaged_record(self) -> Path | None:
        return self._record if self._record.exists() and _is_damaged(self._read_record) else None

    def damaged_part(self, point: str) -> Path | None:
        """A point's folder if its settings are lost, or else its result.json if that is."""
        run = RunFolder(self.path / point)
        if run.holds_work() and (not run.holds_run() or _is_damaged(run.read_settings)):
            return run.path
        if _is_damaged(run.read_result) or ((result := run.read_result()) and result.error is None):
            return run.path / "result.json"
        return None

    def set_aside(self, path: Path) -> Path:
        """Move a damaged part to damaged/, and return where it is now."""
        name = "_".join(path.relative_to(self.path).parts).removeprefix("points_")
        places = (self.path / "damaged" / (name + f"_{n}" * (n > 0)) for n in itertools.count())
        place = next(place for place in places if not place.exists())
        with files.writing(place):
            place.parent.mkdir(exist_ok=True)
            return path.rename(place)

    def write_record(self, record: dict[str, Any]) -> None:
        files.write_json(self._record, record)

    def write_table(self, text: str) -> None:
        files.write_atomically(self.table, text.encode())

    def values_begun(self, name: str) -> list[float]:
        values = []
        for path in self.points.glob(f"{name}=*"):
            with contextlib.suppress(ValueError):  # such as a user's copy, r=1.4.old
                value = float(path.name.partition("=")[2])
                values += [value] if RunFolder(path).holds_work() else []
        return values


def _is_damaged(read: Callable[[], object]) -> bool:
    """Whether the content makes no sense. A newer release's file, or a locked one, is whole."""
    try:
        read()
    except InputError as error:
        if error.__cause__ is None or isinstance(error.__cause__, OSError):
            raise
        return True
    except (KeyError, TypeError, AttributeError):
        return True
    return False
