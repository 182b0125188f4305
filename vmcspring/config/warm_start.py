"""Which runs a warm start may come from, and how far it is from one."""

from typing import Any

import numpy as np

from vmcspring.config.comparison import differences, unfit_to_restore
from vmcspring.config.schema import Settings
from vmcspring.systems import Molecule
from vmcspring.systems.molecule import pair_distances


def strain(old: Molecule, new: Molecule) -> float:
    """The largest change of a vector between two nuclei, over the shorter of its two lengths.

    A shift of the whole molecule counts for nothing. A turn counts, as networks do not turn.
    """
    if old.symbols != new.symbols:
        return np.inf
    lengths = np.minimum(pair_distances(old.positions), pair_distances(new.positions))
    moves = new.positions - old.positions
    return float((np.linalg.norm(moves[:, None] - moves, axis=-1) / lengths).max())


def unfit_to_warm_start(origin: Settings, settings: Settings) -> dict[str, tuple[Any, Any]]:
    """What differs, as (old, new) by key, other than where the nuclei are."""
    changed = unfit_to_restore(differences(origin, settings))
    changed.pop("system.molecule", None)
    old, new = origin.molecule, settings.molecule
    if old.symbols != new.symbols:  # other atoms explain any other difference
        return {"atoms, in order": (" ".join(old.symbols), " ".join(new.symbols))}
    return changed
