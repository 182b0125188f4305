"""From a user's config to complete settings.

Every value comes from the first of these layers that has its key:

1. what the user gave;
2. the settings of the run that the folder already holds;
3. the system and the network of the checkpoint that the run starts from;
4. for a new run of a campaign, the defaults with which the campaign began;
5. the model's recipe, and the few rules that depend on other keys;
6. the defaults of the chosen classes, such as the optimizer's;
7. the default of the key's own field in `schema`.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from vmcspring.config import checks, diffusion, recipes, schema
from vmcspring.config.earlier_runs import (
    CAMPAIGN_DEFAULTS,
    inherited_values,
    is_same_request,
    resumed_values,
    with_stored_potentials,
)
from vmcspring.config.layers import Layers
from vmcspring.config.lengths import implied_lengths
from vmcspring.config.loading import AnyConfig, checked_values, override
from vmcspring.config.naming import DEFAULT_MOLECULE, name_and_folder
from vmcspring.config.options import add_class_options, as_tables, one_by_one
from vmcspring.config.presets import paper_reference
from vmcspring.config.settings import Settings
from vmcspring.config.states import at_total_spin, chosen_symmetry
from vmcspring.errors import InputError
from vmcspring.models import MODELS
from vmcspring.optimizers import OPTIMIZERS
from vmcspring.parallel.backend.devices import CPU, Device
from vmcspring.physics.mean_field import own_start
from vmcspring.systems import Molecule, ecp, read_molecule, reference_energy
from vmcspring.systems.reading import READING_KEYS

RESUMED = "kept from the run that the folder holds"


def resolve(
    config: AnyConfig,
    restored: Settings | None = None,
    stored_settings_in: Callable[[str], Settings | None] = lambda workdir: None,
    device: Device = CPU,
) -> tuple[Settings, list[str]]:
    """Return complete settings and any warnings, or raise `InputError`.

    `restored` are the settings of the checkpoint that `restore` or `warm_start` names.
    `stored_settings_in` gives the settings of the run that a folder holds, if it holds one.
    """
    given = _given(config)
    inherited = inherited_values(restored, given) if restored else {}
    device, of_campaign = CAMPAIGN_DEFAULTS.get((device, {}))
    chosen = {**of_campaign, **inherited, **given}
    molecule, warnings = _molecule(chosen, restored)
    symmetry = chosen_symmetry(molecule, chosen)
    given |= {key: symmetry[key] for key in symmetry.keys() & given.keys()}
    model = chosen.get("model.name") or recipes.DEFAULT_MODEL
    optimizer = chosen.get("train.optimizer") or recipes.default_optimizer(molecule, model)
    identity, stored = _folder(molecule, optimizer, given, inherited, stored_settings_in)
    molecule = with_stored_potentials(molecule, stored)
    if stored and "tolerance" in given:  # the run is at the stage that it has reached
        stage = {"effort": stored.effort, "minutes": stored.minutes, "tolerance": None}
        config = override(config, stage | {"workdir": identity["workdir"]})
        settings, warnings = resolve(config, restored, stored_settings_in, device)
        asked = settings.given | {"minutes": given.get("minutes")}
        return replace(settings, tolerance=given["tolerance"], given=asked), warnings

    layers = Layers(given, one_by_one(schema.DEFAULTS))
    if stored:
        layers.add_below(RESUMED, resumed_values(stored, molecule, given, device))
    layers.add_below("that of the checkpoint that the run starts from", inherited)
    layers.add_below("kept from the first run of its campaign", {} if stored else of_campaign)
    layers.add_below("the default for this kind of system", {"model.name": model})
    recipe = recipes.recipe_for(molecule, layers.values["model.name"], chosen, device)
    for source, values in implied_lengths(recipe.keys, molecule, given, restored).items():
        layers.add_below(source, values)
    layers.add_below(f"from the {recipe.name} recipe", recipe.keys)
    warnings += add_class_options(layers, recipe)

    warnings += _impose_consequences(layers, recipe)
    layers.impose(
        "from the other dmc keys and the system", diffusion.completed(molecule, layers.values)
    )
    layers.impose("from the system as it was read", _system_keys(molecule, chosen))
    if "name" not in given and layers.values["name"]:  # the stored run's
        del identity["name"]
    layers.impose("named after the system and the optimizer", identity)
    settings = _settings(layers, molecule, recipe.name, restored, stored)
    return settings, [*checks.check(settings, restored), *warnings, *_kept(layers, stored)]


def _given(config: AnyConfig) -> dict[str, Any]:
    """`default_config()` holds every field's own default, which is not a choice of the user's."""
    given = one_by_one(checked_values(config))
    if "pretrain.start" in given:
        try:
            given["pretrain.start"] = own_start.describe(given["pretrain.start"])
        except ValueError as error:
            raise InputError(f"pretrain.start must be {error} Only Python can set it.") from None
    defaults = {key: value for key, value in schema.DEFAULTS.items() if value is not None}
    return {k: value for k, value in given.items() if k not in defaults or value != defaults[k]}


def _molecule(chosen: Mapping[str, Any], restored: Settings | None) -> tuple[Molecule, list[str]]:
    source = chosen.get("system.molecule", DEFAULT_MOLECULE)
    molecule = read_molecule(source, **{key: chosen.get(f"system.{key}") for key in READING_KEYS})
    return at_total_spin(with_stored_potentials(molecule, restored), chosen)


def _folder(
    molecule: Molecule,
    optimizer: str,
    given: Mapping[str, Any],
    inherited: Mapping[str, Any],
    stored_settings_in: Callable[[str], Settings | None],
) -> tuple[dict[str, str], Settings | None]:
    """The run's `name` and `workdir`, and the settings that are stored there.

    A run keeps the optimizer that was the default when it began, and so also that folder.
    """
    chosen = as_tables({**inherited, **given})
    identity = name_and_folder(molecule, optimizer, chosen)
    if (stored := stored_settings_in(identity["workdir"])) or "train.optimizer" in chosen:
        return identity, stored
    for other in OPTIMIZERS.names():
        elsewhere = name_and_folder(molecule, other, chosen)
        stored = stored_settings_in(elsewhere["workdir"])
        if stored and is_same_request(stored, molecule, given, inherited):
            return elsewhere, stored
    return identity, None


def _impose_consequences(layers: Layers, recipe: recipes.Recipe) -> list[str]:
    """Switch off what this run cannot have, and warn where the user had asked for it."""
    values, given, warnings = layers.values, layers.given, []
    if not recipe.keys["quadrature.order"]:
        unused = dict.fromkeys(["quadrature.order", "quadrature.pairs"])
        layers.impose("no atom has a semilocal pseudopotential", unused)
    if start := next((key for key in ("restore", "warm_start") if values[key]), None):
        skipped = dict.fromkeys(["pretrain.iterations", "preliminary.iterations"], 0)
        reason = f"{start} takes the place of that phase"
        warnings += [f"{key} is ignored, because {reason}." for key in skipped if given.get(key)]
        layers.impose(reason, skipped)
    elif not MODELS.abilities(MODELS.get(model := values["model.name"])).orbitals:
        reason = f"{model} has no `orbitals` method"
        if given.get("pretrain.iterations"):
            raise InputError(f"pretrain.iterations must be 0, as {reason}.")
        layers.impose(reason, {"pretrain.iterations": 0})
    return warnings


def _system_keys(molecule: Molecule, chosen: Mapping[str, Any]) -> dict[str, Any]:
    """Each in its one spelling, as plain data."""
    source = chosen.get("system.molecule", DEFAULT_MOLECULE)
    return {
        "system.molecule": str(source) if isinstance(source, str | Path) else molecule.name,
        "system.charge": molecule.charge,
        "system.spin": molecule.spin,
        "system.ecp": ecp.label(molecule.symbols, molecule.potentials),
    }


def _impose_reference(
    layers: Layers, molecule: Molecule, state: int, restored: Settings | None
) -> str | None:
    """Set `system.reference` to an energy or to None, and return that energy's source."""
    asked = layers.values["system.reference"]
    if isinstance(asked, float):
        if restored and asked == restored.system.reference:
            return restored.reference_source
        return "given as system.reference"
    known = None
    others = ("system.field", "system.terms", "states.symmetry")
    if not (state or any(layers.values[key] for key in others)):
        known = paper_reference(molecule) if asked == "paper" else reference_energy(molecule)
    layers.impose(
        "as the table of exact energies has it", {"system.reference": known and known.energy}
    )
    return known.source if known else None


