"""The toy model, as a config file. While a file `hold` exists, training takes a second a step.

A test can then stop a run in its middle, however fast the machine is. A requeued job is not held.
"""

import os
import time
from pathlib import Path

from tests import toy_model
from vmcspring.workflow.printing.logbook import Logbook

get_config, _progress = toy_model.get_config, Logbook.progress


def _paced(self, done, metrics):
    if "rejected" in metrics and Path("hold").exists() and "SLURM_RESTART_COUNT" not in os.environ:
        time.sleep(1)
    _progress(self, done, metrics)


Logbook.progress = _paced
