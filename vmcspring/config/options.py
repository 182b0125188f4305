"""The options of the registered classes that a config names. Each class says which it takes."""

import ast
import dataclasses
import json
from collections.abc import Iterator, Mapping
from typing import Any

from vmcspring.config import rules, schema
from vmcspring.config.components import MODEL_KEYS, OPTIMIZER_KEYS, PHASE_KINDS
from vmcspring.config.layers import Layers
from vmcspring.config.recipes import Recipe
from vmcspring.errors import InputError, suggest
from vmcspring.models import MODELS
from vmcspring.optimizers import OPTIMIZERS
from vmcspring.physics.hamiltonian import TERMS
from vmcspring.physics.penalties import PENALTIES
from vmcspring.physics.sampling import MOVES
from vmcspring.registry import Registry

TAKEN_FOLDERS = (*schema.PHASES, "dmc", "states", "evaluations", "superseded")


def one_by_one(values: Mapping[str, Any]) -> dict[str, Any]:
    """{"model.options": {"heads": 2}} -> {"model.options.heads": 2}."""
    flat = {key: value for key, value in values.items() if not key.endswith(".options")}
    for table in values.keys() - flat.keys():
        flat |= {f"{table}.{option}": value for option, value in values[table].items()}
    return flat


def as_tables(values: Mapping[str, Any]) -> dict[str, Any]:
    """The inverse of `one_by_one`. What JSON cannot hold, such as a function, is left out."""
    tables: dict[str, Any] = {}
    for key, value in values.items():
        section, _, option = key.partition(".options.")
        if not option:
            tables[key] = value
        elif _is_plain(value):
            tables.setdefault(f"{section}.options", {})[option] = value
    return tables


def add_class_options(layers: Layers, recipe: Recipe) -> list[str]:
    """Add each chosen class's defaults, and check the user's options. Return any warnings."""
    warnings = []
    for section, name, defaults, tuned, common in _chosen_classes(layers.values, recipe):
        keys = {o: f"{section}.{o}" if o in common else f"{section}.options.{o}" for o in defaults}
        tuned = {keys[option]: value for option, value in tuned.items() if option in keys}
        layers.add_below(f"from the {recipe.name} recipe", tuned)
        layers.add_below(f"{name}'s own default", {keys[o]: defaults[o] for o in keys})
        own = {option: value for option, value in defaults.items() if option not in common}
        _check_given(layers, section, name, own, common)
        for key in list(layers.values):  # an earlier run may have had another class
            if key.startswith(f"{section}.options.") and key not in keys.values():
                layers.discard(key)
        for key in keys.values():
            if layers.values[key] is dataclasses.MISSING:
                raise InputError(f"{key} must be set, because {name} has no default for it.")
        absent = [f"{section}.{option}" for option in common if option not in keys]
        reason = f"{name} has no such option"
        warnings += [
            f"{key} is ignored, because {reason}." for key in absent if key in layers.given
        ]
        layers.impose(reason, dict.fromkeys(absent))
    return warnings


def _chosen_classes(
    values: Mapping[str, Any], recipe: Recipe
) -> Iterator[tuple[str, str, dict[str, Any], dict[str, Any], tuple[str, ...]]]:
    """By section: the class's name, its defaults, the recipe's, and the options with own keys."""
    model, move = values["model.name"], values["sampler.method"]
    yield "model", model, MODELS.defaults(model, "model.name"), recipe.network, MODEL_KEYS
    for phase in schema.OPTIMIZING:
        name = values[f"{phase}.optimizer"]
        defaults = OPTIMIZERS.defaults(name, f"{phase}.optimizer")
        yield phase, name, defaults, recipe.optimizers.get(name, {}), OPTIMIZER_KEYS
    yield "sampler", move, MOVES.defaults(move, "sampler.method"), {}, ()
    for name in values["extra.phases"] or ():
        if not name.isidentifier() or name.lower() in TAKEN_FOLDERS:
            raise InputError(f"extra.phases: {name!r} cannot name a folder within the run's.")
    registries: dict[str, Registry[Any]] = {
        "system.terms": TERMS,
        "states.penalties": PENALTIES,
        "extra.phases": PHASE_KINDS,
    }
    for key, registry in registries.items():
        names = values[key] or []
        name = " + ".join(names) or f"a run without {key}"
        yield key.partition(".")[0], name, _pooled_options(registry, names, key), {}, ()


def _check_given(
    layers: Layers, section: str, name: str, own: Mapping[str, Any], common: tuple[str, ...]
) -> None:
    prefix = f"{section}.options."
    for key in [key for key in layers.given if key.startswith(prefix)]:
        if (option := key.removeprefix(prefix)) in common:
            raise InputError(f"Unknown config key {key!r}. Did you mean '{section}.{option}'?")
        if option not in own:
            known = f"Its options: {', '.join(own)}." if own else "It has no options of its own."
            raise InputError(f"{key}: {name} has no such option.{suggest(option, own)} {known}")
        layers.given[key] = _like_default(key, layers.given[key], own[option])


def _pooled_options(registry: Registry[Any], names: list[str], key: str) -> dict[str, Any]:
    """The options of the classes that `key` names, with their defaults."""
    options: dict[str, Any] = {}
    kind = key.partition(".")[2]
    for name in names:
        if registry.get(name, key).__module__.startswith("vmcspring."):
            raise InputError(f"{key} is for {kind} of your own, and {name} is built in.")
        own = registry.defaults(name)
        if shared := own.keys() & options.keys():
            raise InputError(f"{key}: two {kind} have an option {min(shared)!r}. Rename one.")
        options |= own
    return options


def _is_plain(value: Any) -> bool:
    try:
        json.dumps(value, allow_nan=False)
    except (TypeError, ValueError):
        return False
    return True


def _like_default(key: str, value: Any, default: Any) -> Any:
    """Read `value`, which may be a flag's text, as the type of the option's default."""
    by_type = {bool: rules.boolean, int: rules.integer(-(2**53), 2**53), float: rules.real(-1e30)}
    try:
        if type(default) in by_type:
            value = by_type[type(default)](value)
    except ValueError as error:
        raise InputError(f"{key} must be {error}") from None
    if isinstance(value, str) and not isinstance(default, str):
        try:  # noqa: SIM105
            value = ast.literal_eval(value)
        except (ValueError, SyntaxError):
            pass  # it is text after all
    if not _is_plain(value):
        raise InputError(f"{key} must be a finite number, text or a list of them, not {value!r}.")
    return value