def _settings(
    layers: Layers,
    molecule: Molecule,
    recipe: str,
    restored: Settings | None,
    stored: Settings | None,
) -> Settings:
    state = restored.state if restored and not layers.values["train.iterations"] else 0
    reference_source = _impose_reference(layers, molecule, state, restored)
    values = layers.values
    # The system may have been given as an object, which config.json could not hold.
    given = {
        key: values[key] if key.startswith("system.") and not isinstance(value, str) else value
        for key, value in layers.given.items()
    }
    if restored and restored.given.get("states.pure_spin") is values["states.pure_spin"] is False:
        given["states.pure_spin"] = False  # so that the runs that start from this one inherit it
    resumed = stored if any(o.source == RESUMED for o in layers.offers("name")) else None
    model = MODELS.abilities(MODELS.get(values["model.name"]))
    return Settings.of(
        as_tables(values),
        molecule=molecule,
        state=state,
        reference_source=reference_source,
        psi_version=origin.psi_version if (origin := resumed or restored) else model.psi_version,
        fitted_minutes=resumed.fitted_minutes if resumed and values["minutes"] else None,
        recipe=resumed.recipe if resumed else recipe,
        given=as_tables({key: given[key] for key in sorted(given) if given[key] is not None}),
        offers={key: layers.offers(key) for key in values},
    )


def _kept(layers: Layers, stored: Settings | None) -> list[str]:
    """A warning about the stored values that today's defaults, or this device's, would not give."""
    if stored is None:
        return []
    kept = []
    for key in layers.values:
        first, *others = layers.offers(key)
        is_fitted = stored.minutes and key in schema.LENGTHS
        is_default = not others or others[0].value == first.value or key.startswith("dmc.")
        is_sized = key.startswith("model.") and layers.given.keys() & {"effort", "minutes"}
        is_idle = key.startswith("preliminary.") and not stored.preliminary.iterations
        is_plain = is_default or is_fitted or is_sized or is_idle or key == "name"
        if first.source == RESUMED and not is_plain:
            kept.append(f"{key}={first.value}")
    folder = layers.values["workdir"]
    return [f"{folder} was begun under other defaults, and keeps {', '.join(kept)}."] * bool(kept)
