"""Making a run take `minutes`, by timing its own iterations."""

import dataclasses
import time

import numpy as np

from vmcspring.array_types import Metrics
from vmcspring.config import Settings
from vmcspring.config.lengths import awaits_fit, free_phases, with_lengths
from vmcspring.config.states import first_share
from vmcspring.errors import InputError
from vmcspring.parallel import cluster
from vmcspring.parallel.layout import Layout
from vmcspring.phases import Phase, State
from vmcspring.phases.compilation.footprint import Footprint
from vmcspring.storage import Checkpoint
from vmcspring.workflow.planning import work_done
from vmcspring.workflow.recording import Recorder
from vmcspring.workflow.resources.costs import (
    Costs,
    estimate_costs,
    fewest_iterations,
    fitted,
    require_enough,
)
from vmcspring.workflow.sequence import PhaseSequence
from vmcspring.workflow.signals import interruptible

TIMED_ITERATIONS = 10  # the fewest between two looks at the clock
LOOKS = 25  # in a whole run, and more towards the end of a phase
TOLERATED_DRIFT = 0.005  # of the budget; a phase that would end this near its time is left alone
TOLERATED_OVERRUN = 1.05  # times the budget, beyond which the user is warned


def check_budget(settings: Settings, footprint: Footprint, layout: Layout) -> None:
    """Refuse too few `minutes`, before anything is written."""
    if not awaits_fit(settings):
        return
    done, spent = work_done(settings)
    refusal = None
    try:
        require_enough(settings, estimate_costs(settings, footprint, layout), spent, done)
    except InputError as error:
        refusal = error
    if cluster.largest(refusal is not None):
        raise refusal or InputError("minutes is too little for another of the processes.")


@dataclasses.dataclass
class _Timing:
    """Of the phase that is running. Times are in seconds since the run began."""

    first_iteration: int  # from whose end on the iterations are timed
    start: float  # that end
    next_look: int  # at the clock
    deadline: float | None = None  # for the phase's end, once it has its share of the time
    is_unsaved: bool = False  # whether the length has changed since the last checkpoint


class BudgetedSequence(PhaseSequence):
    """Fits the lengths that the user has left unset to `minutes`.

    Such a phase begins with an estimated length. After its first iterations, it shares the time
    that is left with the later phases. From then on its length follows the machine's speed, so that
    it ends on time. The lengths are kept in config.json, and a later launch takes them as they are.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        assert self.settings.minutes
        self._spent = work_done(self.settings)[1]  # by earlier launches
        left = 60 * self.settings.minutes - self._spent
        self._budget = self._spent + first_share(self.settings.states.count) * left
        self._timing: _Timing | None = None

    def _now(self) -> float:
        spent = self._spent + time.monotonic() - self.request.started
        return float(cluster.from_first(np.array([spent]))[0])

    def _enter(
        self, phase: Phase, later: list[Phase], saved: Checkpoint | None, previous: State | None
    ) -> State:
        state, self._timing = super()._enter(phase, later, saved, previous), None
        if phase.name == free_phases(self.settings)[0]:
            with interruptible("compiling"):  # a compiler at work would slow the timed iterations
                for compiling in [step.compiled for each in later for step in each.steps]:
                    compiling.result()
            costs, done = self._costs.from_phase(phase.name), {phase.name: state.iteration}
            self._adopt(fitted(self.settings, costs, self._budget - self._now(), done))
        return state

    def _keep_time(
        self, phase: Phase, state: State, metrics: Metrics, total: int, recorder: Recorder
    ) -> bool:
        if phase.name not in free_phases(self.settings):
            return False
        if (timing := self._timing) is None:  # the first iteration is slower, and is left out
            self._timing = _Timing(state.iteration, self._now(), state.iteration + TIMED_ITERATIONS)
            return False
        if timing.is_unsaved:  # this was the last iteration to be queued by the former schedule
            timing.is_unsaved = False
            recorder.save(state)
        if state.iteration < timing.next_look or phase.is_over(state.iteration, state.carry):
            return False

        now, before = self._now(), self.settings
        seconds = (now - timing.start) / (state.iteration - timing.first_iteration)
        done = {phase.name: state.iteration}
        if timing.deadline is None:
            self._share(self._costs.from_phase(phase.name, seconds), done, now)
            timing.deadline = now + (phase.longest - state.iteration) * seconds
        elif abs(now + (phase.longest - state.iteration) * seconds - timing.deadline) > (
            TOLERATED_DRIFT * self._budget
        ):
            on_time = state.iteration + int((timing.deadline - now) / seconds)
            fewest = min(phase.longest, fewest_iterations(self.settings, phase.name, done))
            self._adopt(with_lengths(self.settings, {phase.name: max(on_time, fewest)}))
        wait = min(int(self._budget / LOOKS / seconds), (phase.longest - state.iteration) // 4)
        timing.next_look += max(TIMED_ITERATIONS, wait)

        if self.settings is before:
            return False
        recorder.settings, timing.is_unsaved = self.settings, True
        if cluster.is_first():
            self.folder.write_settings(self.settings)
        return True

    def _share(self, costs: Costs, done: dict[str, int], now: float) -> None:
        """Share the time that is left among the phases of `costs`, and say what comes of it."""
        self._adopt(fitted(self.settings, costs, self._budget - now, done))
        minutes, left = self.settings.minutes, costs.total(self.settings, done)
        lengths = [
            f"{self.settings.schedule(each).longest:,} of {each}" for each in costs.iteration
        ]
        self.reporter.note(f"Iterations for {minutes:g} minutes: about {', '.join(lengths)}.")
        self.reporter.expect(self.work_to_come * left)
        if now + left > TOLERATED_OVERRUN * self._budget:
            self.reporter.warn(
                f"minutes={minutes:g} will be exceeded: the shortest useful run turns out to take "
                f"{(now + left / first_share(self.settings.states.count)) / 60:.1f}."
            )

    def _adopt(self, settings: Settings) -> None:
        self.settings = self.shared.settings = settings
        for phase in self.phases:
            if phase.name in free_phases(settings):
                phase.schedule = settings.schedule(phase.name)
