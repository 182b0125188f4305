"""From a command's flags to its config, in a process that has joined its cluster."""

import argparse
import contextlib
import sys
from typing import Any

from vmcspring.config.loading import AnyConfig, load_config, override
from vmcspring.parallel import cluster


def join_and_load(flags: argparse.Namespace, changes: dict[str, Any]) -> AnyConfig:
    if not flags.dry_run:  # before a config file can make JAX start its devices
        cluster.join(flags.coordinator, flags.num_processes, flags.process_id)
    # A dry run's JSON must be alone on standard output, whatever a config file prints.
    with contextlib.redirect_stdout(sys.stderr if flags.dry_run else sys.stdout):
        return override(load_config(flags.config) if flags.config is not None else {}, changes)
