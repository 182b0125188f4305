"""Runs of one system at several geometries, which share their compiled steps."""

import contextlib
import functools
import json
import zlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from vmcspring.config import Settings
from vmcspring.config.comparison import (
    as_the_user_made_them,
    differences,
    list_changes,
    strain,
    unfit_to_restore,
    unfit_to_warm_start,
)
from vmcspring.config.loading import AnyConfig, checked_values, override
from vmcspring.errors import InputError
from vmcspring.phases.compilation.reuse import CompiledCache
from vmcspring.storage import Result, RunFolder, find_checkpoint
from vmcspring.systems import Molecule
from vmcspring.systems.periodic import CellSettings
from vmcspring.systems.reading import READING_KEYS
from vmcspring.workflow.api import run_reported
from vmcspring.workflow.reporter import Reporter
from vmcspring.workflow.request import prepare
from vmcspring.workflow.resuming import check_folder, obstacles, stored_settings_in

PURE_SPIN = "states.pure_spin"


def reading_options(values: Mapping[str, Any]) -> dict[str, Any]:
    """What `read_molecule` takes of a config's values."""
    return {key: values.get(f"system.{key}") for key in READING_KEYS}


def refuse_changed_run(settings: Settings, given: Mapping[str, Any]) -> None:
    """Refuse one of many runs if its folder holds another calculation, naming the user's changes.

    `given` are the keys that the user set for all the runs. A run's own config differs from those:
    its molecule is read already, and its seed may follow from that molecule.
    """
    stored = stored_settings_in(settings.workdir)
    if stored and (changed := obstacles(stored, settings)):
        of_system = {key: pair for key, pair in changed.items() if key.startswith("system.")}
        others = {key: pair for key, pair in changed.items() if key not in (*of_system, "seed")}
        if of_system:  # the seed and the defaults follow from the system
            named = {key: pair for key, pair in (of_system | others).items() if key in given}
            made = named if named.keys() & of_system.keys() else of_system | named
        else:
            made = as_the_user_made_them(others, stored, settings)
            made |= {"seed": ("another", given.get("seed", 0))} if "seed" in changed else {}
        raise _another_calculation(settings.workdir, made)
    check_folder(settings, RunFolder(settings.workdir))


def _another_calculation(workdir: str, changed: dict[str, tuple[Any, Any]]) -> InputError:
    return InputError(
        f"{workdir} holds a different calculation:{list_changes(changed)}\nSet these as they were, "
        "or start afresh with a new --config.workdir. Only effort, minutes and train.iterations "
        "can be raised in place."
    )


class Series:
    """Each run has a folder in `home`, and starts from the nearest finished one there.

    None starts from further away than the strain `reach`. A `warm_start` in `config` serves a run
    that has no such neighbour.
    """

    def __init__(self, config: AnyConfig, home: Path, reach: float = np.inf) -> None:
        # Plain values, so that nothing in the config follows a run's own seed or molecule.
        self.config, self.home, self.reach = override(config, {}), home, reach
        self._given = checked_values(config)
        self._compiled = CompiledCache()
        if "restore" in self._given:
            raise InputError("restore is for one geometry. Set warm_start instead.")
        if self._given.get("inference.iterations") == 0:
            raise InputError("inference.iterations is 0, so there would be no energies.")

    @functools.cached_property
    def _has_free_spin(self) -> bool:
        """Whether a run here left the spin free by default. All points of a curve need one rule."""
        for path in self.home.glob("*/config.json") if PURE_SPIN not in self._given else ():
            with contextlib.suppress(InputError):
                stored = RunFolder(path.parent).read_settings()
                if not (stored.states.pure_spin or PURE_SPIN in stored.given):
                    return True
        return False

    def config_at(self, molecule: Molecule, name: str) -> dict[str, Any]:
        """The config of the run `name`. One that has begun keeps the start that it had."""
        workdir = str(self.home / name)
        # A seed of its own keeps each run's noise independent of the others'.
        identity = [self._given.get("seed", 0), (molecule.positions.round(5) + 0.0).tolist()]
        identity += [molecule.cell.rounded()] if molecule.cell else []
        changes: dict[str, Any] = {"system.molecule": molecule, "workdir": workdir}
        # The molecule is read already.
        changes |= {f"system.{key}": None for key in ("unit", "frame", *CellSettings._fields)}
        changes["seed"] = zlib.crc32(json.dumps(identity).encode())
        stored = stored_settings_in(workdir)
        if self._has_free_spin and (stored is None or PURE_SPIN in stored.given):
            changes[PURE_SPIN] = False
        if self.reach and stored:
            return _warm(override(self.config, changes), stored.warm_start)
        config = override(self.config, changes)
        nearest = self.reach and self._nearest(prepare(config, lambda _: None).settings)
        return _warm(config, str(nearest)) if nearest else config

    def check(self, config: AnyConfig, warn: Callable[[str], None] = lambda _: None) -> Settings:
        """Refuse a config that is wrong, or whose folder holds another calculation."""
        try:
            settings = prepare(config, warn).settings
        except InputError:
            self._refuse_other_network(config)
            raise
        refuse_changed_run(settings, self._given)
        return settings

    def _refuse_other_network(self, config: AnyConfig) -> None:
        """Name a changed key that no longer fits the neighbour from which a run had started."""
        stored = stored_settings_in(checked_values(config)["workdir"])
        if stored and stored.warm_start:
            cold = prepare(override(config, {"warm_start": None}), lambda _: None).settings
            changed = unfit_to_restore(differences(stored, cold))
            if made := {k: v for k, v in changed.items() if k in self._given or "system." in k}:
                raise _another_calculation(cold.workdir, made)

    def run(self, config: AnyConfig, reporter: Reporter) -> Result:
        with self._compiled.in_use():
            return run_reported(config, reporter)

    def _nearest(self, settings: Settings) -> Path | None:
        found = []
        for path in sorted(self.home.glob("*/result.json")):
            folder = RunFolder(path.parent)
            with contextlib.suppress(InputError):  # a damaged run is no neighbour
                other = folder.read_settings()
                distance = strain(other.molecule, settings.molecule)
                # An unset size of the network is the neighbour's, whatever device it was made on.
                unfit = unfit_to_warm_start(other, settings)
                is_fit = not any(
                    key in self._given or not key.startswith("model.") for key in unfit
                )
                is_fit &= distance < self.reach
                found += [(distance, folder.path)] if is_fit else []
        for _, path in sorted(found):
            with contextlib.suppress(InputError):
                find_checkpoint(path, lambda _: None)
                return path
        return None


def _warm(config: dict[str, Any], source: str | None) -> dict[str, Any]:
    """`config` with a warm start from `source`, which replaces the phases before training."""
    early = dict.fromkeys(["pretrain.iterations", "preliminary.iterations", "pretrain.start"])
    return override(config, (early if source else {}) | {"warm_start": source})
