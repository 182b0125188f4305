"""The folder of several runs that add up to one result, which is its <name>.json."""

import contextlib
import itertools
from collections.abc import Callable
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
        """An earlier one that says anything else is kept."""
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
