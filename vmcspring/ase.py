"""A calculator for the Atomic Simulation Environment: atoms.calc = VMCSpring(directory="lih")."""

import copy
import dataclasses
import hashlib
import json
import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from ase import Atoms
from ase.calculators.calculator import Calculator, PropertyNotImplementedError, all_changes
from ase.units import Bohr, Hartree

from vmcspring.campaigns.configs import reading_options
from vmcspring.campaigns.scans.differences import (
    find_displacement,
    noise_in_forces,
    noise_in_frequencies,
)
from vmcspring.campaigns.scans.series import Series
from vmcspring.config import Settings
from vmcspring.config.loading import AnyConfig, checked_values, given_values, load_config, override
from vmcspring.config.naming import RUNS, system_tag
from vmcspring.errors import InputError, suggest
from vmcspring.physics.observables.nuclear_motion import internal_projector
from vmcspring.storage import Result
from vmcspring.systems import read_molecule
from vmcspring.systems.readers.comment import state_in
from vmcspring.systems.report import with_certain_unit
from vmcspring.workflow.printing.progress import Console
from vmcspring.workflow.reporter import Reporter
from vmcspring.workflow.request import prepare

# Keys that are ignored: the atoms give the geometry, and `directory` says where runs go.
_OVERRULED = ("system.molecule", "system.unit", "system.frame", "system.reference", "name")
REACH = 0.5  # the strain from which a start from Hartree-Fock is the safer one


