"""The config that sets nothing. What it leaves unset comes from `recipes`."""

import dataclasses

from ml_collections import ConfigDict

from vmcspring.config.editions import EDITION as EDITION
from vmcspring.config.schema import Config
from vmcspring.moved import old_names

RUNS = "runs"  # the folder of run folders
DEFAULT_MOLECULE = "LiH"


def default_config() -> ConfigDict:
    """Return a config in which everything that depends on the system is still unset."""
    return ConfigDict(dataclasses.asdict(Config()), type_safe=False)


__getattr__ = old_names(__name__)
