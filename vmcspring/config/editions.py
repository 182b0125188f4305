"""Reading the settings of releases that had fewer keys, and did not note which ones were given."""

from collections.abc import Mapping
from typing import Any

from vmcspring.systems import Molecule
from vmcspring.systems.shells import is_like_beryllium

EDITION = 5  # the first whose runs keep their given keys, so no change of a default needs another
FIRST_WITH_CI_START = 4


def implied_keys(saved: Mapping[str, Any], molecule: Molecule) -> dict[str, dict[str, Any]]:
    """By section, what a release did that had no key for it yet."""
    is_chosen = saved.get("state") or saved.get("states", {}).get("spin") is not None
    had_ci_start = saved.get("defaults_edition", 1) >= FIRST_WITH_CI_START
    needed_it = saved["model"]["name"] == "corenet" and is_like_beryllium(molecule)
    target = "ci" if is_chosen or (had_ci_start and needed_it) else "hartree_fock"
    return {"sampler": {"jumps": 0}, "pretrain": {"target": target}, "states": {"pure_spin": False}}
