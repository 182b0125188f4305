"""A batch: one run for each of many systems, and the table of their energies."""

import dataclasses
import os
from collections.abc import Sequence
from typing import Any

from vmcspring.analysis.tables import write_csv
from vmcspring.campaigns.engine import reporter_for, run_campaign
from vmcspring.campaigns.executors import Execution
from vmcspring.campaigns.jobs import Done, Job
from vmcspring.campaigns.species import (
    Run,
    Runs,
    Species,
    default_folder,
    read_species,
    refusal_of,
    refuse_keys_of_one_run,
)
from vmcspring.campaigns.spin_column import with_spin_column
from vmcspring.config.loading import AnyConfig, checked_values
from vmcspring.errors import InputError
from vmcspring.parallel import cluster
from vmcspring.storage import Result
from vmcspring.storage.campaign_folder import CampaignFolder
from vmcspring.workflow.printing.tables import aligned

COLUMNS = (
    *("system", "energy", "error", "status", "folder", "warnings", "variance", "reference"),
    *("extrapolated", "extrapolated_error", "spin_squared", "spin_squared_error"),
    *("dmc_energy", "dmc_error"),
)


@dataclasses.dataclass(frozen=True)
class BatchResult:
    workdir: str
    rows: list[dict[str, Any]]  # those of batch.csv
    failed: list[str]  # the systems without an energy, as they were written
    warnings: list[dict[str, str]]  # system, code, message


class Batch:
    """A system that cannot be read or run is marked as failed, unless that is so for all."""

    def __init__(self, systems: Sequence[str | os.PathLike], config: AnyConfig) -> None:
        if isinstance(systems, str) or not systems:
            raise InputError('A batch needs a list of systems, such as ["He", "water.xyz"].')
        self.labels = list(dict.fromkeys(os.fspath(system) for system in systems))
        self.given = checked_values(config)
        refuse_keys_of_one_run(self.given, ("system.molecule", "restore", "warm_start"))
        self.refusals: dict[str, str] = {}
        species: list[Species] = []
        for label in self.labels:
            try:
                species.append(read_species(label, config))
            except InputError as error:
                self.refusals[label] = refusal_of(label, error)
        molecules = [each.molecule for each in species]
        path = default_folder("batch", self.labels, molecules, self.given)
        self.folder = CampaignFolder(path, "batch")
        self.runs: dict[str, Run] = {}
        for each, run in zip(species, Runs(config, self.folder).of(species), strict=True):
            if isinstance(run, Run):
                self.runs[each.label] = run
            else:
                self.refusals[each.label] = str(run)
        if not self.runs:
            raise InputError(self.refusals[self.labels[0]])

    def jobs(self, done: Done) -> list[Job]:
        sources = (self.runs[label].source for label in self.labels if label in self.runs)
        return list(dict.fromkeys(source for source in sources if isinstance(source, Job)))

    def report(self, done: Done) -> BatchResult:
        rows, warnings = [], []
        for label in self.labels:
            row: dict[str, Any] = dict.fromkeys(COLUMNS) | {"system": label, "status": "unfinished"}
            result, cause = None, self.refusals.get(label)
            if run := self.runs.get(label):
                row["folder"] = os.path.relpath(run.settings.workdir, self.folder.path)
                result = done.get(run.source.key) if isinstance(run.source, Job) else run.source
                if isinstance(run.source, Job) and run.source.key in done.failures:
                    cause = done.failures[run.source.key].message
            if result:
                row |= _cells(result)
                warnings += [{"system": label} | warning for warning in result.warnings]
            rows.append(row | ({"status": "failed", "warnings": cause} if cause else {}))
        if cluster.is_first():
            write_csv(self.folder.table, COLUMNS, (row.values() for row in rows))
        failed = [row["system"] for row in rows if row["status"] == "failed"]
        return BatchResult(str(self.folder.path), rows, failed, warnings)

    def to_dict(self, done: Done) -> dict[str, Any]:
        """What was read, and where each system's run lies."""
        systems: list[dict[str, Any]] = []
        for label in self.labels:
            if run := self.runs.get(label):
                read = {
                    "workdir": run.settings.workdir,
                    "molecule": run.settings.molecule.to_dict(),
                }
            else:
                read = {"failure": self.refusals[label]}
            systems.append({"system": label} | read)
        return {"workdir": str(self.folder.path), "systems": systems}


def _cells(result: Result) -> dict[str, Any]:
    cells = {key: getattr(result, key) for key in ("energy", "error", "variance", "reference")}
    cells["status"] = "warning" if result.warnings else "ok"
    cells["warnings"] = " ".join(dict.fromkeys(warning["code"] for warning in result.warnings))
    if found := result.extrapolated:
        cells |= {"extrapolated": found["energy"], "extrapolated_error": found["error"]}
    if found := result.observables.get("spin_squared"):
        cells |= {"spin_squared": found["value"], "spin_squared_error": found["error"]}
    if found := result.dmc:
        cells |= {"dmc_energy": found["energy"], "dmc_error": found["error"]}
    return cells


def describe_batch(result: BatchResult) -> list[str]:
    table: list[tuple[str, ...]] = [("System", "Status", "Energy (Ha)")]
    spins = []
    for row in result.rows:
        energy = "" if row["energy"] is None else f"{row['energy']:.6f} +/- {row['error']:.6f}"
        table.append((row["system"], row["status"], energy))
        spin = {"value": row["spin_squared"], "error": row["spin_squared_error"]}
        spins.append(None if spin["value"] is None else spin)
    failed = [row for row in result.rows if row["status"] == "failed"]
    return [
        *("", *aligned(with_spin_column(table, spins)), ""),
        *(f"Warning:     {each['system']}: {each['message']}" for each in result.warnings),
        *(f"Failed:      {row['system']}: {row['warnings']}" for row in failed),
        f"Saved in:    {result.workdir}",
    ]


def run_batch(
    systems: Sequence[str | os.PathLike],
    config: AnyConfig | None = None,
    *,
    execution: Execution | None = None,
    quiet: bool = False,
) -> BatchResult:
    """Run or resume each of `systems`, such as ["He", "O[system.spin=0]"], with `config`.

    A system that fails is marked in the result. Other errors are raised, as by `vmcspring.run`.
    """
    batch, reporter = Batch(systems, {} if config is None else config), reporter_for(quiet)
    for refusal in batch.refusals.values():
        reporter.warn(f"{refusal} It is left out.")
    result, _ = run_campaign(batch, execution, reporter)
    for line in describe_batch(result):
        reporter.note(line)
    return result
