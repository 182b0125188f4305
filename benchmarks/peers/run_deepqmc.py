"""The `deepqmc` command, which also prints the processor time and the energy of each iteration.

It runs in DeepQMC's own environment.
"""

import importlib
import time
from typing import Any

from deepqmc.app import cli

train: Any = importlib.import_module("deepqmc.train")
update_progress = train.update_progress


def reporting(bar: Any, best: Any, means: Any, molecules: Any, stats: dict[str, Any]) -> Any:
    energy = float(stats["local_energy/mean"].mean())
    print("point", time.process_time(), energy, flush=True)
    return update_progress(bar, best, means, molecules, stats)


if __name__ == "__main__":
    train.update_progress = reporting
    cli()
