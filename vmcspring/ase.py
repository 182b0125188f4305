"""A calculator for the Atomic Simulation Environment: atoms.calc = VMCSpring(directory="lih")."""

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

from vmcspring.cli.progress import Console
from vmcspring.config import Settings
from vmcspring.config.defaults import RUNS
from vmcspring.config.loading import AnyConfig, given_values, load_config, override
from vmcspring.config.naming import system_tag
from vmcspring.config.resolve import checked_values
from vmcspring.errors import InputError, suggest
from vmcspring.observables.nuclear_motion import internal_projector
from vmcspring.scans.series import Series, reading_options
from vmcspring.storage import Result
from vmcspring.systems import read_molecule
from vmcspring.systems.report import with_certain_unit
from vmcspring.workflow.reporter import Reporter

# The atoms say what these would, and `directory` where runs go.
_OVERRULED = ("system.molecule", "system.unit", "system.frame", "system.reference", "name")
_STATE_IN_INFO = ("charge", "spin", "multiplicity", "mult")
REACH = 0.5  # the strain from which a start from Hartree-Fock is the safer one


class VMCSpring(Calculator):
    """The energy in eV, forces in eV / angstrom, and the dipole in e angstrom about the origin.

    Each geometry is one run, in a folder of its own under `directory`, and is never computed twice.
    `results` also has `energy_error`, `forces_error` and `dipole_error`, each one standard error,
    and `result` is the last run's `vmcspring.Result`, in atomic units.

    Args:
        config: a config, a dict by dotted key, a config file or a preset's name.
        directory: the config's `workdir` if unset, or else runs/ase.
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

    def __init__(
        self,
        config: AnyConfig | str | os.PathLike | None = None,
        *,
        directory: str | os.PathLike | None = None,
        quiet: bool = True,
        atoms: Atoms | None = None,
        **parameters: Any,
    ) -> None:
        self.quiet = quiet
        self.result: Result | None = None
        self._series: Series | None = None
        values = _values_of(config)
        home = directory or values.get("workdir") or Path(RUNS, "ase")
        super().__init__(directory=home, atoms=atoms)
        self.set(config=values, **parameters)

    def set(self, **parameters: Any) -> dict[str, Any]:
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
        old = self.atoms.info if self.atoms else {}
        return changes + [key for key in _STATE_IN_INFO if old.get(key) != atoms.info.get(key)]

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
        values = self.parameters["config"] | {"inference.forces": self.parameters["forces"]}
        molecule = with_certain_unit(read_molecule(self.atoms, **reading_options(values)))
        home = Path(self.directory).expanduser()
        if self._series is None or self._series.home != home:
            self._series = Series(values, home, REACH if self.parameters["warm_start"] else 0)

        # Other settings get other folders, so that none finds its place taken.
        harmless = ("workdir", "compute.", "checkpoint.")
        deciding = {key: value for key, value in values.items() if not key.startswith(harmless)}
        identity = [system_tag(molecule, deciding), molecule.positions.round(7).tolist()]
        digest = hashlib.sha256(json.dumps([*identity, self.parameters["warm_start"]]).encode())
        config = self._series.config_at(molecule, f"{molecule.name}_{digest.hexdigest()[:10]}")
        settings = self._series.check(config)
        self.result = self._series.run(config, Reporter() if self.quiet else Console())
        self.results = _in_ase_units(self.result, settings)
        for doubt in self.result.warnings if self.quiet else ():
            warnings.warn(f"{self.result.workdir}: {doubt['message']}", stacklevel=2)


def _values_of(config: AnyConfig | str | os.PathLike | None) -> dict[str, Any]:
    """Plain values by dotted key, which ASE can compare, and write into a trajectory."""
    if isinstance(config, str | os.PathLike):
        config = load_config(os.fspath(config))
    changes = {}
    if isinstance(config, dict):  # which may name single options, as a flag does
        changes = {key: value for key, value in config.items() if ".options." in key}
        config = {key: value for key, value in config.items() if key not in changes}
    values = checked_values(override(given_values(config or {}), changes))
    return {key: value for key, value in values.items() if key not in _OVERRULED}


def _in_ase_units(result: Result, settings: Settings) -> dict[str, Any]:
    assert result.energy is not None and result.error is not None
    molecule, dipole = settings.molecule, result.observables["dipole"]
    center = np.average(molecule.positions, axis=0, weights=molecule.atomic_numbers)
    results = {
        "energy": result.energy * Hartree,
        "free_energy": result.energy * Hartree,
        "energy_error": result.error * Hartree,
        "dipole": (np.array(dipole["value"]) + molecule.charge * center) * Bohr,
        "dipole_error": np.array(dipole["error"]) * Bohr,
    }
    if forces := result.observables.get("forces"):
        # A free molecule feels no torque. What is measured of one would only set it turning.
        is_free = not (settings.system.field or settings.system.terms)
        size = molecule.positions.size
        kept = internal_projector(molecule.positions) if is_free else np.eye(size)
        variances = np.diag(kept @ np.array(forces["covariance"]) @ kept)
        results["forces"] = (kept @ np.ravel(forces["value"])).reshape(-1, 3) * Hartree / Bohr
        results["forces_error"] = np.sqrt(np.abs(variances)).reshape(-1, 3) * Hartree / Bohr
    return results
