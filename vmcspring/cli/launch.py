"""From a command's flags to its config, in a process that has joined its cluster."""

import contextlib
import sys
from argparse import Namespace
from typing import Any


def config_of(flags: Namespace) -> dict[str, Any]:
    """The file or preset of --config, with the changes of the other flags."""
    from vmcspring.config.loading import load_config, override
    from vmcspring.parallel import cluster

    is_dry = getattr(flags, "dry_run", False)
    if "coordinator" in flags and not is_dry:  # before a config file can make JAX start its devices
        cluster.join(flags.coordinator, flags.num_processes, flags.process_id)
    # A dry run's JSON must be alone on standard output, whatever a config file prints.
    with contextlib.redirect_stdout(sys.stderr if is_dry else sys.stdout):
        return override(
            load_config(flags.config) if flags.config is not None else {}, flags.changes
        )
