"""Deciding everything that a config leaves unset."""

import dataclasses
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from vmcspring.backend.devices import Device
from vmcspring.config import choosing, defaults, diffusion, recipes, schema
from vmcspring.config.components import (
    MODEL_KEYS,
    OPTIMIZER_KEYS,
    penalty_options,
    phase_options,
    resolve_options,
    term_options,
)
from vmcspring.config.naming import default_name, is_a_changed_presets, readable_tag
from vmcspring.config.presets import paper_reference
from vmcspring.config.schema import Settings
from vmcspring.errors import InputError
from vmcspring.models import MODELS
from vmcspring.optimizers import OPTIMIZERS
from vmcspring.sampling import MOVES
from vmcspring.systems import (
    Molecule,
    Reference,
    ecp,
    reference_energy,
)

OPTIMIZING = ("preliminary", "train")


def completed(
    molecule: Molecule,
    asked: dict[str, Any],
    restored: Settings | None,
    device: Device,
    begun: Settings | None = None,
    kept: dict[str, Any] | None = None,
) -> tuple[Settings, list[str]]:
    """Fill in every key that is neither `asked` for nor `kept` from the run that was `begun`."""
    blank = schema.flatten(dataclasses.asdict(schema.Config()))
    given = with_inherited(asked, restored)
    # Whoever sets up the preliminary phase wants it, even where the default is to skip it.
    if any(key.startswith("preliminary.") and given[key] != blank[key] for key in given):
        given = {"preliminary.iterations": recipes.PRELIMINARY_ITERATIONS} | given
    if "minutes" in given:  # the time ends inference, and no default error bar
        given = {"inference.target_error": None} | given
    # Raised lengths must suit the network, the optimizer and the walkers that the run has.
    deciding = ("model.name", "train.optimizer", "train.walkers")
    chosen = {key: kept[key] for key in deciding if kept and key in kept}
    recipe = choosing.choose(molecule, given | chosen, device, restored)
    values, warnings = blank | recipe.keys | given | (kept or {}), list[str]()
    given |= {key: value for key, value in (kept or {}).items() if value is not None}
    # An option that is newer than a checkpoint was off in its network.
    network = {} if restored or (begun and begun.given is None) else recipe.network
    for section, name, options, common in _options_by_section(values, recipe, network):
        values |= resolve_options(section, name, options, common, given, warnings)
    warnings += _leave_out_idle_keys(values, recipe, asked)
    values |= diffusion.completed(molecule, values)

    values |= _identity(molecule, values, given)
    additions = schema.System(**schema.nest(values)["system"]).additions()
    state = restored.state if restored and not values["train.iterations"] else 0
    reference = _reference(molecule, given.get("system.reference"), not (additions or state))
    values["system.reference"] = reference and reference.energy
    origin = reference and reference.source
    if restored is not None and values["system.reference"] == restored.system.reference:
        origin = restored.reference_source
    plain = {key: _as_json(key, asked[key], values[key]) for key in sorted(asked)}
    provenance = {
        "reference_source": origin,
        "defaults_edition": begun.defaults_edition if begun else defaults.EDITION,
        "fitted_minutes": begun.fitted_minutes if begun and values["minutes"] else None,
        "recipe": begun.recipe if begun else recipe.name,
        "given": {key: value for key, value in plain.items() if value != blank[key]},
    }
    described = {"molecule": molecule.to_dict(), "state": state}
    return Settings.from_dict(schema.nest(values) | described | provenance), warnings


def _as_json(key: str, asked: Any, resolved: Any) -> Any:
    """A molecule, its potentials or an option may have been given as an object."""
    if key.endswith(".options"):
        return {option: resolved[option] for option in asked}
    return resolved if key.startswith("system.") else asked


def _options_by_section(
    values: dict[str, Any], recipe: choosing.Recipe, network: dict[str, Any]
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
    values: dict[str, Any], recipe: choosing.Recipe, asked: dict[str, Any]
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


def with_inherited(given: dict[str, Any], restored: Settings | None) -> dict[str, Any]:
    """`given`, with the network and the system of a checkpoint where it is silent about them."""
    if restored is None:
        return dict(given)
    saved, inherited, tables = schema.flatten(restored.to_dict()), {}, {}
    if given.get("model.name", restored.model.name) == restored.model.name:
        inherited = {key: value for key, value in saved.items() if key.startswith("model.")}
        tables["model.options"] = restored.model.options | given.get("model.options", {})
    if given.get("system.spin", restored.molecule.spin) == restored.molecule.spin:
        inherited["states.spin"] = restored.states.spin
        inherited["states.pure_spin"] = (restored.given or {}).get("states.pure_spin")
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
