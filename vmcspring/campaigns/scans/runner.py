"""A scan: one run for each value of a coordinate, and the table and the figure of them all."""

import contextlib
import dataclasses
import hashlib
import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from vmcspring.analysis.style import save_figure
from vmcspring.array_types import Metrics
from vmcspring.campaigns.scans.geometries import Frames, read_geometries, varied_keys
from vmcspring.campaigns.scans.report import (
    describe_row,
    describe_table,
    describe_warnings,
    scan_figure,
)
from vmcspring.campaigns.scans.series import Series, reading_options
from vmcspring.campaigns.scans.table import COLUMNS, SPIN_COLUMNS, Point, Table
from vmcspring.campaigns.scans.values import read_values, spelled
from vmcspring.config import Settings
from vmcspring.config.comparison import differences
from vmcspring.config.loading import AnyConfig, checked_values, override
from vmcspring.config.naming import RUNS, families_of
from vmcspring.errors import DivergenceError, InputError
from vmcspring.parallel import cluster
from vmcspring.storage import Result, RunFolder
from vmcspring.storage.scan_folder import ScanFolder
from vmcspring.systems import Molecule
from vmcspring.systems.report import has_usual_bond, with_certain_unit
from vmcspring.workflow.printing.progress import Console
from vmcspring.workflow.reporter import Reporter


@dataclasses.dataclass(frozen=True)
class ScanResult:
    workdir: str
    rows: list[dict[str, Any]]  # those of scan.csv
    minimum: dict[str, Any] | None  # as in scan.json
    failed: list[str]  # those of the points that were asked for, as "r=0.1"
    warnings: list[dict[str, str]] = dataclasses.field(default_factory=list)  # point, code, message


class Scan:
    """Whatever can be checked without computing is checked when a scan is made."""

    def __init__(self, config: AnyConfig, values: str | None, from_scratch: bool = False) -> None:
        name, self.values = (None, []) if values is None else read_values(values)
        varied = varied_keys(config, name)
        config = override(config, dict.fromkeys(varied))
        given = checked_values(config)
        if re.sub(r"_\d+$", "", name or "") in COLUMNS + SPIN_COLUMNS:
            raise InputError(f"--values: {name} is a column of the table. Choose another name.")
        if isinstance(given.get("system.reference"), float):
            raise InputError("system.reference is one geometry's energy, so a scan takes none.")
        self.geometries, own = read_geometries(
            given.get("system.molecule"), name, reading_options(given), varied
        )
        self.values = self.values or own
        self.points = {value: self._point(value) for value in self.values}
        first = next((point.molecule for point in self.points.values() if point.molecule), None)
        if first is None:
            raise InputError(self.points[self.values[0]].failure)
        # One ordinary bond shows that the unit is right, and that the others are meant.
        self._is_meant = any(has_usual_bond(p.molecule) for p in self.points.values() if p.molecule)
        self._damaged: dict[float, Path] = {}

        workdir = given.get("workdir") or _default_workdir(given | varied, first, from_scratch)
        self.folder = ScanFolder(workdir)
        self.series = Series(config, self.folder.points, 0 if from_scratch else np.inf)
        self.record = self.folder.read_record(self.geometries.name)
        self._check_points()

    def _label(self, value: float) -> str:
        return f"{self.geometries.name}={spelled(value)}"

    def _point(self, value: float) -> Point:
        point = Point(value, f"points/{self._label(value)}")
        try:
            molecule = self.geometries.molecule(value)
        except InputError as error:
            return dataclasses.replace(point, failure=str(error))
        return dataclasses.replace(point, molecule=molecule, tangent=self.geometries.tangent(value))

    def config_of(self, point: Point) -> dict[str, Any]:
        assert point.molecule is not None
        molecule = with_certain_unit(point.molecule) if self._is_meant else point.molecule
        return self.series.config_at(molecule, self._label(point.value))

    def _check_points(self) -> None:
        """The folder's earlier points stay in the table, so they must be of this very scan."""
        for value, message in self.record["failures"].items():
            failed = dataclasses.replace(self._point(float(value)), failure=message)
            self.points.setdefault(failed.value, failed)
        for value in self.folder.values_begun(self.geometries.name):
            point = self.points.get(value) or self._point(value)
            if point.molecule is None:
                raise InputError(f"{self.folder.path} holds another scan: {point.failure}")
            if damaged := self.folder.damaged_part(point.folder):
                self._damaged[value] = damaged
                cause = f"{damaged} is damaged. Name its value to have it done again."
                self.points[value] = (
                    point if value in self.values else dataclasses.replace(point, failure=cause)
                )
                continue
            settings = self.series.check(self.config_of(point))
            result = RunFolder(self.folder.path / point.folder).read_result()
            self.points[value] = self._finished(point, result, settings)
        whole = (self.points[value] for value in self.values if value not in self._damaged)
        if first := next((point for point in whole if point.molecule), None):
            self.series.check(self.config_of(first))

    def _finished(self, point: Point, result: Result | None, settings: Settings) -> Point:
        origin = Path(settings.warm_start or "")
        is_point = origin.parent.name == "points" and origin.name.startswith(
            f"{self.geometries.name}="
        )
        inherits = is_point and settings.train.iterations > 0
        return dataclasses.replace(point, result=result, inherits_training=inherits)

    def _set_damage_aside(self, reporter: Reporter) -> None:
        """Move away damaged files of the points that are asked for, so that they are made again."""
        parts = [self.folder.damaged_record(), *map(self._damaged.get, self.values)]
        for part in filter(None, parts):
            kept = self.folder.set_aside(part)
            reporter.warn(f"{part} is damaged, and is made again. The old one is kept as {kept}.")

    def run(self, reporter: Reporter) -> ScanResult:
        with contextlib.ExitStack() as stack:
            if cluster.is_shared():
                cluster.largest(0)  # all have looked at the folder before any of it is moved
            if cluster.is_first():
                stack.enter_context(self.folder.locked(reporter.warn))
                self._set_damage_aside(reporter)
            if cluster.is_shared():
                cluster.largest(0)  # waits for the first process to move them
            for point in map(self.points.__getitem__, self.values):
                if point.failure:
                    reporter.warn(f"{self._label(point.value)} is left out. {point.failure}")
            self._save(draw=False)
            relay = _Relay(reporter)
            for number, value in enumerate(self.values, start=1):
                heading = f"[{number}/{len(self.values)}] {self._label(value)}"
                old = self.points[value]
                if old.molecule:
                    self.points[value] = self._measured(old, heading, relay)
                reporter.note(f"{heading}: {describe_row(self._table().row(self.points[value]))}")
                if self.points[value] is not old:
                    self._save(draw=number < len(self.values))
            table = self._save(draw=True)
        warned = describe_warnings(self.record["warnings"])
        for line in ["", *describe_table(table), *warned, f"Saved in:    {self.folder.path}"]:
            reporter.note(line)
        failed = [self._label(value) for value in self.values if not self.points[value].result]
        minimum, warnings = self.record["minimum"], self.record["warnings"]
        return ScanResult(str(self.folder.path), table.rows, minimum, failed, warnings)

    def _measured(self, point: Point, heading: str, relay: "_Relay") -> Point:
        try:
            config = self.config_of(point)
            folder = RunFolder(config["workdir"])
            settings = self.series.check(config)
            if point.result and not differences(folder.read_settings(), settings):
                return point
            source = Path(settings.warm_start).name if settings.warm_start else "scratch"
            relay.reporter.note(f"{heading}, from {source}")
            result = self.series.run(config, relay)
        except (DivergenceError, InputError, np.linalg.LinAlgError) as error:
            if isinstance(error, InputError) and not self._table().measured:
                raise  # the fault is not this geometry's alone
            return dataclasses.replace(point, result=None, failure=" ".join(str(error).split()))
        for warning in result.warnings:
            relay.reporter.note(f"Warning: {warning['message']}")
        return self._finished(point, result, settings)

    def _table(self) -> Table:
        points = [point for _, point in sorted(self.points.items())]
        listed = [point for point in points if point.result or point.failure]
        return Table(self.geometries.name, listed, isinstance(self.geometries, Frames))

    def _save(self, draw: bool) -> Table:
        table = self._table()
        lowest, *excited = (fit and fit[0] for fit in map(table.minimum, range(table.states)))
        failures = {spelled(p.value): p.failure for p in table.points if not p.result}
        warnings = [
            {"point": self._label(point.value)} | warning
            for point in table.measured
            if point.result
            for warning in point.result.warnings
        ]
        self.record |= {"failures": failures, "minimum": lowest, "warnings": warnings}
        self.record |= {"excited_minima": excited} if excited else {}
        self.record.pop("dmc_minimum", None)
        if table.projected:
            self.record["dmc_minimum"] = (fit := table.projected.minimum()) and fit[0]
        if cluster.is_first():
            self.folder.write_record(self.record)
            self.folder.write_table(table.to_csv())
            if draw and table.measured:
                save_figure(scan_figure(table), self.folder.figure)
        return table


