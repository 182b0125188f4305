"""metrics.csv: one row per iteration, numbered from 1."""

import csv
import io
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from vmcspring.storage.files import Journal

FIRST_COLUMNS = ("iteration", "energy", "variance", "acceptance", "seconds")
FIELD_BYTES = 25  # the most that a number and its comma take


def _whole_lines(path: Path) -> list[bytes]:
    """A killed or running job may have left half a line at the end."""
    lines = path.read_bytes().splitlines(keepends=True) if path.exists() else []
    return lines if not lines or lines[-1].endswith(b"\n") else lines[:-1]


def _fields(line: bytes) -> list[str]:
    return next(csv.reader([line.decode("utf-8-sig", errors="replace")]), [])


def _iteration(line: bytes) -> int:
    number = line.partition(b",")[0]
    return int(number) if number.isdigit() else 0


def count_rows(path: Path) -> int:
    """The last iteration that has a row."""
    return next(filter(None, map(_iteration, reversed(_whole_lines(path)))), 0)


def read_metrics(path: Path) -> dict[str, np.ndarray]:
    """Return each column as floats. A run that is still writing is fine, and so is a bad row."""
    lines = [line for line in _whole_lines(path) if line.strip()]
    names = _fields(lines[0]) if lines else []
    rows = [row for row in map(_numbers, lines[1:]) if len(row) == len(names)]
    if len(rows) < len(lines) - 1:
        warnings.warn(f"{path}: left out {len(lines) - 1 - len(rows)} damaged rows.", stacklevel=2)
    return dict(zip(names, np.transpose(rows), strict=True)) if rows else {}


def read_last_rows(path: Path, count: int) -> dict[str, np.ndarray]:
    """The columns of at most the last `count` rows, without reading the rest."""
    if not path.exists():
        return {}
    with path.open("rb") as file:
        names, start = _fields(file.readline()), file.tell()
        file.seek(max(start - 1, path.stat().st_size - FIELD_BYTES * len(names) * count, 0))
        lines = file.read().split(b"\n")[1:-1]  # those at both ends may be cut
    rows = [row for row in map(_numbers, lines[-count:]) if len(row) == len(names)]
    return dict(zip(names, np.transpose(rows), strict=True)) if rows else {}


def _numbers(line: bytes) -> list[float]:
    try:
        return list(map(float, line.split(b",")))
    except ValueError:
        return []


class MetricsLog(Journal):
    """Appends rows after the one for iteration `done`, dropping any that a killed job left."""

    def __init__(self, path: Path, done: int) -> None:
        kept = _whole_lines(path) if done else []
        while len(kept) > 1 and not 0 < _iteration(kept[-1]) <= done:
            kept.pop()
        super().__init__(path, sum(map(len, kept)))
        self._columns = _fields(kept[0]) if kept else []

    def add(self, metrics: Mapping[str, Any]) -> None:
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        if not self._columns:
            self._columns = [name for name in FIRST_COLUMNS if name in metrics]
            self._columns += sorted(metrics.keys() - set(FIRST_COLUMNS))
            writer.writerow(self._columns)
        values = (np.asarray(metrics.get(name, np.nan)) for name in self._columns)
        writer.writerow(int(value) if value.dtype == bool else str(value) for value in values)
        self.append(text.getvalue().encode())
