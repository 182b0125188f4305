"""One run for each twist of a grid, and their weighted mean."""

import contextlib
import dataclasses
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from vmcspring.campaigns.configs import (
    config_at,
    reading_options,
    refuse_unfit_for_many_geometries,
)
from vmcspring.campaigns.defaults import Defaults
from vmcspring.campaigns.engine import reporter_for, run_campaign
from vmcspring.campaigns.executors import Execution
from vmcspring.campaigns.jobs import Done, Job
from vmcspring.campaigns.spin_column import with_spin_column
from vmcspring.campaigns.twists.grid import monkhorst_pack_shift, symmetries, weighted_twists
from vmcspring.campaigns.weighted_sum import Term, WeightedSum, distinct_warnings, pooled, summed
from vmcspring.config.loading import AnyConfig, checked_values, override
from vmcspring.config.naming import DEFAULT_MOLECULE, RUNS, readable_tag
from vmcspring.errors import InputError
from vmcspring.parallel import cluster
from vmcspring.storage import Result, RunFolder
from vmcspring.storage.campaign_folder import TwistFolder
from vmcspring.systems import read_molecule
from vmcspring.systems.cell import Triple
from vmcspring.systems.periodic import supercell_numbers
from vmcspring.workflow.printing.tables import aligned
from vmcspring.workflow.resuming import stored_settings_in

FINEST_GRID = 16


@dataclasses.dataclass(frozen=True)
class TwistAverage:
    """In hartree, as twists.json has it. `error` covers the sampling, and not the grid."""

    workdir: str
    grid: list[int]
    energy: float  # of the simulation cell
    error: float
    energy_per_electron: float
    energy_per_cell: float
    dmc: dict[str, float] | None  # energy and error, if every twist has them
    twists: list[dict[str, Any]]  # twist, weight, folder, energy, error, spin_squared
    warnings: list[dict[str, str]]


class Twists:
    """Whatever can be checked without computing is checked when this is made."""

    def __init__(self, config: AnyConfig, grid: int | str | Sequence[int]) -> None:
        self._config, self.grid = config, _read_grid(grid)
        self.given = given = checked_values(config)
        refuse_unfit_for_many_geometries(given)
        for key in ("system.reference", "warm_start"):
            if key in given:
                raise InputError(f"{key} is for one twist, so an average over twists takes none.")
        source = given.get("system.molecule", DEFAULT_MOLECULE)
        self.molecule = molecule = read_molecule(source, **reading_options(given))
        if molecule.cell is None:
            raise InputError(f"Twists need a periodic cell, and {molecule.name} has none.")
        seed = {"seed": given["seed"]} if given.get("seed") else {}
        name = given.get("name") or f"{molecule.name}_{readable_tag(molecule, seed)}_twists"
        self.folder = TwistFolder(given.get("workdir") or Path(RUNS, name))

        shift = monkhorst_pack_shift(self.grid)
        is_left_to_us = any(shift) and "system.twist" not in given and not any(molecule.cell.twist)
        self.keeps_old_grid = is_left_to_us and self.folder.began_centred_on_gamma()
        is_shifted = is_left_to_us and not self.keeps_old_grid
        origin = read_molecule(molecule, twist=shift) if is_shifted else molecule
        # A term of the user's own may break any symmetry.
        rotations = np.eye(3)[None] if given.get("system.terms") else symmetries(molecule)
        self.weights = weighted_twists(origin, self.grid, rotations)

        self._check_config(is_shifted)
        terms = [
            Term(self._label(t), weight, self._job_at(t)) for t, weight in self.weights.items()
        ]
        self._sum = WeightedSum(terms, given)

    def _label(self, twist: Triple) -> str:
        return self.folder.run_at(twist).name

    def _config_at(self, twist: Triple, workdir: str) -> dict[str, Any]:
        config = config_at(self._config, read_molecule(self.molecule, twist=twist))
        return override(config, {"workdir": workdir})

    def _job_at(self, twist: Triple) -> Job:
        """A run has its share of the average's target error, or keeps the one it began with."""
        path, target = self.folder.run_at(twist), self.given.get("inference.target_error")
        own = target and float(f"{target / self.weights[twist] ** 0.5:.3g}")
        is_whole = self.folder.damaged_part(RunFolder(path)) != path
        if stored := is_whole and stored_settings_in(str(path)):
            own = stored.given.get("inference.target_error")
        config = self._config_at(twist, str(path))
        return Job(path.name, override(config, {"inference.target_error": own}))

    def _check_config(self, is_shifted: bool) -> None:
        """DMC and some optimizers are refused for the shifted grid, which the user never named."""
        check = Defaults.of(self.folder).settings_for
        try:
            check(self._config_at(next(iter(self.weights)), os.devnull))
        except InputError as error:
            if not is_shifted:
                raise
            check(self._config_at((0, 0, 0), os.devnull))  # raises any other fault
            raise InputError(
                f"{error} The grid is shifted off Gamma by default. With --grid=2 and "
                "--config.system.twist=0,0,0 every psi is real, but that grid converges worse."
            ) from error

    def to_dict(self, done: Done) -> dict[str, Any]:
        twists = [self._row(twist) for twist in self.weights]
        return {"workdir": str(self.folder.path), "grid": self.grid, "twists": twists}

    def _row(self, twist: Triple) -> dict[str, Any]:
        return {"twist": list(twist), "weight": self.weights[twist], "folder": self._label(twist)}

    def jobs(self, done: Done) -> list[Job]:
        return self._sum.jobs(done)

    def report(self, done: Done) -> TwistAverage | None:
        found = self._sum.results(done)
        average = self._average(found) if found else None
        if cluster.is_first():
            self.folder.write_grid({"grid": self.grid, "twists": list(self.weights)})
            record = dataclasses.asdict(average) if average else {}
            self.folder.write_record({k: v for k, v in record.items() if k != "workdir"} or None)
        return average

    def _average(self, found: dict[Term, list[Result]]) -> TwistAverage:
        assert self.molecule.cell is not None
        rows = [
            self._row(twist) | {key: each[key] for key in ("energy", "error", "spin_squared")}
            for twist, each in zip(self.weights, map(pooled, found.values()), strict=True)
        ]
        mean = summed([(row["weight"], row) for row in rows])
        projected = [(term.weight, own.dmc) for term, (own, *_) in found.items() if own.dmc]
        warnings = self._sum.warnings(mean["error"])
        for term, results in found.items():
            warnings += distinct_warnings(f"At {term.label}", results)
        return TwistAverage(
            str(self.folder.path),
            self.grid,
            mean["energy"],
            mean["error"],
            mean["energy"] / self.molecule.n_electrons,
            mean["energy"] / self.molecule.cell.copies,
            summed(projected) if len(projected) == len(found) else None,
            rows,
            warnings,
        )


