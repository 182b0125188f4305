"""Checking a config, and deciding everything that it leaves unset."""

import dataclasses
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from vmcspring.backend.devices import CPU, Device
from vmcspring.config import defaults, recipes, schema
from vmcspring.config.comparison import differences
from vmcspring.config.components import (
    MODEL_KEYS,
    OPTIMIZER_KEYS,
    build_hamiltonian,
    build_model,
    build_observables,
    build_optimizer,
    penalty_options,
    phase_options,
    resolve_options,
    term_options,
)
from vmcspring.config.ecp import ecp_warnings, with_stored_potentials
from vmcspring.config.loading import AnyConfig, given_values
from vmcspring.config.naming import default_name, is_a_changed_presets, readable_tag, system_tag
from vmcspring.config.presets import paper_reference
from vmcspring.config.schema import Settings
from vmcspring.config.states import at_total_spin, states_warnings
from vmcspring.errors import InputError
from vmcspring.mean_field import own_start
from vmcspring.models import MODELS
from vmcspring.optimizers import OPTIMIZERS
from vmcspring.sampling import MOVES
from vmcspring.systems import (
    Molecule,
    Reference,
    ecp,
    geometry_warnings,
    read_molecule,
    reference_energy,
)

# Out here float32 resolves 1e-5 bohr, which begins to show beside a nucleus.
FAR_FROM_ORIGIN = 200.0
OPTIMIZING = ("preliminary", "train")
# The key that decides which options a section has.
_OWNERS = {"model": "model.name", **{phase: f"{phase}.optimizer" for phase in OPTIMIZING}}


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
    given = _with_inherited(asked, restored)
    molecule = read_molecule(
        given.get("system.molecule", defaults.DEFAULT_MOLECULE),
        **{key: given.get(f"system.{key}") for key in ("unit", "charge", "spin", "frame", "ecp")},
    )
    molecule = with_stored_potentials(molecule, restored)
    molecule, spin_warnings = at_total_spin(molecule, given)
    settings, warnings = _completed(molecule, asked, restored, device)
    workdir, stored = _begun_run(settings, given, begun_in)
    if stored is not None:
        molecule = with_stored_potentials(molecule, stored)
        settings = dataclasses.replace(settings, molecule=molecule)
        if kept := _as_begun(stored, settings, restored, device):
            changes = [f"{key}={kept[key]}" for key in differences(stored, settings) if key in kept]
            is_renamed = "name" not in given or workdir != settings.workdir
            kept |= {"workdir": workdir, "name": stored.name if is_renamed else settings.name}
            settings, warnings = _completed(molecule, asked, restored, device, stored, kept)
            if changes:
                warnings.append(
                    f"{workdir} was begun under other defaults, and keeps {', '.join(changes)}."
                )
    warnings += ecp_warnings(molecule, given) + spin_warnings + states_warnings(settings, restored)
    return settings, geometry_warnings(molecule) + warnings + _check_together(settings)


def _described(start: Any) -> str:
    try:
        return own_start.describe(start)
    except ValueError as error:
        raise InputError(f"pretrain.start must be {error} Only Python can set it.") from None


def _begun_run(
    settings: Settings, given: dict[str, Any], begun_in: Callable[[str], Settings | None]
) -> tuple[str, Settings | None]:
    """The run's folder and the settings in it, also under an earlier release's name for it."""
    stored = begun_in(settings.workdir)
    if stored is not None or "workdir" in given or settings.name == given.get("name"):
        return settings.workdir, stored
    molecule, optimizer = settings.molecule, settings.train.optimizer
    tag = system_tag(molecule, settings.system.additions())
    former = [  # each with the last edition that used it
        (given.get("name") or default_name(molecule, tag, optimizer, given), 4),
        (default_name(molecule, "", given.get("train.optimizer", "spring"), given), 3),
    ]
    for name, edition in former:
        old = begun_in(workdir := str(Path(defaults.RUNS, name)))
        if old is not None and old.defaults_edition <= edition:
            changed = differences(old, settings).keys()
            is_other = "train.optimizer" in changed and "train.optimizer" in given
            if not is_other and not any(key.startswith("system.") for key in changed):
                return workdir, old
    return settings.workdir, None


