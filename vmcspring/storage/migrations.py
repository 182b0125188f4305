"""Bringing what earlier releases stored up to date, as it is read. No other code knows of it.

A change of the format raises `files.FORMAT_VERSION`, and adds a step to `STEPS`. So does a new
`psi_version` of a built-in network: its step converts the parameters, or renames the model to a
class that still computes the old psi.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

from vmcspring.config import Settings, schema
from vmcspring.systems import Molecule
from vmcspring.systems.shells import is_four_electron_singlet_cation

Tree = dict[str, Any]


@dataclasses.dataclass
class Stored:
    """A config.json, or a checkpoint's settings with its phase and its arrays."""

    settings: Tree
    phase: str | None = None
    arrays: Tree = dataclasses.field(default_factory=dict)


def migrated(stored: Stored, version: int) -> tuple[Settings, Tree]:
    """Today's settings and arrays, from those of format `version`."""
    for last_version, step in STEPS:
        if version <= last_version:
            step(stored)
    return Settings.from_dict(stored.settings), stored.arrays


def _add_input_compression(stored: Stored) -> None:
    """It was off before FermiNet had that switch."""
    model = stored.settings["model"]
    if model["name"] == "ferminet":
        model["compress_inputs"] = bool(model.get("compress_inputs"))


def _add_jumps_and_start(stored: Stored) -> None:
    """Before these keys existed there were no jumps, and the edition of the defaults chose."""
    settings = stored.settings
    is_chosen = settings.get("state") or settings.get("states", {}).get("spin") is not None
    has_ci_start = (
        settings.get("defaults_edition", 1) >= 4 and settings["model"]["name"] == "corenet"
    )
    has_ci_start = has_ci_start and is_four_electron_singlet_cation(
        Molecule.from_dict(settings["molecule"])
    )
    settings["pretrain"].setdefault("target", "ci" if is_chosen or has_ci_start else "hartree_fock")
    settings.setdefault("sampler", {}).setdefault("jumps", 0)


def _note_given_keys(stored: Stored) -> None:
    """Early runs did not note them. A key that differs from its one default was surely given."""
    if stored.settings.get("given") is None:
        saved = schema.flatten(stored.settings)
        fixed = {key: value for key, value in schema.DEFAULTS.items() if value not in (None, {})}
        fixed["train.optimizer"] = (
            "implicit_spring" if saved["model.name"] == "corenet" else "spring"
        )
        stored.settings["given"] = {
            k: saved[k] for k in fixed if saved.get(k, fixed[k]) != fixed[k]
        }


def _unwrap_kfac_state(stored: Stored) -> None:
    """It was kfac-jax's: a flag, then each array after its weight."""
    optimizer = stored.settings.get(stored.phase or "", {}).get("optimizer")
    carry = stored.arrays.get("carry", {})
    leaves = [carry[name] for name in sorted(carry, key=int)]
    if optimizer == "kfac" and leaves and leaves[0].dtype == bool:
        stored.arrays["carry"] = {str(n): x for n, x in enumerate([leaves[1], *leaves[2::2]])}


def _leave_spin_free(stored: Stored) -> None:
    """Only `states.spin` kept a run at one total spin."""
    stored.settings.setdefault("states", {}).setdefault("pure_spin", False)


# Oldest first, each with the last format that needs it.
STEPS: list[tuple[int, Callable[[Stored], None]]] = [
    (2, _add_input_compression),
    (2, _add_jumps_and_start),
    (2, _note_given_keys),
    (2, _unwrap_kfac_state),
    (2, _leave_spin_free),
]
