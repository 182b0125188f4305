"""Runs at geometries that come one by one, as from ASE, which share their compiled steps."""

import contextlib
import functools
from pathlib import Path
from typing import Any

from vmcspring.campaigns.configs import config_at, refuse_unfit_for_many_geometries, with_warm_start
from vmcspring.config import Settings
from vmcspring.config.comparison import strain, unfit_to_warm_start
from vmcspring.config.loading import AnyConfig, checked_values, override
from vmcspring.errors import InputError
from vmcspring.phases.compilation.reuse import CompiledCache
from vmcspring.storage import Result, RunFolder, find_checkpoint
from vmcspring.systems import Molecule
from vmcspring.workflow.api import run_reported
from vmcspring.workflow.reporter import Reporter
from vmcspring.workflow.request import prepare
from vmcspring.workflow.resuming import stored_settings_in

PURE_SPIN = "states.pure_spin"


class Series:
    """Each run has a folder in `home`, and starts from the nearest finished one there.

    None starts from further away than the strain `reach`. A `warm_start` in `config` serves a run
    that has no such neighbour.
    """

    def __init__(self, config: AnyConfig, home: Path, reach: float) -> None:
        self.config, self.home, self.reach = config, home, reach
        self._given = checked_values(config)
        self._compiled = CompiledCache()
        refuse_unfit_for_many_geometries(self._given)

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
        changes: dict[str, Any] = {"workdir": workdir}
        stored = stored_settings_in(workdir)
        if self._has_free_spin and (stored is None or PURE_SPIN in stored.given):
            changes[PURE_SPIN] = False
        config = override(config_at(self.config, molecule), changes)
        if self.reach and stored:
            return with_warm_start(config, stored.warm_start)
        nearest = self.reach and self._nearest(prepare(config, lambda _: None).settings)
        return with_warm_start(config, str(nearest)) if nearest else config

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