class VMCSpring(Calculator):
    """The energy in eV, forces in eV / angstrom, and the dipole in e angstrom about the origin.

    Each geometry is one run, in a folder of its own under `directory`, and is never computed twice.
    `errors` has one standard error of each, and `result` is the last run's `vmcspring.Result`, in
    atomic units. With `system.supercell`, the energy is per copy of the given atoms.

    Args:
        config: a config, a dict by dotted key, a config file or a preset's name.
        directory: the config's `workdir` if unset, or else runs/ase.
        label: begins the names of the run folders. As in ASE, it may be `directory/prefix`.
        forces: whether to measure them, which slows inference.
        warm_start: whether to start each run from the nearest finished one.
        quiet: False prints each run's progress.
    """

    implemented_properties = ["energy", "free_energy", "forces", "dipole"]  # noqa: RUF012
    default_parameters: ClassVar[dict[str, Any]] = {  # type: ignore[misc]
        "config": {},
        "forces": True,
        "warm_start": True,
    }
    discard_results_on_any_change = True
    _errors: dict[str, Any]

    def __init__(
        self,
        config: AnyConfig | str | os.PathLike | None = None,
        *,
        directory: str | os.PathLike | None = None,
        label: str | None = None,
        quiet: bool = True,
        atoms: Atoms | None = None,
        **parameters: Any,
    ) -> None:
        self.quiet = quiet
        self.result: Result | None = None
        self._series: Series | None = None
        self._visited: list[np.ndarray] = []
        self._warned_steps: set[tuple[float, bool]] = set()
        values = _values_of(config)
        super().__init__(directory=values.get("workdir") or Path(RUNS, "ase"), atoms=atoms)
        self.set(config=values, directory=directory, label=label, **parameters)

    @property
    def directory(self) -> str:
        return str(self._directory)

    @directory.setter
    def directory(self, directory: str | os.PathLike) -> None:
        self._directory = str(Path(directory).expanduser())

    @property
    def errors(self) -> dict[str, Any]:
        """One standard error of each of `results`, under the same name."""
        return self._errors if self.results else {}

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the compiled programs, which cannot be pickled. A copy compiles its own."""
        own = ("parameters", "_visited", "_warned_steps")
        return (
            vars(self) | {name: copy.copy(getattr(self, name)) for name in own} | {"_series": None}
        )

    def set(self, **parameters: Any) -> dict[str, Any]:
        directory, label = parameters.pop("directory", None), parameters.pop("label", None)
        home, slash, prefix = os.fspath(label or "").rpartition("/")
        if directory and slash:
            raise InputError(f"label {label!r} names a folder, and so does directory. Give one.")
        self.directory = directory or (home + slash) or self.directory
        if label:
            self.prefix = prefix or None
        for name in parameters.keys() - self.default_parameters.keys():
            raise InputError(
                f"VMCSpring has no parameter {name!r}.{suggest(name, self.default_parameters)} "
                'Config keys go in config, as in config={"system.charge": 1}.'
            )
        if "config" in parameters:
            parameters["config"] = _values_of(parameters["config"])
        self._series = None
        return super().set(**parameters)

    def check_state(self, atoms: Atoms, tol: float = 1e-15) -> list[str]:
        changes = super().check_state(atoms, tol)
        old, new = state_in(self.atoms.info if self.atoms else {}), state_in(atoms.info)
        return changes + [meaning for meaning in new if old[meaning] != new[meaning]]

    def calculate(
        self,
        atoms: Atoms | None = None,
        properties: Sequence[str] = ("energy",),
        system_changes: Sequence[str] = tuple(all_changes),
    ) -> None:
        if "forces" in properties and not self.parameters["forces"]:
            raise PropertyNotImplementedError("This VMCSpring was made with forces=False.")
        super().calculate(atoms, properties, system_changes)
        self.results, self.result = {}, None
        assert self.atoms is not None
        values = self.parameters["config"]
        if self.atoms.pbc.all():  # a fixed cell would give every volume the same energy
            values = {key: value for key, value in values.items() if key != "system.cell"}
        molecule = with_certain_unit(read_molecule(self.atoms, **reading_options(values)))
        if molecule.cell and {"forces", "dipole"} & set(properties):
            raise PropertyNotImplementedError(
                "Of a periodic cell, VMCSpring gives only the energy."
            )
        values = values | {"inference.forces": self.parameters["forces"] and not molecule.cell}
        home = Path(self.directory)
        if self._series is None or self._series.home != home:
            self._series = Series(values, home, REACH if self.parameters["warm_start"] else 0)

        # Other settings get other folders, so that none finds its place taken.
        harmless = ("workdir", "compute.", "checkpoint.")
        deciding = {key: value for key, value in values.items() if not key.startswith(harmless)}
        identity = [system_tag(molecule, deciding), molecule.positions.round(7).tolist()]
        digest = hashlib.sha256(json.dumps([*identity, self.parameters["warm_start"]]).encode())
        name = f"{self.prefix or molecule.name}_{digest.hexdigest()[:10]}"
        config = self._series.config_at(molecule, name)
        settings = prepare(config, lambda _: None).settings
        self.result = self._series.run(config, Reporter() if self.quiet else Console())
        self.results, self._errors = _in_ase_units(self.result, settings)
        found = self.result.warnings + self._warnings_about_step("forces" in properties)
        self.result = dataclasses.replace(self.result, warnings=found)
        for warning in found:
            warnings.warn(f"{self.result.workdir}: {warning['message']}", stacklevel=2)

    def _warnings_about_step(self, wants_forces: bool) -> list[dict[str, str]]:
        """Warn, once for each step length, of a finite difference that the noise would swamp."""
        assert self.atoms is not None
        step = find_displacement(self.atoms.positions, self._visited)
        self._visited.append(self.atoms.positions.copy())
        if step is None or (step.length, wants_forces) in self._warned_steps:
            return []
        if wants_forces:
            message = noise_in_frequencies(step, self.errors["forces"], self.atoms.get_masses())
        else:
            message = noise_in_forces(step, self.errors["energy"])
        if message is None:
            return []
        self._warned_steps.add((step.length, wants_forces))
        return [{"code": "displacement_too_small", "message": message}]


def _values_of(config: AnyConfig | str | os.PathLike | None) -> dict[str, Any]:
    """Plain values by dotted key, which ASE can compare, and write into a trajectory."""
    if isinstance(config, str | os.PathLike):
        config = load_config(os.fspath(config))
    changes = {}
    if isinstance(config, dict):  # which may name single options, as a flag does
        changes = {key: value for key, value in config.items() if ".options." in key}
        config = {key: value for key, value in config.items() if key not in changes}
    values = checked_values(override(given_values(config or {}), changes))
    return {key: _plain(value) for key, value in values.items() if key not in _OVERRULED}


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(inner) for key, inner in value.items()}
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _in_ase_units(result: Result, settings: Settings) -> tuple[dict[str, Any], dict[str, Any]]:
    """The properties and their errors."""
    assert result.energy is not None and result.error is not None
    molecule = settings.molecule
    # ASE asks about the atoms that it gave, which a supercell repeats.
    to_ev = Hartree / (molecule.cell.copies if molecule.cell else 1)
    results: dict[str, Any] = dict.fromkeys(["energy", "free_energy"], result.energy * to_ev)
    errors: dict[str, Any] = {"energy": result.error * to_ev}
    if dipole := result.observables.get("dipole"):
        center = np.average(molecule.positions, axis=0, weights=molecule.atomic_numbers)
        results["dipole"] = (np.array(dipole["value"]) + molecule.charge * center) * Bohr
        errors["dipole"] = np.array(dipole["error"]) * Bohr
    if forces := result.observables.get("forces"):
        # A free molecule feels no torque. What is measured of one would only set it turning.
        is_free = not (settings.system.field or settings.system.terms)
        size = molecule.positions.size
        kept = internal_projector(molecule.positions) if is_free else np.eye(size)
        variances = np.diag(kept @ np.array(forces["covariance"]) @ kept)
        results["forces"] = (kept @ np.ravel(forces["value"])).reshape(-1, 3) * Hartree / Bohr
        errors["forces"] = np.sqrt(np.abs(variances)).reshape(-1, 3) * Hartree / Bohr
    return results, errors
