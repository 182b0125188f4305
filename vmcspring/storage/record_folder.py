"""The folder of several runs that add up to one result, which is its <name>.json."""

import contextlib
import itertools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from vmcspring.errors import InputError
from vmcspring.storage import files, lock
from vmcspring.storage.folder import RunFolder


class RecordFolder:
    def __init__(self, path: str | Path, name: str) -> None:
        self.path, self._name = Path(path), name
        self._record = self.path / f"{name}.json"
        if RunFolder(path).holds_run():
            raise InputError(f"workdir: {path} holds a single run. Choose another workdir.")

    def locked(self, warn: Callable[[str], None]) -> contextlib.AbstractContextManager[None]:
        return lock.exclusive(self.path, warn)

    def write_record(self, record: dict[str, Any]) -> None:
        """Write <name>.json. An earlier record that differs is moved to superseded/."""
        with contextlib.suppress(InputError):
            if files.read_json(self._record) == record:
                return
        self.set_record_aside()
        files.write_json(self._record, record)

    def set_record_aside(self) -> None:
        if not self._record.exists():
            return
        places = (self.path / "superseded" / f"{self._name}_{n}.json" for n in itertools.count(1))
        place = next(place for place in places if not place.exists())
        with files.writing(place):
            place.parent.mkdir(exist_ok=True)
            self._record.rename(place)


class TwistFolder(RecordFolder):
    """A twist average's folder. Its grid.json tells it from one begun before grids were shifted."""

    def __init__(self, path: str | Path) -> None:
        super().__init__(path, "twists")
        self._grid = self.path / "grid.json"

    def run_at(self, twist: Sequence[float]) -> Path:
        return self.path / "twist={:g},{:g},{:g}".format(*twist)

    def began_centred_on_gamma(self) -> bool:
        """Whether a release whose default grid was centred on Gamma has worked here."""
        return not self._grid.exists() and RunFolder(self.run_at((0, 0, 0))).holds_work()

    def write_grid(self, grid: dict[str, Any]) -> None:
        if not self.began_centred_on_gamma():
            files.write_json(self._grid, grid)
