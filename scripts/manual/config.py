"""The reference of keys, and the defaults as the code resolves them."""

import dataclasses
import functools
import tomllib
from pathlib import Path
from typing import Any

from scripts.manual.markdown import table, value
from vmcspring.config import preset, preset_names, schema
from vmcspring.config.components import OPTIMIZER_KEYS
from vmcspring.config.loading import override
from vmcspring.config.resolve import resolve
from vmcspring.optimizers import OPTIMIZERS

MEANINGS = Path(__file__).with_name("keys.toml")
# The columns of the recipes' table. Every recipe should have one.
EXAMPLES: dict[str, dict[str, Any]] = {
    "LiH": {"system.molecule": "LiH"},
    "C": {"system.molecule": "C"},
    "C, ccECP": {"system.molecule": "C", "system.ecp": "ccecp"},
    "CH4, ccECP": {"system.molecule": "CH4", "system.ecp": "ccecp"},
    "gas, r_s = 5": {
        "system.molecule": "electron_gas",
        "system.electrons": 14,
        "system.rs": 5,
    },
}
FIELDS = dict(schema.keys())
EVERY_PHASE = {field.name for field in dataclasses.fields(schema.Schedule)}


def keys() -> str:
    """A table for each heading in keys.toml, which must describe every key and no other."""
    groups = tomllib.loads(MEANINGS.read_text("utf-8"))
    intros = {title: group.pop("intro", "") for title, group in groups.items()}
    described = {key for group in groups.values() for key in group}
    needed = {key if key in described else _shared_name(key) for key in FIELDS}
    if described != needed:
        raise ValueError(
            f"{MEANINGS} lacks {sorted(needed - described)}, "
            f"and describes the unknown keys {sorted(described - needed)}."
        )
    parts = []
    for title, group in groups.items():
        rows = [(f"`{key}`", _default(key), meaning) for key, meaning in group.items()]
        parts += [f"### {title}", intros[title], table(("key", "default", "meaning"), rows)]
    return "\n\n".join(filter(None, parts))


def recipes() -> str:
    examples = _examples()
    header = ["", *(f"{values['recipe']}: {name}" for name, values in examples.items())]
    rows = [
        [f"`{key}`", *(value(each[key]) for each in examples.values())] for key in _from_recipes()
    ]
    return table(header, rows)


def optimizers() -> str:
    rows = []
    for name in OPTIMIZERS.names():
        if OPTIMIZERS.get(name).__module__.startswith("vmcspring."):
            defaults = OPTIMIZERS.defaults(name)
            common = [value(defaults.pop(key, None)) for key in OPTIMIZER_KEYS]
            own = ", ".join(f"`{option}={default}`" for option, default in defaults.items())
            rows.append([f"`{name}`", *common, own])
    return table(["", *(f"`{key}`" for key in (*OPTIMIZER_KEYS, "options"))], rows)


def presets(*systems: str) -> str:
    """The learning rates of these systems' presets."""
    prefix = f"{systems[0]}_"
    names = [name.removeprefix(prefix) for name in preset_names() if name.startswith(prefix)]
    rows = [
        [f"`{system}`", *(value(preset(f"{system}_{name}").train.learning_rate) for name in names)]
        for system in systems
    ]
    return table(["learning rate", *(f"`{name}`" for name in names)], rows)


def _shared_name(key: str) -> str:
    """The name under which a key that several sections have is described once."""
    section, _, name = key.rpartition(".")
    if section and name in EVERY_PHASE and issubclass(schema.SECTIONS[section], schema.Schedule):
        return f"PHASE.{name}"
    return f"train.{name}" if section == "preliminary" else key


@functools.cache
def _examples() -> dict[str, dict[str, Any]]:
    return {
        name: schema.flatten(resolve(override({}, changes))[0].to_dict())
        for name, changes in EXAMPLES.items()
    }


def _from_recipes() -> list[str]:
    """The keys that some recipe fills in. No example runs the preliminary phase."""
    return [
        key
        for key, field in FIELDS.items()
        if field.default is schema.UNSET
        and key.rpartition(".")[0] not in ("", "system", "preliminary")
        and any(each[key] is not None for each in _examples().values())
    ]


def _default(key: str) -> str:
    """Empty for a key that stays unset, or that follows from the user's input."""
    key = key.replace("PHASE.", "train.")
    if key in _from_recipes():
        return "by recipe"
    default = FIELDS[key].default
    return "" if default is dataclasses.MISSING else value(default)
