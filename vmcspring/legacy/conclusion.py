"""Once `phases.conclusion`. Each phase now adds its own share to the result."""

from typing import Any

import numpy as np

from vmcspring.config import Settings
from vmcspring.phases import inference, optimization, pretraining
from vmcspring.storage import Result, RunFolder
from vmcspring.verdict import doubts_about_training, doubts_at_start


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