def _as_begun(
    stored: Settings, settings: Settings, restored: Settings | None, device: Device
) -> dict[str, Any]:
    """The `stored` run's values for the keys that are unset now. Nothing, if it is another run.

    What the user has changed since, and all that follows from that, is not among them.
    """
    if any(key.startswith("system.") for key in differences(stored, settings)):
        return {}
    saved, now = (schema.flatten(each.to_dict()) for each in (stored, settings))
    given, then = settings.given or {}, now
    if stored.given is not None:
        try:
            again, _ = _completed(stored.molecule, stored.given, restored, device)
            then = schema.flatten(again.to_dict())
        except InputError:  # it names a class that is no longer registered
            return {}
    elif stored.effort != settings.effort:
        return {}
    kept = {}
    for key, field in schema.keys():  # noqa: SIM118
        section = key.partition(".")[0]
        owner = _OWNERS.get(section, "")
        is_sized = section in ("model", "sampler", "quadrature", "extra", *schema.PHASES)
        if not is_sized or given.get(owner, saved.get(owner)) != saved.get(owner):
            continue  # the latter is another model or optimizer, which the folder will refuse
        if key.endswith(".options") and then[key] == now[key]:
            kept[key] = saved[key] | given.get(key, {})
        elif key not in given and then[key] == now[key] and field.default is schema.UNSET:
            kept[key] = saved[key]
    return kept


def _completed(
    molecule: Molecule,
    asked: dict[str, Any],
    restored: Settings | None,
    device: Device,
    begun: Settings | None = None,
    kept: dict[str, Any] | None = None,
) -> tuple[Settings, list[str]]:
    """Fill in every key that is neither `asked` for nor `kept` from the run that was `begun`."""
    blank = schema.flatten(dataclasses.asdict(schema.Config()))
    given = _with_inherited(asked, restored)
    # Whoever sets up the preliminary phase wants it, even where the default is to skip it.
    if any(key.startswith("preliminary.") and given[key] != blank[key] for key in given):
        given = {"preliminary.iterations": recipes.PRELIMINARY_ITERATIONS} | given
    recipe = recipes.choose(molecule, given, device, restored)
    values, warnings = blank | recipe.keys | given | (kept or {}), list[str]()
    given |= {key: value for key, value in (kept or {}).items() if value is not None}
    # An option that is newer than a checkpoint was off in its network.
    network = {} if restored or (begun and begun.given is None) else recipe.network
    for section, name, options, common in _options_by_section(values, recipe, network):
        values |= resolve_options(section, name, options, common, given, warnings)
    warnings += _leave_out_idle_keys(values, recipe, asked)

    values |= _identity(molecule, values, given)
    additions = schema.System(**schema.nest(values)["system"]).additions()
    state = restored.state if restored and not values["train.iterations"] else 0
    reference = _reference(molecule, given.get("system.reference"), not (additions or state))
    values["system.reference"] = reference and reference.energy
    origin = reference and reference.source
    if restored is not None and values["system.reference"] == restored.system.reference:
        origin = restored.reference_source
    # A molecule or its potentials may have been given as objects.
    plain = {key: (values if key.startswith("system.") else asked)[key] for key in sorted(asked)}
    provenance = {
        "reference_source": origin,
        "defaults_edition": begun.defaults_edition if begun else defaults.EDITION,
        "recipe": begun.recipe if begun else recipe.name,
        "given": {key: value for key, value in plain.items() if value != blank[key]},
    }
    described = {"molecule": molecule.to_dict(), "state": state}
    return Settings.from_dict(schema.nest(values) | described | provenance), warnings


def _options_by_section(
    values: dict[str, Any], recipe: recipes.Recipe, network: dict[str, Any]
) -> Iterator[tuple[str, str, dict[str, Any], tuple[str, ...]]]:
    """Each section that names classes, their name, their options' defaults, and its own keys."""
    model, move = values["model.name"], values["sampler.method"]
    options = MODELS.defaults(model, "model.name")
    yield "model", model, options | {k: v for k, v in network.items() if k in options}, MODEL_KEYS
    for phase in OPTIMIZING:
        name = values[f"{phase}.optimizer"]
        options = OPTIMIZERS.defaults(name, f"{phase}.optimizer") | recipe.optimizers.get(name, {})
        yield phase, name, options, OPTIMIZER_KEYS
    yield "sampler", move, MOVES.defaults(move, "sampler.method"), ()
    for key, pooled, absent in (
        ("system.terms", term_options, "the Hamiltonian"),
        ("states.penalties", penalty_options, "a run without states.penalties"),
        ("extra.phases", phase_options, "a run without extra.phases"),
    ):
        names = values[key] or []
        yield key.partition(".")[0], " + ".join(names) or absent, pooled(names), ()


