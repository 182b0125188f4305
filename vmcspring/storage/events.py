"""A phase's metrics once more, as a TensorBoard event file."""

import importlib.util
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from vmcspring.errors import InputError
from vmcspring.storage.files import Journal, writing
from vmcspring.storage.folder import RunFolder
from vmcspring.storage.metrics import read_metrics

NAME = "events.out.tfevents.{}.vmcspring"


def require_tensorboard() -> None:
    if importlib.util.find_spec("tensorboard") is None:
        raise InputError("tensorboard=true needs the package of that name: pip install tensorboard")


def complete_events(folder: RunFolder) -> None:
    """Write the events that phases lack because they ran without, in a run and its states."""
    for path in (*folder.path.glob("*/metrics.csv"), *folder.path.glob("states/*/*/metrics.csv")):
        written = [events.stat().st_mtime for events in path.parent.glob(NAME.format("*"))]
        if max(written, default=0) < path.stat().st_mtime:
            EventLog(path.parent).close()


class EventLog(Journal):
    """Starts from the rows of metrics.csv, in place of any earlier file. So no step is doubled."""

    write = Journal.append  # what TensorBoard's writer calls

    def __init__(self, phase_folder: Path) -> None:
        from tensorboard.compat.proto.event_pb2 import Event
        from tensorboard.summary.writer.record_writer import RecordWriter

        with writing(phase_folder):
            for path in phase_folder.glob(NAME.format("*")):
                path.unlink()
        # A TensorBoard that is watching reads on only in a file with a later name.
        super().__init__(phase_folder / NAME.format(f"{time.time():.6f}"), 0)
        self._event, self._records = Event, RecordWriter(self)
        self._write(wall_time=time.time(), file_version="brain.Event:2")
        if columns := read_metrics(phase_folder / "metrics.csv"):
            elapsed = np.nancumsum(columns["seconds"])
            for age, *row in zip(elapsed[-1] - elapsed, *columns.values(), strict=True):
                self.add(dict(zip(columns, row, strict=True)), age)

    def add(self, metrics: Mapping[str, Any], age: float = 0) -> None:
        names = sorted(metrics.keys() - {"iteration"})
        summary = {"value": [{"tag": name, "simple_value": float(metrics[name])} for name in names]}
        self._write(wall_time=time.time() - age, step=int(metrics["iteration"]), summary=summary)

    def _write(self, **fields: Any) -> None:
        self._records.write(self._event(**fields).SerializeToString())
