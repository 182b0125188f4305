"""How long the rest of a run will take."""

from vmcspring.compilation.footprint import Footprint
from vmcspring.config import Settings
from vmcspring.phases import PHASE_KINDS
from vmcspring.phases.base import move_passes


def iteration_passes(settings: Settings, footprint: Footprint, phase: str) -> float:
    """The cost of an iteration, in forward passes of one walker."""
    each = PHASE_KINDS.get(phase).passes(settings, footprint, phase)
    return settings.schedule(phase).walkers * each


def expected_seconds(
    settings: Settings, footprint: Footprint, phase: str, iteration: int, seconds: float
) -> float:
    """The time left in the whole run, given that an iteration of `phase` takes `seconds`."""
    schedules, own = settings.schedules(), iteration_passes(settings, footprint, phase)
    total = (schedules[phase].iterations - iteration) * own
    for name in list(schedules)[list(schedules).index(phase) + 1 :]:
        schedule = schedules[name]
        total += schedule.iterations * iteration_passes(settings, footprint, name)
        total += move_passes(settings) * schedule.burn_in * schedule.walkers
    return seconds * total / own
