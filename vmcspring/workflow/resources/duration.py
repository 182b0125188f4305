"""How long the rest of a run will take."""

import statistics

from vmcspring.array_types import Metrics
from vmcspring.config import Settings
from vmcspring.phases import PHASE_KINDS
from vmcspring.phases.base import move_passes
from vmcspring.phases.compilation.footprint import Footprint
from vmcspring.phases.compilation.steps import is_compiling
from vmcspring.workflow.resources.costs import expected_iterations

TIMED_ITERATIONS = 6  # before the duration is announced


def iteration_passes(settings: Settings, footprint: Footprint, phase: str) -> float:
    """The cost of an iteration, in forward passes of one walker."""
    each = PHASE_KINDS.get(phase).passes(settings, footprint, phase)
    return settings.schedule(phase).walkers * each


def expected_seconds(
    settings: Settings,
    footprint: Footprint,
    phase: str,
    iteration: int,
    seconds: float,
    foreseen: int = 0,
) -> float:
    """The time left in the whole run, given that an iteration of `phase` takes `seconds`.

    The way to a target error counts too: as guessed, or as `foreseen` by a phase that is on it.
    """
    schedules, own = settings.schedules(), iteration_passes(settings, footprint, phase)
    is_on_its_way = foreseen > schedules[phase].iterations
    length = foreseen if is_on_its_way else expected_iterations(settings, phase)
    total = max(length - iteration, 0) * own
    for name in list(schedules)[list(schedules).index(phase) + 1 :]:
        total += expected_iterations(settings, name) * iteration_passes(settings, footprint, name)
        total += move_passes(settings) * schedules[name].burn_in * schedules[name].walkers
    return seconds * total / own


class Stopwatch:
    """Estimates the time left early, and again in the costliest phase, which has its own speed."""

    def __init__(self, settings: Settings, footprint: Footprint) -> None:
        self._sizes = settings, footprint
        self._timings: dict[str, list[float]] = {}
        costs = {
            name: expected_iterations(settings, name) * iteration_passes(settings, footprint, name)
            for name in settings.schedules()
        }
        self._costliest = max(costs, key=costs.__getitem__)

    def seconds_left(self, phase: str, metrics: Metrics, foreseen: int) -> float | None:
        """Note one of the `foreseen` iterations, and return an estimate if one is due."""
        # Costs are counted from local energies, and a compiler at work takes the cores.
        if "energy" not in metrics or is_compiling():
            return None
        timings = self._timings.setdefault(phase, [])
        first = next(iter(self._timings))
        if phase not in (first, self._costliest) or len(timings) == TIMED_ITERATIONS:
            return None
        timings.append(metrics["seconds"])
        if len(timings) < TIMED_ITERATIONS:
            return None
        typical = statistics.median(timings)
        return expected_seconds(*self._sizes, phase, metrics["iteration"], typical, foreseen)
