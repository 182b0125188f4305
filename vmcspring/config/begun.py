"""A run that has begun keeps its folder and its defaults, on any release and any device."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from vmcspring.backend.devices import Device
from vmcspring.config import defaults, schema
from vmcspring.config.comparison import differences
from vmcspring.config.completion import OPTIMIZING, completed
from vmcspring.config.lengths import LENGTHS, keeps_lengths
from vmcspring.config.naming import default_name, readable_tag, system_tag
from vmcspring.config.schema import Settings
from vmcspring.errors import InputError

# The key that decides which options a section has.
_OWNERS = {"model": "model.name", **{phase: f"{phase}.optimizer" for phase in OPTIMIZING}}


def begun_run(
    settings: Settings, given: dict[str, Any], begun_in: Callable[[str], Settings | None]
) -> tuple[str, Settings | None]:
    """The run's folder and the settings in it, also under an earlier release's name for it."""
    stored = begun_in(settings.workdir)
    if stored is not None or "workdir" in given or settings.name == given.get("name"):
        return settings.workdir, stored
    molecule, optimizer = settings.molecule, settings.train.optimizer
    readable = readable_tag(molecule, settings.system.additions())
    name = default_name(molecule, readable, "implicit_spring", given)
    if old := begun_in(workdir := str(Path(defaults.RUNS, name))):  # once a molecule's default
        chosen = {"model.name", "train.optimizer"} & {*given, *(old.given or ())}
        if not chosen and old.model.name == "corenet" and settings.model.name == "messagenet":
            return workdir, old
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


def as_begun(
    stored: Settings, settings: Settings, restored: Settings | None, device: Device
) -> dict[str, Any]:
    """The `stored` run's values for the keys that are unset now. Nothing, if it is another run.

    What the user has changed since, and all that follows from that, is not among them. Of what
    follows from `effort` and `minutes`, only the lengths may change: the network stays.
    """
    if any(key.startswith("system.") for key in differences(stored, settings)):
        return {}
    saved, now = (schema.flatten(each.to_dict()) for each in (stored, settings))
    given, then = settings.given or {}, now
    if stored.given is not None:
        spending = ("effort", "minutes")
        asked = {key: value for key, value in stored.given.items() if key not in spending}
        asked |= {key: given[key] for key in spending if key in given}
        try:
            again, _ = completed(stored.molecule, asked, restored, device)
            then = schema.flatten(again.to_dict())
        except InputError:  # it names a class that is no longer registered
            return {}
    kept = {}
    for key, field in schema.keys():  # noqa: SIM118
        section = key.partition(".")[0]
        owner = _OWNERS.get(section, "")
        is_sized = section in ("model", "sampler", "quadrature", "extra", "dmc", *schema.PHASES)
        is_sized |= key == "states.pure_spin"
        if not is_sized or given.get(owner, saved.get(owner)) != saved.get(owner):
            continue  # the latter is another model or optimizer, which the folder will refuse
        if key in LENGTHS and not keeps_lengths(stored, settings):
            continue
        if key.endswith(".options") and then[key] == now[key]:
            kept[key] = saved[key] | given.get(key, {})
        elif key not in given and then[key] == now[key] and field.default is schema.UNSET:
            kept[key] = saved[key]
    return kept
