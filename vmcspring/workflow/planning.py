"""What a run would take, found without compiling it or writing anything."""

import dataclasses

import numpy as np

from vmcspring.config import Settings
from vmcspring.config.lengths import awaits_fit, free_phases
from vmcspring.config.states import LONGER_TRAINING, first_share
from vmcspring.errors import InputError
from vmcspring.parallel.backend import process
from vmcspring.parallel.layout import Layout
from vmcspring.phases.compilation.footprint import Footprint
from vmcspring.storage import RunFolder
from vmcspring.workflow.resources import memory
from vmcspring.workflow.resources.costs import estimate_costs, fitted, require_enough


@dataclasses.dataclass(frozen=True)
class Plan:
    settings: Settings  # with the lengths that `minutes` would give
    parameters: int
    memory_gb: float
    layout: Layout | None = None
    minutes: float | None = None  # of the whole run, from its start
    parts: dict[str, float] = dataclasses.field(default_factory=dict)  # seconds, by phase
    refusal: InputError | None = None  # why this machine would not run it


def work_done(settings: Settings) -> tuple[dict[str, int], float]:
    """The iterations so far in the phases that a longer run keeps, and the seconds spent."""
    folder = RunFolder(settings.workdir)
    kept, paced_by = ["pretrain", "preliminary", "train"], "train"
    if free_phases(settings) == ["dmc"]:  # more time then changes nothing before DMC
        kept, paced_by = list(settings.schedules()), "dmc"
    done = {name: count for name in kept if (count := folder.count_metrics(name))}
    if settings.fitted_minutes:  # a finished run has had all of its budget
        length = settings.schedule(paced_by).longest
        share = min(done.get(paced_by, 0) / length, 1) if length else 1
        return done, 60 * settings.fitted_minutes * share
    return done, float(sum(np.sum(folder.read_metrics(name)["seconds"]) for name in done))


def plan_run(settings: Settings) -> Plan:
    process.start_devices(settings.compute.cpu_devices)
    with process.numerics(settings.dtype):
        footprint = Footprint.of(settings)
        try:
            layout, size = memory.plan(settings, footprint)
        except memory.TooLarge as error:
            return Plan(settings, footprint.parameters, round(error.needed / 1e9, 2), refusal=error)
        costs = estimate_costs(settings, footprint, layout)
    plan = Plan(settings, footprint.parameters, round(size / 1e9, 2), layout)
    if settings.minutes and awaits_fit(settings):
        done, spent = work_done(settings)
        try:
            require_enough(settings, costs, spent, done)
        except InputError as error:
            return dataclasses.replace(plan, refusal=error)
        left = first_share(settings.states.count) * (60 * settings.minutes - spent)
        settings = fitted(settings, costs, left, done)
    parts = {"compiling": costs.compiling} | costs.by_phase(settings, {})
    seconds = costs.total(settings, {})
    if excited := settings.states.count - 1:
        each = sum(parts.values()) + (LONGER_TRAINING - 1) * parts.get("train", 0)
        parts["excited states"] = excited * each - (excited - 1) * costs.compiling
        seconds += parts["excited states"]
    minutes = settings.minutes or round(seconds / 60, 2)
    return dataclasses.replace(plan, settings=settings, minutes=minutes, parts=parts)
