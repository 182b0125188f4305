"""The reference of keys, and the defaults as the code resolves them."""

import dataclasses
import functools
from typing import Any

from scripts.manual.markdown import table, value
from vmcspring.config import preset, preset_names, schema
from vmcspring.config.components import OPTIMIZER_KEYS
from vmcspring.config.loading import override
from vmcspring.config.resolve import resolve
from vmcspring.optimizers import OPTIMIZERS

# The headings of the keys' tables, with the sections that each covers and any words before it.
HEADINGS = {
    "The run": ([""], ""),
    "The system": (["system", "quadrature"], ""),
    "The network": (["model"], ""),
    "The moves": (["sampler"], ""),
    "The phases": (
        ["PHASE", "pretrain", "inference", "extra"],
        "`PHASE` stands for a [phase's](concepts.md#the-phases) name, as in `train.walkers`.",
    ),
    "The optimizer": (
        ["train"],
        "The symbols are those of [the update](concepts.md#springs-update-beside-minsrs). "
        "`preliminary` has the same keys, with `kfac` as its optimizer. Setting one turns that "
        "phase on.",
    ),
    "Diffusion Monte Carlo": (
        ["dmc"],
        "[DMC](dmc.md) follows inference if `dmc.target_error` or `dmc.iterations` is set. Its "
        "other keys then have [defaults from the system](dmc.md#time-steps).",
    ),
    "The states": (["states"], ""),
    "Checkpoints and computing": (
        ["checkpoint", "compute"],
        "These can change when a run resumes.",
    ),
}
# The columns of the recipes' table. Every recipe should have one.
EXAMPLES: dict[str, dict[str, Any]] = {
    "LiH": {"system.molecule": "LiH"},
    "C": {"system.molecule": "C"},
    "C, FermiNet": {"system.molecule": "C", "model.name": "ferminet"},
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
    """A table under each heading, of the descriptions on the keys' fields."""
    rows = {
        name: (f"`{name}`", _default(name), schema.description(key))
        for key, name in zip(FIELDS, map(_shared_name, FIELDS), strict=True)
    }
    parts = []
    for title, (sections, intro) in HEADINGS.items():
        own = [row for each in sections for k, row in rows.items() if k.rpartition(".")[0] == each]
        parts += [f"### {title}", intro, table(("key", "default", "meaning"), own)]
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
    if section in (*schema.PHASES, "extra") and name in EVERY_PHASE:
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
