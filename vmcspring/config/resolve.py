"""Checking a config, and deciding everything that it leaves unset."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np

from vmcspring.config import defaults, schema
from vmcspring.config.components import (
    MODEL_KEYS,
    OPTIMIZER_KEYS,
    build_model,
    build_optimizer,
    resolve_options,
)
from vmcspring.config.loading import AnyConfig, given_values
from vmcspring.config.presets import paper_reference
from vmcspring.config.schema import Settings
from vmcspring.errors import InputError
from vmcspring.models import MODELS
from vmcspring.optimizers import OPTIMIZERS
from vmcspring.systems import (
    Molecule,
    Reference,
    geometry_warnings,
    read_molecule,
    reference_energy,
)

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


def resolve(config: AnyConfig, restored: Settings | None = None) -> tuple[Settings, list[str]]:
    """Return complete settings and any warnings, or raise `InputError`.

    `restored` are the settings of the checkpoint that `restore` names. An unset molecule or
    network is taken from them.
    """
    given = checked_values(config)
    if restored is not None:
        given = _inherited(restored, given) | given
    source = given.get("system.molecule", defaults.DEFAULT_MOLECULE)
    molecule = read_molecule(
        source, **{key: given.get(f"system.{key}") for key in ("unit", "charge", "spin", "frame")}
    )
    warnings = geometry_warnings(molecule)

    blank = schema.flatten(dataclasses.asdict(schema.Config()))
    # Whoever sets up the preliminary phase wants it, even where the default is to skip it.
    if any(key.startswith("preliminary.") and given[key] != blank[key] for key in given):
        given.setdefault("preliminary.iterations", defaults.PRELIMINARY_ITERATIONS)
    values = blank | given
    size = (molecule.n_electrons, values["effort"])
    stiffness = defaults.stiffness_of(molecule)
    values |= defaults.sized_defaults(molecule.n_electrons, values["effort"] * stiffness) | given

    model = values["model.name"] = given.get("model.name", defaults.DEFAULT_MODEL)
    options = MODELS.defaults(model, "model.name")
    if restored is None:  # an option that is newer than a checkpoint was off in its network
        options |= {k: v for k, v in defaults.sized_model(model, *size).items() if k in options}
    values |= resolve_options("model", model, options, MODEL_KEYS, given, warnings)
    for phase in ("preliminary", "train"):
        optimizer = values[f"{phase}.optimizer"]
        options = OPTIMIZERS.defaults(optimizer, f"{phase}.optimizer")
        options |= defaults.sized_optimizer(optimizer, *size, stiffness)
        values |= resolve_options(phase, optimizer, options, OPTIMIZER_KEYS, given, warnings)

    if values["restore"]:
        values["pretrain.iterations"] = values["preliminary.iterations"] = 0
    elif not hasattr(MODELS.get(model), "orbitals"):
        if given.get("pretrain.iterations"):
            raise InputError(f"pretrain.iterations must be 0, as {model} has no `orbitals` method.")
        values["pretrain.iterations"] = 0

    reference = _reference(molecule, given.get("system.reference"))
    values["system.molecule"] = str(source) if isinstance(source, str | Path) else molecule.name
    values["system.charge"], values["system.spin"] = molecule.charge, molecule.spin
    values["system.reference"] = reference and reference.energy
    values["name"] = values["name"] or _default_name(molecule, values)
    values["workdir"] = values["workdir"] or str(Path(defaults.RUNS, values["name"]))
    settings = Settings.from_dict(
        schema.nest(values)
        | {"molecule": molecule.to_dict(), "reference_source": reference and reference.source}
        | {"defaults_edition": defaults.EDITION}
    )
    if restored is not None and settings.system.reference == restored.system.reference:
        settings = dataclasses.replace(settings, reference_source=restored.reference_source)
    return settings, warnings + _check_together(settings)


def _inherited(restored: Settings, given: dict[str, Any]) -> dict[str, Any]:
    saved = schema.flatten(restored.to_dict())
    inherited = {}
    if given.get("model.name", restored.model.name) == restored.model.name:
        inherited = {key: value for key, value in saved.items() if key.startswith("model.")}
        given["model.options"] = restored.model.options | given.get("model.options", {})
    if "system.molecule" not in given:
        inherited["system.molecule"] = restored.molecule
        inherited["system.reference"] = restored.system.reference
    return {key: value for key, value in inherited.items() if value is not None}


def _reference(molecule: Molecule, given: float | str | None) -> Reference | None:
    if isinstance(given, float):
        return Reference(given, "given as system.reference")
    return paper_reference(molecule) if given == "paper" else reference_energy(molecule)


def _default_name(molecule: Molecule, values: dict[str, Any]) -> str:
    parts = [molecule.name, values["train.optimizer"]]
    parts += ["restored"] if values["restore"] else []
    parts += [f"seed{values['seed']}"] if values["seed"] else []
    return "_".join(parts)


def _check_together(settings: Settings) -> list[str]:
    """Refuse what is wrong only in combination, and return warnings about what is doubtful."""
    if not settings.schedules():
        raise InputError("Every phase has iterations=0, so there is nothing to run.")
    build_model(settings)
    warnings = []
    for phase in ("preliminary", "train"):
        build_optimizer(settings, phase)
        if phase in settings.schedules() and getattr(settings, phase).mu == 1:
            warnings.append(
                f"{phase}.mu is 1, so nothing is ever forgotten. The SPRING paper found this "
                "unstable; 0.99 is its choice."
            )
    if settings.dtype == "float32" and np.abs(settings.molecule.positions).max() > FAR_FROM_ORIGIN:
        warnings.append(
            f"Some nuclei are over {FAR_FROM_ORIGIN:g} bohr from the origin, where float32 is "
            "coarse. Move the molecule there, or set dtype=float64."
        )
    return warnings
