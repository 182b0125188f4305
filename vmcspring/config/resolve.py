"""From a config to complete settings, with every key checked alone and together."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from vmcspring.backend.devices import CPU, Device
from vmcspring.config import defaults, diffusion, schema
from vmcspring.config.begun import as_begun, begun_run
from vmcspring.config.cells import check_cell
from vmcspring.config.comparison import differences
from vmcspring.config.completion import OPTIMIZING, completed, with_inherited
from vmcspring.config.components import (
    build_hamiltonian,
    build_model,
    build_observables,
    build_optimizer,
)
from vmcspring.config.ecp import ecp_warnings, with_stored_potentials
from vmcspring.config.lengths import LENGTHS, check_minutes
from vmcspring.config.loading import AnyConfig, given_values
from vmcspring.config.schema import Settings
from vmcspring.config.states import at_total_spin, states_warnings
from vmcspring.errors import InputError
from vmcspring.mean_field import own_start
from vmcspring.systems import (
    geometry_warnings,
    read_molecule,
)
from vmcspring.systems.reading import READING_KEYS

# Out here float32 resolves 1e-5 bohr, which begins to show beside a nucleus.
FAR_FROM_ORIGIN = 200.0


def checked_values(config: AnyConfig) -> dict[str, Any]:
    """Return the values that `config` sets, by dotted key, each checked against its rule."""
    fields = dict(schema.keys())
    values = {}
    for name, value in given_values(config).items():
        try:
            values[name] = fields[name].metadata["rule"](value)
        except ValueError as error:
            raise InputError(f"{name} must be {error}") from None
    return values


def resolve(
    config: AnyConfig,
    restored: Settings | None = None,
    begun_in: Callable[[str], Settings | None] = lambda workdir: None,
    device: Device = CPU,
) -> tuple[Settings, list[str]]:
    """Return complete settings and any warnings, or raise `InputError`.

    `restored` are the settings of the checkpoint that `restore` or `warm_start` names. An unset
    molecule or network is taken from them. `begun_in` gives the settings of the run that a folder
    holds, which keeps the defaults that it began with, on any release and any device.
    """
    asked = checked_values(config)
    if "pretrain.start" in asked:
        asked["pretrain.start"] = _described(asked["pretrain.start"])
    given = with_inherited(asked, restored)
    molecule = read_molecule(
        given.get("system.molecule", defaults.DEFAULT_MOLECULE),
        **{key: given.get(f"system.{key}") for key in READING_KEYS},
    )
    molecule = with_stored_potentials(molecule, restored)
    molecule, spin_warnings = at_total_spin(molecule, given)
    settings, warnings = completed(molecule, asked, restored, device)
    workdir, stored = begun_run(settings, given, begun_in)
    if stored is not None:
        molecule = with_stored_potentials(molecule, stored)
        settings = dataclasses.replace(settings, molecule=molecule)
        if kept := as_begun(stored, settings, restored, device):
            usual = kept.keys() - set(LENGTHS if stored.minutes else ())  # those were fitted
            changes = [f"{k}={kept[k]}" for k in differences(stored, settings) if k in usual]
            is_renamed = "name" not in given or workdir != settings.workdir
            kept |= {"workdir": workdir, "name": stored.name if is_renamed else settings.name}
            settings, warnings = completed(molecule, asked, restored, device, stored, kept)
            if changes:
                warnings.append(
                    f"{workdir} was begun under other defaults, and keeps {', '.join(changes)}."
                )
    warnings += ecp_warnings(molecule, given) + spin_warnings + states_warnings(settings, restored)
    warnings += diffusion.check(settings)
    return settings, geometry_warnings(molecule) + warnings + _check_together(settings)


def _described(start: Any) -> str:
    try:
        return own_start.describe(start)
    except ValueError as error:
        raise InputError(f"pretrain.start must be {error} Only Python can set it.") from None


def _check_together(settings: Settings) -> list[str]:
    """Refuse what is wrong only in combination, and return warnings about what is doubtful."""
    if not settings.schedules():
        raise InputError("Every phase has iterations=0, so there is nothing to run.")
    check_cell(settings)
    build_model(settings)
    build_hamiltonian(settings)
    build_observables(settings)
    warnings, inference = check_minutes(settings), settings.inference
    if inference.max_iterations is not None and not inference.target_error:
        warnings.append("inference.max_iterations is ignored without inference.target_error.")
    elif inference.max_iterations is not None and inference.max_iterations < inference.iterations:
        raise InputError(
            f"inference.max_iterations ({inference.max_iterations}) is below inference.iterations "
            f"({inference.iterations}), which with a target error is the least that is run."
        )
    if inference.density_basis and not inference.density_matrix:
        warnings.append("inference.density_basis is ignored without inference.density_matrix.")
    for phase in OPTIMIZING:
        build_optimizer(settings, phase)
        if phase in settings.schedules() and getattr(settings, phase).mu == 1:
            warnings.append(
                f"{phase}.mu is 1, so nothing is ever forgotten. The SPRING paper found this "
                "unstable; 0.99 is its choice."
            )
    farthest = np.abs(settings.molecule.positions).max(initial=0)
    if settings.dtype == "float32" and farthest > FAR_FROM_ORIGIN:
        warnings.append(
            f"Some nuclei are over {FAR_FROM_ORIGIN:g} bohr from the origin, where float32 is "
            "coarse. Move the molecule there, or set dtype=float64."
        )
    return warnings
