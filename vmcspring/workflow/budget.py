"""Making a run take `minutes`: its compiled steps are timed, and its lengths are set once."""

import contextlib
import itertools
import time
from collections.abc import Iterator

import jax
import numpy as np

from vmcspring.config import Settings
from vmcspring.config.lengths import awaits_fit, free_phases
from vmcspring.errors import InputError
from vmcspring.parallel import cluster
from vmcspring.parallel.layout import Layout
from vmcspring.phases import Phase, State
from vmcspring.phases.compilation.footprint import Footprint
from vmcspring.phases.compilation.reuse import compiled_cache_in_use
from vmcspring.phases.loop import iterate
from vmcspring.physics.sampling import resize_walkers
from vmcspring.storage import Checkpoint
from vmcspring.workflow.planning import work_done
from vmcspring.workflow.resources.costs import Costs, estimate_costs, fitted, require_enough
from vmcspring.workflow.sequence import PhaseSequence
from vmcspring.workflow.signals import interruptible

TIMED_SHARE = 0.02  # of the budget, for timing each phase; that work is thrown away
SHORTEST_TIMING = 1  # seconds for each phase
LONGEST_TIMING = 60  # seconds for each phase
TOLERATED_OVERRUN = 1.15  # times the budget, beyond which the user is warned


@contextlib.contextmanager
def within_budget(settings: Settings, footprint: Footprint, layout: Layout) -> Iterator[None]:
    """Refuse too few `minutes` before anything is written, and keep the traced steps."""
    if not awaits_fit(settings):
        yield
        return
    with compiled_cache_in_use():
        done, spent = work_done(settings)
        costs, refusal = estimate_costs(settings, footprint, layout), None
        try:
            require_enough(settings, costs, spent, done)
        except InputError as error:
            refusal = error
        if cluster.largest(refusal is not None):
            raise refusal or InputError("minutes is too little for another of the processes.")
        yield


class BudgetedSequence(PhaseSequence):
    """Fits the phases' iterations to `minutes`, as the first phase whose length is unset begins."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._spent = work_done(self.settings)[1]  # by earlier launches

    def _enter(
        self, phase: Phase, later: list[Phase], saved: Checkpoint | None, previous: State | None
    ) -> State:
        state = super()._enter(phase, later, saved, previous)
        if phase.name == free_phases(self.settings)[0]:
            self.reporter.note("Timing the iterations, to fit their number to minutes.")
            with interruptible("the timing of the iterations"):
                costs = self._timed([phase, *later], state)
            self._fit(costs, {phase.name: state.iteration})
        return state

    def _timed(self, phases: list[Phase], state: State) -> Costs:
        """Time the burn-in and the iterations of each phase, from `state`. No result is kept."""
        for compiling in [step.compiled for phase in phases for step in phase.steps]:
            compiling.result()
        span = np.clip(TIMED_SHARE * 60 * self._minutes, SHORTEST_TIMING, LONGEST_TIMING)
        burn_in, iteration = {}, {}
        for phase in phases:
            schedule = phase.schedule
            walkers = resize_walkers(np.asarray(state.chain.walkers), schedule.walkers)
            chain = state.chain._replace(walkers=self.layout.replicate(walkers))
            start = jax.block_until_ready(phase.begin(state.params, chain))
            clock = time.perf_counter()
            jax.block_until_ready(schedule.burn_in and phase.sample(start))
            moves = (time.perf_counter() - clock) * schedule.burn_in / schedule.mcmc_steps
            agreed = cluster.from_first(np.array([moves, _iteration_seconds(phase, start, span)]))
            burn_in[phase.name], iteration[phase.name] = map(float, agreed)
        return Costs(0, burn_in, iteration)

    @property
    def _minutes(self) -> float:
        assert self.settings.minutes
        return self.settings.minutes

    def _fit(self, costs: Costs, done: dict[str, int]) -> None:
        spent = self._spent + time.monotonic() - self.request.started
        spent = float(cluster.from_first(np.array([spent]))[0])
        settings = fitted(self.settings, costs, 60 * self._minutes - spent, done)
        if cluster.is_first():
            self.folder.write_settings(settings)
        self.settings = self.shared.settings = settings
        for phase in self.phases:
            phase.schedule = settings.schedule(phase.name)
        lengths = [f"{settings.schedule(name).longest:,} of {name}" for name in costs.iteration]
        self.reporter.note(f"Iterations for {self._minutes:g} minutes: {', '.join(lengths)}.")
        needed = (spent + costs.total(settings, done)) / 60
        if needed > TOLERATED_OVERRUN * self._minutes:
            self.reporter.warn(
                f"minutes={self._minutes:g} will be exceeded: the shortest useful run turns out "
                f"to take {needed:.1f}."
            )


def _iteration_seconds(phase: Phase, start: State, span: float) -> float:
    """The mean over at least `span` seconds and three iterations, after one that warms up."""
    seconds: list[float] = []
    for _, metrics in itertools.chain.from_iterable(
        iterate(phase, start) for _ in itertools.count()
    ):
        seconds.append(metrics["seconds"])
        if cluster.largest(len(seconds) > 3 and sum(seconds[1:]) > span):
            break
    return float(np.mean(seconds[1:]))
