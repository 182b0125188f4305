"""Where everything lies in a scan's folder. Each point is a run folder of its own."""

import contextlib
from pathlib import Path
from typing import Any

from vmcspring.errors import InputError
from vmcspring.storage import files
from vmcspring.storage.campaign_folder import CampaignFolder, is_damaged
from vmcspring.storage.folder import RunFolder


class ScanFolder(CampaignFolder):
    def __init__(self, path: str | Path) -> None:
        super().__init__(path, "scan")
        self.figure = self.path / "scan.png"

    def own_runs(self) -> list[RunFolder]:
        return self.runs_matching("points/*=*")

    def read_record(self, name: str) -> dict[str, Any]:
        """scan.json, which the points can stand in for. Refuses all but a scan over `name`."""
        begun = {run.path.name.partition("=")[0] for run in self.own_runs()}
        record: dict[str, Any] = {"name": min(begun - {name}, default=name), "failures": {}}
        if self._record.exists() and not (begun and self._is_record_damaged()):
            record = {"failures": {}} | files.read_json(self._record)
        elif not begun and (taken := [p.name for p in (self.table, self.figure) if p.exists()]):
            raise InputError(
                f"workdir: {self.path} holds {', '.join(taken)}. Choose another workdir."
            )
        if record.get("name") != name:
            raise InputError(
                f"workdir: {self.path} holds a scan over {record.get('name')}, not over {name}. "
                "Choose another workdir."
            )
        return record

    def _is_record_damaged(self) -> bool:
        return self._record.exists() and is_damaged(lambda: files.read_json(self._record))

    def write(self, record: dict[str, Any], table: str) -> None:
        """Both hold all that the earlier ones did, so those are not kept unless damaged."""
        if self._is_record_damaged():
            self.set_aside(self._record)
        files.write_json(self._record, record)
        files.write_atomically(self.table, table.encode())

    def values_begun(self, name: str) -> list[float]:
        values = []
        for path in self.path.glob(f"points/{name}=*"):
            with contextlib.suppress(ValueError):  # such as a user's copy, r=1.4.old
                value = float(path.name.partition("=")[2])
                values += [value] if RunFolder(path).holds_work() else []
        return values
