"""Once part of `phases.job`, `phases.workflow` and `phases.conclusion`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from vmcspring.config import Settings
from vmcspring.config.loading import AnyConfig
from vmcspring.config.schema import PHASES
from vmcspring.phases import PHASE_KINDS, inference, optimization, pretraining
from vmcspring.storage import Result, RunFolder
from vmcspring.verdict import doubts_about_training, doubts_at_start
from vmcspring.workflow.request import prepare
from vmcspring.workflow.resuming import begun_in

KINDS = {name: PHASE_KINDS.get(name) for name in PHASES}


def with_folders_defaults(
    settings: Settings, config: AnyConfig, warn: Callable[[str], None]
) -> Settings:
    """A run begun by a release with other defaults goes on with those, under the same command."""
    stored = begun_in(settings.workdir)
    if stored is None or stored.defaults_edition == settings.defaults_edition:
        return settings
    return prepare(config, warn).settings


def count_incidents(folder: RunFolder) -> dict[str, int]:
    early, late = (optimization.incidents_in(folder, phase) for phase in ("preliminary", "train"))
    return {name: early[name] + late[name] for name in early}


def conclude(
    settings: Settings, folder: RunFolder, carry: Any, walkers: np.ndarray | None = None
) -> Result:
    variances = folder.read_metrics("train").get("variance", np.empty(0))
    result = Result(
        str(folder.path),
        incidents=count_incidents(folder),
        warnings=doubts_at_start(settings) + doubts_about_training(variances),
        hartree_fock=pretraining.hartree_fock_report(settings),
    )
    return inference.with_estimates(result, settings, folder, carry, walkers)
