"""From a command's flags to its config and executor, in a process that has joined its cluster."""

import contextlib
import functools
import json
import sys
from argparse import Namespace
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from vmcspring.errors import InputError

if TYPE_CHECKING:
    from vmcspring.campaigns.executors import Execution
    from vmcspring.campaigns.jobs import Campaign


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


def execution_of(flags: Namespace, load: Callable[[], object] | None = None) -> "Execution":
    """Each worker first calls `load`, or reads the file of --config, for the classes in it."""
    from vmcspring.campaigns.executors import Execution
    from vmcspring.config.loading import load_config

    slurm: dict[str, Any] = {}
    for key, _, value in (flag.partition("=") for flag in flags.slurm or ()):
        if not value:
            raise InputError(f"--slurm.{key} needs a value, as in --slurm.partition=gpu.")
        switch = {"true": True, "false": False}.get(value.lower(), value)
        slurm[key] = int(value) if value.isdecimal() else switch
    if getattr(flags, "config", None):
        load = functools.partial(load_config, flags.config)
    return Execution(flags.executor, flags.workers, slurm, load)


def print_plan(campaign: "Campaign") -> None:
    """A campaign's dry run."""
    from vmcspring.campaigns.costs import plan_campaign
    from vmcspring.workflow.printing.progress import Console

    print(json.dumps(plan_campaign(campaign, Console()), indent=1))
