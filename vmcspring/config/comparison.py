"""Whether two settings describe the same calculation, and whether one can start from the other."""

import json
import zlib
from typing import Any

import numpy as np

from vmcspring.config import schema
from vmcspring.config.settings import Settings
from vmcspring.systems import Molecule
from vmcspring.systems.molecule import cell_differences, pair_distances
from vmcspring.systems.periodic import CellSettings

# `effort` and the system's keys count only through what they resolve to.
_HARMLESS = (
    *("effort", "tolerance", "system"),
    *("name", "workdir", "checkpoint", "compute", "tensorboard"),
)
_PROVENANCE = ("reference_source", "recipe", "given", "fitted_minutes")


def differences(old: Settings, new: Settings) -> dict[str, tuple[Any, Any]]:
    """Return (old, new) for each key whose change alters the calculation."""
    before, after = (schema.flatten(json.loads(json.dumps(s.to_dict()))) for s in (old, new))
    changed = {
        key: (before[key], after[key])
        for key in before
        if key.split(".")[0] not in (*_HARMLESS, *_PROVENANCE, "molecule")
        and before[key] != after[key]
    }
    for key in ("charge", "spin"):
        if getattr(old.molecule, key) != getattr(new.molecule, key):
            changed[f"system.{key}"] = (getattr(old.molecule, key), getattr(new.molecule, key))
    was, now = (json.loads(json.dumps(s.system.additions())) for s in (old, new))
    changed |= {k: (was.get(k), now.get(k)) for k in was | now if was.get(k) != now.get(k)}
    if old.system.ecp != new.system.ecp:
        changed["system.ecp"] = (old.system.ecp, new.system.ecp)
    elif old.molecule.formula == new.molecule.formula and (
        old.molecule.potentials != new.molecule.potentials
    ):
        changed["system.ecp"] = (old.system.ecp, f"{new.system.ecp} with other parameters")
    cells = cell_differences(old.molecule.cell, new.molecule.cell)
    changed |= {f"system.{key}": pair for key, pair in cells.items()}
    if not old.molecule.same_nuclei(new.molecule):
        moved = " at other positions" if old.molecule.formula == new.molecule.formula else ""
        changed["system.molecule"] = (old.molecule.formula, new.molecule.formula + moved)
    return changed


def as_the_user_made_them(
    changed: dict[str, tuple[Any, Any]], old: Settings, new: Settings
) -> dict[str, tuple[Any, Any]]:
    """Those of the changes that were made by key, without the ones that follow from them."""
    given = old.given | new.given
    made = {key: pair for key, pair in changed.items() if key in given}
    if old.effort != new.effort and made != changed:
        made["effort"] = old.effort, new.effort
    return made or changed


def unfit_to_restore(changed: dict[str, tuple[Any, Any]]) -> dict[str, tuple[Any, Any]]:
    """Those of the changes under which a run's parameters would mean something else."""
    of_system = ("molecule", "charge", "spin", "ecp", *CellSettings._fields)
    fixed = ("model.", *(f"system.{key}" for key in of_system))
    return {key: pair for key, pair in changed.items() if key.startswith(fixed)}


def fingerprint(settings: Settings) -> int:
    """A number that processes compare, to be sure that they are part of one run."""
    return zlib.crc32(json.dumps(settings.to_dict(), sort_keys=True).encode()) // 2


def list_changes(changed: dict[str, tuple[Any, Any]]) -> str:
    return "".join(f"\n  {key}: was {old}, now {new}" for key, (old, new) in changed.items())


def strain(old: Molecule, new: Molecule) -> float:
    """The largest change of a vector between two nuclei, over the shorter of its two lengths.

    A shift of the whole molecule counts for nothing. A turn counts, as networks do not turn.
    """
    if old.symbols != new.symbols or cell_differences(old.cell, new.cell):
        return np.inf
    lengths = np.minimum(pair_distances(old.positions), pair_distances(new.positions))
    moves = new.positions - old.positions
    return float((np.linalg.norm(moves[:, None] - moves, axis=-1) / lengths).max(initial=0))


def unfit_to_warm_start(origin: Settings, settings: Settings) -> dict[str, tuple[Any, Any]]:
    """What differs, as (old, new) by key, other than where the nuclei are."""
    changed = unfit_to_restore(differences(origin, settings))
    changed.pop("system.molecule", None)
    old, new = origin.molecule, settings.molecule
    if old.symbols != new.symbols:  # other atoms explain any other difference
        return {"atoms, in order": (" ".join(old.symbols), " ".join(new.symbols))}
    return changed
