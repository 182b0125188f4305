"""A scan: one run for each value of a coordinate, and the table and the figure of them all."""

import dataclasses
import functools
import hashlib
import json
import os
import re
from pathlib import Path
from typing import Any

from vmcspring.analysis.style import save_figure
from vmcspring.campaigns.configs import (
    config_at,
    reading_options,
    refuse_unfit_for_many_geometries,
    with_warm_start,
)
from vmcspring.campaigns.defaults import Defaults
from vmcspring.campaigns.engine import reporter_for, run_campaign
from vmcspring.campaigns.executors import Execution
from vmcspring.campaigns.jobs import Done, Job
from vmcspring.campaigns.progress import outcome_of
from vmcspring.campaigns.scans.geometries import Frames, read_geometries, varied_keys
from vmcspring.campaigns.scans.report import describe_table, describe_warnings, scan_figure
from vmcspring.campaigns.scans.starts import warm_starts
from vmcspring.campaigns.scans.table import COLUMNS, SPIN_COLUMNS, Point, Table
from vmcspring.campaigns.scans.values import read_values, spelled
from vmcspring.config.loading import AnyConfig, checked_values, override
from vmcspring.config.naming import RUNS, families_of
from vmcspring.errors import InputError
from vmcspring.parallel import cluster
from vmcspring.storage import Result, RunFolder
from vmcspring.storage.scan_folder import ScanFolder
from vmcspring.systems import Molecule
from vmcspring.systems.report import has_usual_bond, with_certain_unit
from vmcspring.workflow.resuming import stored_settings_in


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
        self._config = override(config, dict.fromkeys(varied))
        self.given = given = checked_values(self._config)
        refuse_unfit_for_many_geometries(given)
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

        workdir = given.get("workdir") or _default_workdir(given | varied, first, from_scratch)
        self.folder, self._from_scratch = ScanFolder(workdir), from_scratch
        self.record = self.folder.read_record(self.geometries.name)
        self._named = [self.points[value] for value in self.values if self.points[value].molecule]
        self._begun: dict[float, str | None] = {}  # the warm start that each such point has had
        self._emptied = set[float]()  # finished points whose checkpoints have been deleted
        self._read_earlier_points()
        self._jobs_without = functools.cache(self._planned_jobs)
        if not self._begun:
            config = override(self.config_of(self._named[0]), {"workdir": os.devnull})
            Defaults.of(self.folder).settings_for(config)  # refuses a config that is wrong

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
        """A point that has begun keeps the start that it had."""
        assert point.molecule is not None
        molecule = with_certain_unit(point.molecule) if self._is_meant else point.molecule
        config = config_at(self._config, molecule)
        if point.value in self._begun and not self._from_scratch:
            config = with_warm_start(config, self._begun[point.value])
        return override(config, {"workdir": str(self.folder.path / point.folder)})

    def _read_earlier_points(self) -> None:
        """The folder's earlier points stay in the table, so they must be of this very scan."""
        for value, message in self.record["failures"].items():
            failed = dataclasses.replace(self._point(float(value)), failure=message)
            self.points.setdefault(failed.value, failed)
        for value in self.folder.values_begun(self.geometries.name):
            point = self.points.get(value) or self._point(value)
            if point.molecule is None:
                raise InputError(f"{self.folder.path} holds another scan: {point.failure}")
            run = RunFolder(self.folder.path / point.folder)
            if (damaged := self.folder.damaged_part(run)) != run.path:
                self._begun[value] = run.read_settings().warm_start
            if not damaged and run.read_result() and not run.holds_wavefunction():
                self._emptied.add(value)
            if value in self.values:
                continue
            if damaged:
                cause = f"{damaged} is damaged. Name its value to have it done again."
                self.points[value] = dataclasses.replace(point, failure=cause)
            else:
                outcome_of(self.config_of(point), self.folder, self.given)  # refuses another run
                self.points[value] = self._finished(point, run.read_result())

    def jobs(self, done: Done) -> list[Job]:
        return self._jobs_without(frozenset(filter(done.has_failed_for_good, done.failures)))

    def _planned_jobs(self, failed: frozenset[str]) -> list[Job]:
        """No point starts from one of those that have `failed`."""
        usable = [point for point in self._named if point.folder not in failed]
        usable += [point for point in self.points.values() if point.result]
        usable = [point for point in usable if point.value not in self._emptied]
        molecules = {point.value: point.molecule for point in usable if point.molecule}
        starts = {} if self._from_scratch else warm_starts(molecules, self._begun.keys())
        places = {value: place for place, value in enumerate(starts)}
        jobs = []
        for point in sorted(self._named, key=lambda point: places.get(point.value, -1)):
            source = starts.get(point.value)
            start = None if source is None else self.points[source].folder
            jobs.append(Job(point.folder, self.config_of(point), start_from=start))
        return jobs

    def _finished(self, point: Point, result: Result | None) -> Point:
        settings = result and stored_settings_in(result.workdir)
        origin = Path((settings and settings.train.iterations and settings.warm_start) or "")
        inherits = origin.match(f"points/{self.geometries.name}=*")
        return dataclasses.replace(point, result=result, inherits_training=inherits)

    def table(self, done: Done) -> Table:
        points = []
        for _, point in sorted(self.points.items()):
            if point.folder in done:
                point = self._finished(point, done[point.folder])
            elif failure := done.failures.get(point.folder):
                point = dataclasses.replace(point, failure=failure.message)
            points += [point] if point.result or point.failure else []
        return Table(self.geometries.name, points, isinstance(self.geometries, Frames))

    def report(self, done: Done) -> ScanResult:
        table = self.table(done)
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
            self.folder.write(self.record, table.to_csv())
            if table.measured:
                save_figure(scan_figure(table), self.folder.figure)
        failed = [self._label(v) for v in self.values if self.points[v].folder not in done]
        return ScanResult(str(self.folder.path), table.rows, lowest, failed, warnings)

    def to_dict(self, done: Done) -> dict[str, Any]:
        """What was read, and which points are finished."""
        points = [
            {"value": point.value, "finished": point.folder in done}
            | (point.molecule.to_dict() if point.molecule else {"failure": point.failure})
            for point in map(self.points.__getitem__, self.values)
        ]
        return {"workdir": str(self.folder.path), "name": self.geometries.name, "points": points}