def _default_workdir(given: dict[str, Any], molecule: Molecule, from_scratch: bool) -> Path:
    """The name does not depend on the scanned values, so that more can be added later."""
    system = {
        key: str(value)
        for key, value in given.items()
        if key.startswith(("system.", "states.spin", "states.pure_spin")) and value != {}
    }
    identity = json.dumps([system, given.get("seed", 0), from_scratch], sort_keys=True)
    tag = hashlib.sha256(identity.encode()).hexdigest()[:6]
    named = "_".join(filter(None, [molecule.name, families_of(molecule), tag, "scan"]))
    return Path(RUNS, given.get("name") or named)


class _Relay(Reporter):
    """Passes on the runs' progress and warnings, and of their notes only the first one's plan."""

    def __init__(self, reporter: Reporter) -> None:
        self.reporter, self._in_plan = reporter, True

    def note(self, text: str) -> None:
        if self._in_plan or text.startswith(("Resuming", "Extending")):
            self.reporter.note(text)
        self._in_plan &= bool(text)

    def warn(self, text: str) -> None:
        self.reporter.warn(text)

    def begin(self, label: str, done: int, total: int) -> None:
        self.reporter.begin(label, done, total)

    def progress(self, done: int, metrics: Metrics) -> None:
        self.reporter.progress(done, metrics)

    def end(self) -> None:
        self.reporter.end()


def run_scan(
    config: AnyConfig, values: str | None = None, *, from_scratch: bool = False, quiet: bool = False
) -> ScanResult:
    """Run or resume a scan. `values` are as the flag takes them, such as "r=0.6,0.8,1.0".

    A point that fails is marked in the result. Other errors are raised, as by `vmcspring.run`.
    """
    reporter = Console() if cluster.is_first() and not quiet else Reporter()
    return Scan(config, values, from_scratch).run(reporter)