def _read_grid(grid: int | str | Sequence[int]) -> list[int]:
    with contextlib.suppress(ValueError):
        counts = supercell_numbers([grid] * 3 if str(grid).strip().isdecimal() else grid)
        if max(counts) <= FINEST_GRID:
            return counts
    raise InputError(
        f"The grid of twists must be one or three whole numbers from 1 to {FINEST_GRID}, as in "
        f"--grid=2 or --grid=4,1,1, not {grid!r}."
    )


def describe_average(average: TwistAverage) -> list[str]:
    def spelled(values: dict[str, Any], share: float = 1) -> str:
        return f"{share * values['energy']:.6f} +/- {share * values['error']:.6f} Ha"

    rows = [("Run", "Weight", "Energy")]
    rows += [(row["folder"], f"{row['weight']:.4g}", spelled(row)) for row in average.twists]
    per_electron = spelled(vars(average), average.energy_per_electron / average.energy)
    return [
        *(
            "",
            *aligned(with_spin_column(rows, [row["spin_squared"] for row in average.twists])),
            "",
        ),
        f"Average:     {spelled(vars(average))}, or {per_electron} per electron",
        *([f"DMC:         {spelled(average.dmc)}"] if average.dmc else []),
        "Note:        The error bar covers sampling only. Try a finer grid, and a larger cell.",
        *(f"Warning:     {warning['message']}" for warning in average.warnings),
        f"Saved in:    {average.workdir}",
    ]


def run_twists(
    config: AnyConfig,
    grid: int | str | Sequence[int] = 2,
    *,
    execution: Execution | None = None,
    quiet: bool = False,
) -> TwistAverage:
    """Run or resume a periodic cell at each twist of a grid, and average their energies.

    Errors are raised as by `vmcspring.run`, but only once the other twists have run.
    """
    twists, reporter = Twists(config, grid), reporter_for(quiet)
    if twists.keeps_old_grid:
        reporter.warn(
            f"{twists.folder.path} began with a grid centred on Gamma, and keeps it. A new "
            "workdir gets the shifted grid, which converges faster."
        )
    average, done = run_campaign(twists, execution, reporter)
    done.raise_failures()
    assert average
    for line in describe_average(average):
        reporter.note(line)
    return average