def _default_workdir(given: dict[str, Any], molecule: Molecule, from_scratch: bool) -> Path:
    """The name does not depend on the scanned values, so that more can be added later."""
    system = {
        key: str(value)
        for key, value in given.items()
        if key.startswith(("system.", "states.spin", "states.symmetry", "states.pure_spin"))
        and value != {}
    }
    identity = json.dumps([system, given.get("seed", 0), from_scratch], sort_keys=True)
    tag = hashlib.sha256(identity.encode()).hexdigest()[:6]
    named = "_".join(filter(None, [molecule.name, families_of(molecule), tag, "scan"]))
    return Path(RUNS, given.get("name") or named)


def run_scan(
    config: AnyConfig,
    values: str | None = None,
    *,
    from_scratch: bool = False,
    execution: Execution | None = None,
    quiet: bool = False,
) -> ScanResult:
    """Run or resume a scan. `values` are as the flag takes them, such as "r=0.6,0.8,1.0".

    A point that fails is marked in the result. Other errors are raised, as by `vmcspring.run`.
    """
    scan, reporter = Scan(config, values, from_scratch), reporter_for(quiet)
    for point in map(scan.points.__getitem__, scan.values):
        if point.failure:
            reporter.warn(f"{Path(point.folder).name} is left out. {point.failure}")
    result, done = run_campaign(scan, execution, reporter)
    lines = [*describe_table(scan.table(done)), *describe_warnings(result.warnings)]
    for line in ["", *lines, f"Saved in:    {result.workdir}"]:
        reporter.note(line)
    return result