def _leave_out_idle_keys(
    values: dict[str, Any], recipe: recipes.Recipe, asked: dict[str, Any]
) -> list[str]:
    """Take out of `values` what this run has no use for, and say so where it was asked for."""
    warnings, model = [], values["model.name"]
    for key in ("quadrature.order", "quadrature.pairs"):  # `ecp_warnings` speaks of these
        values[key] = recipe.keys[key] and values[key]
    if start := next((key for key in ("restore", "warm_start") if values[key]), None):
        for key in ("pretrain.iterations", "preliminary.iterations"):
            values[key] = 0
            if asked.get(key):
                warnings.append(f"{key} is ignored, because {start} takes the place of that phase.")
    elif not MODELS.abilities(MODELS.get(model)).orbitals:
        if asked.get("pretrain.iterations"):
            raise InputError(f"pretrain.iterations must be 0, as {model} has no `orbitals` method.")
        values["pretrain.iterations"] = 0
    if values["pretrain.start"] and not values["pretrain.iterations"]:
        warnings.append("pretrain.start is ignored, because this run has no pretraining.")
    if not values["extra.phases"]:
        idle = [key for key in asked if key.startswith("extra.") and asked[key]]
        warnings += [f"{key} is ignored without extra.phases." for key in idle]
    return warnings


def _identity(molecule: Molecule, values: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    """The system's keys in their one spelling, and the run's name and folder."""
    source = given.get("system.molecule", defaults.DEFAULT_MOLECULE)
    tag = readable_tag(molecule, schema.System(**schema.nest(values)["system"]).additions())
    name = None if "workdir" not in given and is_a_changed_presets(given) else values["name"]
    name = name or default_name(molecule, tag, values["train.optimizer"], given)
    return {
        "system.molecule": str(source) if isinstance(source, str | Path) else molecule.name,
        "system.charge": molecule.charge,
        "system.spin": molecule.spin,
        "system.ecp": ecp.label(molecule.symbols, molecule.potentials),
        "name": name,
        "workdir": values["workdir"] or str(Path(defaults.RUNS, name)),
    }


def _with_inherited(given: dict[str, Any], restored: Settings | None) -> dict[str, Any]:
    """`given`, with the network and the system of a checkpoint where it is silent about them."""
    if restored is None:
        return dict(given)
    saved, inherited, tables = schema.flatten(restored.to_dict()), {}, {}
    if given.get("model.name", restored.model.name) == restored.model.name:
        inherited = {key: value for key, value in saved.items() if key.startswith("model.")}
        tables["model.options"] = restored.model.options | given.get("model.options", {})
    if given.get("system.spin", restored.molecule.spin) == restored.molecule.spin:
        inherited["states.spin"] = restored.states.spin
    if "system.molecule" not in given:
        inherited["system.molecule"] = restored.molecule
        changed = {"system.field", "system.terms", "system.options"} & given.keys()
        changed -= {key for key in changed if given[key] == saved[key] or given[key] == {}}
        inherited["system.reference"] = None if changed else restored.system.reference
        inherited["system.field"] = restored.system.field
        if "system.terms" not in changed:
            inherited["system.terms"] = restored.system.terms
            tables["system.options"] = restored.system.options | given.get("system.options", {})
    return {key: value for key, value in inherited.items() if value is not None} | given | tables


def _reference(molecule: Molecule, given: float | str | None, is_free: bool) -> Reference | None:
    if isinstance(given, float):
        return Reference(given, "given as system.reference")
    if not is_free:
        return None
    return paper_reference(molecule) if given == "paper" else reference_energy(molecule)


def _check_together(settings: Settings) -> list[str]:
    """Refuse what is wrong only in combination, and return warnings about what is doubtful."""
    if not settings.schedules():
        raise InputError("Every phase has iterations=0, so there is nothing to run.")
    build_model(settings)
    build_hamiltonian(settings)
    build_observables(settings)
    warnings, inference = [], settings.inference
    if inference.max_iterations is not None and not inference.target_error:
        warnings.append("inference.max_iterations is ignored without inference.target_error.")
    elif inference.max_iterations is not None and inference.max_iterations < inference.iterations:
        raise InputError(
            f"inference.max_iterations ({inference.max_iterations}) is below inference.iterations "
            f"({inference.iterations}), which with a target error is the least that is run."
        )
    for phase in OPTIMIZING:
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
