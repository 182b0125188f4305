"""How long the rest of a run will take: its estimated `Costs`, scaled by its real iterations."""

import statistics

from vmcspring.array_types import Metrics
from vmcspring.config import Settings
from vmcspring.phases.compilation.steps import is_compiling
from vmcspring.workflow.resources.costs import Costs

TIMED_ITERATIONS = 6  # before the duration is announced


def expected_seconds(
    settings: Settings, costs: Costs, iteration: int, seconds: float, length: int = 0
) -> float:
    """The time left in the phases of `costs`, if an iteration of the first one takes `seconds`.

    That phase has made `iteration`s. The way to a target error counts too: as guessed, or up to
    the `length` that a phase expects once it is on that way.
    """
    phase = next(iter(costs.iteration))
    parts = costs.by_phase(settings, {phase: iteration})
    if length > settings.schedule(phase).iterations:
        parts[phase] = (length - iteration) * costs.iteration[phase]
    return sum(parts.values()) * seconds / costs.iteration[phase]


class Stopwatch:
    """Estimates the time left early, and again in the costliest phase, which has its own speed."""

    def __init__(self, settings: Settings, costs: Costs) -> None:
        self._settings, self._costs = settings, costs
        self._timings: dict[str, list[float]] = {}
        self._costliest: str | None = None

    def seconds_left(self, name: str, metrics: Metrics, length: int) -> float | None:
        """Note an iteration of the phase `name`. Return an estimate if one is due."""
        # Pretraining is no measure of the rest, and a compiler at work takes the cores.
        if "energy" not in metrics or is_compiling() or self._costliest not in (None, name):
            return None
        timings = self._timings.setdefault(name, [])
        timings.append(metrics["seconds"])
        if len(timings) != TIMED_ITERATIONS:
            return None
        settings, costs = self._settings, self._costs.from_phase(name)
        parts = costs.by_phase(settings, {})
        self._costliest = max(parts, key=parts.__getitem__)
        typical = statistics.median(timings)
        return expected_seconds(settings, costs, metrics["iteration"], typical, length)
