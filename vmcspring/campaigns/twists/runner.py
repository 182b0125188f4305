"""One run for each twist of a grid, and their weighted mean."""

import contextlib
import dataclasses
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from vmcspring.campaigns.scans.series import Series, reading_options
from vmcspring.campaigns.scans.spin_column import with_spin_column
from vmcspring.campaigns.twists.grid import monkhorst_pack_shift, symmetries, weighted_twists
from vmcspring.config.loading import AnyConfig, checked_values
from vmcspring.config.naming import DEFAULT_MOLECULE, RUNS, readable_tag
from vmcspring.errors import InputError
from vmcspring.parallel import cluster
from vmcspring.storage import Result, RunFolder
from vmcspring.storage.record_folder import TwistFolder
from vmcspring.systems import read_molecule
from vmcspring.systems.cell import Triple
from vmcspring.systems.periodic import supercell_numbers
from vmcspring.workflow.printing.progress import Console
from vmcspring.workflow.printing.tables import aligned
from vmcspring.workflow.reporter import Reporter
from vmcspring.workflow.request import prepare
from vmcspring.workflow.resuming import finished_result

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
        given, self.grid = checked_values(config), _read_grid(grid)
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
        self._keeps_old_grid = is_left_to_us and self.folder.began_centred_on_gamma()
        is_shifted = is_left_to_us and not self._keeps_old_grid
        origin = read_molecule(molecule, twist=shift) if is_shifted else molecule
        # A term of the user's own may break any symmetry.
        rotations = np.eye(3)[None] if given.get("system.terms") else symmetries(molecule)
        self.weights = weighted_twists(origin, self.grid, rotations)

        self._series = Series(config, self.folder.path, reach=0)
        self._configs = {twist: self._config_at(twist) for twist in self.weights}
        if is_shifted:
            self._refuse_if_psi_must_be_real()
        self._settings = {twist: self._series.check(own) for twist, own in self._configs.items()}

    def _label(self, twist: Triple) -> str:
        return self.folder.run_at(twist).name

    def _config_at(self, twist: Triple) -> dict[str, Any]:
        return self._series.config_at(read_molecule(self.molecule, twist=twist), self._label(twist))

    def _refuse_if_psi_must_be_real(self) -> None:
        """DMC and some optimizers are refused for the shifted grid, which the user never named."""
        try:
            prepare(next(iter(self._configs.values())), lambda _: None)
        except InputError as error:
            prepare(self._config_at((0, 0, 0)), lambda _: None)  # raises any other fault
            raise InputError(
                f"{error} The grid is shifted off Gamma by default. With --grid=2 and "
                "--config.system.twist=0,0,0 every psi is real, but that grid converges worse."
            ) from error

    def to_dict(self) -> dict[str, Any]:
        twists = [self._row(twist) for twist in self.weights]
        return {"workdir": str(self.folder.path), "grid": self.grid, "twists": twists}

    def _row(self, twist: Triple) -> dict[str, Any]:
        return {"twist": list(twist), "weight": self.weights[twist], "folder": self._label(twist)}

    def run(self, reporter: Reporter) -> TwistAverage:
        with contextlib.ExitStack() as stack:
            if cluster.is_first():
                stack.enter_context(self.folder.locked(reporter.warn))
                self.folder.write_grid({"grid": self.grid, "twists": list(self.weights)})
            if self._keeps_old_grid:
                reporter.warn(
                    f"{self.folder.path} began with a grid centred on Gamma, and keeps it. A new "
                    "workdir gets the shifted grid, which converges faster."
                )
            average = self._average({twist: self._at(twist, reporter) for twist in self.weights})
            if cluster.is_first():
                record = dataclasses.asdict(average)
                self.folder.write_record({k: v for k, v in record.items() if k != "workdir"})
        for line in describe_average(average):
            reporter.note(line)
        return average

    def _at(self, twist: Triple, reporter: Reporter) -> Result:
        settings = self._settings[twist]
        if result := finished_result(settings, RunFolder(settings.workdir)):
            return result
        if cluster.is_first():
            self.folder.set_record_aside()
        reporter.note(f"\n== {self._label(twist)}, one of {len(self.weights)} ==")
        return self._series.run(self._configs[twist], reporter)

    def _mean(self, estimates: Sequence[dict[str, Any]]) -> dict[str, float]:
        """The runs have seeds of their own, so their errors are independent."""
        pairs = list(zip(self.weights.values(), estimates, strict=True))
        return {
            "energy": sum(weight * each["energy"] for weight, each in pairs),
            "error": math.hypot(*(weight * each["error"] for weight, each in pairs)),
        }

    def _average(self, results: dict[Triple, Result]) -> TwistAverage:
        assert self.molecule.cell is not None
        rows = [
            self._row(twist)
            | {"energy": result.energy, "error": result.error}
            | {"spin_squared": result.observables.get("spin_squared")}
            for twist, result in results.items()
        ]
        mean, projected = self._mean(rows), [r.dmc for r in results.values() if r.dmc]
        return TwistAverage(
            str(self.folder.path),
            self.grid,
            mean["energy"],
            mean["error"],
            mean["energy"] / self.molecule.n_electrons,
            mean["energy"] / self.molecule.cell.copies,
            self._mean(projected) if len(projected) == len(results) else None,
            rows,
            [
                warning | {"message": f"At {self._label(twist)}: {warning['message']}"}
                for twist, result in results.items()
                for warning in result.warnings
            ],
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
    config: AnyConfig, grid: int | str | Sequence[int] = 2, *, quiet: bool = False
) -> TwistAverage:
    """Run or resume a periodic cell at each twist of a grid, and average their energies.

    Errors are raised as by `vmcspring.run`.
    """
    reporter = Console() if cluster.is_first() and not quiet else Reporter()
    return Twists(config, grid).run(reporter)
