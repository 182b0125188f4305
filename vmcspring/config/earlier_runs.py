"""What a run takes over: from the checkpoint that it starts from, its folder and its campaign."""

import contextvars
import dataclasses
from collections.abc import Mapping
from typing import Any

from vmcspring.config import schema
from vmcspring.config.options import one_by_one
from vmcspring.config.recipes import recipe_for
from vmcspring.config.settings import Settings
from vmcspring.parallel.backend.devices import Device
from vmcspring.systems import Molecule

# Each launch decides these anew. They either change no result, or say which run is meant.
PER_LAUNCH = (
    *("workdir", "effort", "minutes", "tolerance", "restore", "warm_start", "tensorboard"),
    *("system.", "checkpoint.", "compute."),
)
# A run goes on under a change of these, if `workflow.resuming` finds that they were raised.
MAY_CHANGE = (*PER_LAUNCH, *schema.LENGTHS, "name", "states.count", "states.overlap_margin", "dmc.")

# The device that a run's campaign began on, and the defaults of that time that differ from today's.
CAMPAIGN_DEFAULTS = contextvars.ContextVar[tuple[Device, Mapping[str, Any]]]("campaign_defaults")


def inherited_values(restored: Settings, given: Mapping[str, Any]) -> dict[str, Any]:
    """The network and the system of the checkpoint that `restore` or `warm_start` names."""
    saved = one_by_one(restored.values())
    keys = []
    if given.get("system.spin", restored.molecule.spin) == restored.molecule.spin:
        keys += ["states.spin", "states.symmetry", *restored.given.keys() & {"states.pure_spin"}]
    if "system.molecule" not in given:
        saved["system.molecule"] = restored.molecule
        keys += ["system.molecule", "system.field"]
        additions = ("system.field", "system.terms", "system.options")
        changed = [k for k in given if k.startswith(additions) and given[k] != saved.get(k)]
        keys += [] if changed else ["system.reference"]
        if "system.terms" not in changed:
            keys += ["system.terms", *(key for key in saved if key.startswith("system.options."))]
    values = {key: saved[key] for key in keys if saved[key] is not None}
    if given.get("model.name", restored.model.name) == restored.model.name:
        values |= {key: value for key, value in saved.items() if key.startswith("model.")}
    return values


def with_stored_potentials(molecule: Molecule, stored: Settings | None) -> Molecule:
    """A run keeps the parameters that it began with, whatever a later library has by that name."""
    if stored is None:
        return molecule
    kept = {(p.symbol, p.family, p.core_electrons): p for p in stored.molecule.potentials}
    potentials = [kept.get((p.symbol, p.family, p.core_electrons), p) for p in molecule.potentials]
    return dataclasses.replace(molecule, potentials=tuple(potentials))


def _fixed_keys(values: Mapping[str, Any]) -> list[str]:
    return [key for key in values if not key.startswith(MAY_CHANGE) and ".options" not in key]


def _contradicts(stored: Settings, molecule: Molecule, given: Mapping[str, Any]) -> bool:
    """Whether the system or a given key is new to the `stored` run, and may not change.

    A key that the run ignores is stored with another value than it was given.
    """
    saved = stored.values()
    return not molecule.same_system(stored.molecule) or any(
        given[key] not in (saved[key], stored.given.get(key)) for key in _fixed_keys(given)
    )


def is_same_request(
    stored: Settings, molecule: Molecule, given: Mapping[str, Any], inherited: Mapping[str, Any]
) -> bool:
    """Whether the `stored` run was begun with these keys, but for those that may change."""
    dropped = set(_fixed_keys(stored.given)) - given.keys() - inherited.keys()
    return not (dropped or _contradicts(stored, with_stored_potentials(molecule, stored), given))


def resumed_values(
    stored: Settings, molecule: Molecule, given: Mapping[str, Any], device: Device
) -> dict[str, Any]:
    """The defaults that the folder's run began with, which it keeps on any release and device.

    Keys that the user gave then are left out, so that dropping one counts as a change. Empty if the
    folder holds a different calculation, which `workflow.resuming` then refuses.
    """
    if _contradicts(stored, molecule, given):
        return {}
    saved, given_then = one_by_one(stored.values()), one_by_one(stored.given)
    renewed = set(given_then) - {"name"}
    if any(
        given.get(k) != given_then.get(k) for k in {*given, *given_then} if k.startswith("dmc.")
    ):
        renewed |= {"dmc.iterations", "dmc.max_iterations", "dmc.target_error"}
    if given.get("dmc.sweeps") != given_then.get("dmc.sweeps"):
        renewed.add("dmc.time_steps")
    values = {k: v for k, v in saved.items() if not (k in renewed or k.startswith(PER_LAUNCH))}
    if stored.minutes and "minutes" in given:  # the lengths stand until they are fitted again
        return values
    if not stored.minutes and "minutes" not in given and stored.effort == given.get("effort", 1):
        return values
    lengths = _lengths_at_another_effort(stored, given, device)
    return {key: value for key, value in values.items() if key not in schema.LENGTHS} | lengths


def _lengths_at_another_effort(
    stored: Settings, given: Mapping[str, Any], device: Device
) -> dict[str, Any]:
    """Training in proportion to the stored one, where today's recipe would not have given that."""
    if stored.minutes or stored.warm_start or "train.iterations" in stored.given:
        return {}
    then, now = (
        recipe_for(stored.molecule, stored.model.name, {**given, "effort": effort}, device)
        for effort in (stored.effort, given.get("effort", 1))
    )
    if stored.train.iterations == then.keys["train.iterations"]:
        return {}
    growth = now.keys["train.iterations"] / then.keys["train.iterations"]
    lengths: dict[str, Any] = {"train.iterations": round(growth * stored.train.iterations)}
    if stored.train.decay_rate and stored.train.optimizer in now.optimizers:
        lengths["train.decay_rate"] = stored.train.decay_rate / growth
    return lengths
