"""What a campaign would still take, for a dry run."""

import dataclasses
from typing import Any

from vmcspring.campaigns.defaults import Defaults
from vmcspring.campaigns.engine import survey
from vmcspring.campaigns.jobs import Campaign
from vmcspring.config import Settings
from vmcspring.config.resolve import resolve
from vmcspring.phases.compilation.reuse import CompiledCache
from vmcspring.storage import RunFolder, find_checkpoint
from vmcspring.workflow import planning
from vmcspring.workflow.reporter import Reporter
from vmcspring.workflow.resuming import stored_settings_in


def plan_campaign(campaign: Campaign, reporter: Reporter) -> dict[str, Any]:
    """What was read, the `jobs` known beforehand, and the sum of their `minutes` on this machine.

    A job that has ended takes none, and one that has begun counts whole. The sum is None if this
    machine would refuse a job.
    """
    folder, done = campaign.folder, survey(campaign)
    defaults, planned, rows = Defaults.of(folder), dict[str, Settings](), []
    estimates: dict[str, planning.Plan] = {}
    with CompiledCache().in_use():
        for job in campaign.jobs(done):
            config, minutes = job.config_in(folder), 0.0
            if not (done.has_ended(job.key) or folder.damaged_part(RunFolder(config["workdir"]))):
                origin = None
                if source := config.get("warm_start") or config.get("restore"):
                    origin = planned.get(str(RunFolder(source).path.resolve()))
                    origin = origin or stored_settings_in(config["workdir"])
                    origin = origin or find_checkpoint(source, reporter.warn).settings
                with defaults.in_force_for(config):
                    settings = resolve(config, origin, stored_settings_in)[0]
                planned[str(RunFolder(settings.workdir).path.resolve())] = settings
                if (size := _size_of(settings)) not in estimates:
                    estimates[size] = planning.plan_run(settings)
                    if refusal := estimates[size].refusal:
                        reporter.warn(f"This machine would refuse {job.key}. {refusal}")
                minutes = estimates[size].minutes  # type: ignore[assignment]
            rows.append({"key": job.key, "workdir": config["workdir"], "minutes": minutes})
    each = [row["minutes"] for row in rows]
    total = None if None in each else round(sum(each), 2)
    return campaign.to_dict(done) | {"jobs": rows, "minutes": total}


def _size_of(settings: Settings) -> str:
    """A text that is equal for runs that take equally long, such as a sweep's. Tracing is slow."""
    molecule = settings.molecule
    rates = dict.fromkeys(["learning_rate", "decay_rate", "damping", "mu", "norm_constraint"])
    train = dataclasses.replace(settings.train, **rates)  # type: ignore[arg-type]
    system = molecule.symbols, molecule.n_up, molecule.n_down, molecule.is_complex
    rest = settings.model, settings.sampler, settings.states, settings.dtype, settings.minutes
    return repr([system, settings.system.ecp, settings.schedules() | {"train": train}, rest])
