"""Running the phases of one state in order, resuming from the run folder's newest checkpoint."""

import dataclasses
import functools
import shlex
import zlib
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from vmcspring.array_types import Metrics
from vmcspring.config.schema import PHASES
from vmcspring.errors import DivergenceError, InputError
from vmcspring.models.base import params_by_name
from vmcspring.parallel import cluster
from vmcspring.parallel.layout import Layout
from vmcspring.phases import PHASE_KINDS, Phase
from vmcspring.phases.compilation.footprint import Footprint
from vmcspring.phases.compilation.reuse import cache_compiled
from vmcspring.phases.compilation.shared_steps import SharedSteps
from vmcspring.phases.compilation.steps import compile_ahead
from vmcspring.phases.loop import burn_in, iterate
from vmcspring.phases.state import State, from_checkpoint
from vmcspring.physics.sampling import Chain, resize_walkers
from vmcspring.storage import Checkpoint, Result, RunFolder, find_checkpoint
from vmcspring.storage.arrays import store_large
from vmcspring.storage.results import VERSION, optimizer_of
from vmcspring.workflow.recording import Recorder
from vmcspring.workflow.reporter import Reporter
from vmcspring.workflow.request import Request
from vmcspring.workflow.resources.costs import costs_at
from vmcspring.workflow.resources.duration import Stopwatch
from vmcspring.workflow.resources.rates import USUAL_RATES
from vmcspring.workflow.run_warnings import early_findings
from vmcspring.workflow.signals import interruptible, interruption
from vmcspring.workflow.start import first_state

# Each use of the seed gets an independent stream of random numbers, labelled by these integers.
# A user's own phase is labelled by the checksum of its name.
STREAMS = {name: number for number, name in enumerate([*PHASES, "walkers", "params"])}


def _announced_length(phase: Phase, state: State) -> int:
    if state.iteration < phase.schedule.iterations:
        return phase.schedule.iterations
    return phase.expected_iterations(state.iteration, state.carry)


@dataclasses.dataclass
class PhaseSequence:
    """Compiles, runs and records the phases of one state, and assembles their `Result`."""

    request: Request
    footprint: Footprint
    layout: Layout
    reporter: Reporter
    stop_requested: Callable[[], str | None]  # the name of a signal that has arrived, if any
    lower_states: Sequence[Any] = ()  # the states that this one is kept orthogonal to
    work_to_come: float = 1  # the work of this and all later states, in units of this state's

    def __post_init__(self) -> None:
        self.settings = self.request.settings
        self.folder = RunFolder(self.settings.workdir)
        self.shared = SharedSteps(self.settings, self.layout, self.footprint.params)
        self.shared.lower_states, self.shared.own_start = self.lower_states, self.request.own_start
        names = self.settings.schedules()
        self.phases: list[Phase] = [PHASE_KINDS.get(name)(name, self.shared) for name in names]
        self._final_states: dict[str, State] = {}
        self._costs = costs_at(USUAL_RATES, self.settings, self.footprint, self.layout)
        self._stopwatch = Stopwatch(self.settings, self._costs)

    def run(self) -> State:
        """Run what is left, and return the last phase's final state."""
        for warning in self._early_findings.warnings:
            if warning["code"] != "doubtful_input":  # already shown with the config's warnings
                self.reporter.warn(warning["message"])
        position, saved = self._newest_checkpoint()
        cluster.require_same(position, "the phase to resume")
        cluster.require_same(saved.iteration if saved else -1, "the checkpoint to resume from")
        left = self.phases[position:]
        cache_compiled([self.shared.initial_params], self.shared, ("initial parameters",))
        for phase in left:
            if phase.shares_steps:
                cache_compiled(phase.steps, self.shared, (type(phase), phase.name))

        state = None
        for number, phase in enumerate(left, 1):
            state, saved = self._enter(phase, left[number:], saved, state), None
            if not (phase.is_over(state.iteration, state.carry) or state.health.failure):
                state = self._iterate(phase, state)
            if state.health.failure:
                cluster.largest(0)  # no process may leave before the first has saved
                raise DivergenceError(self._diagnosis(phase.name, state))
            self._final_states[phase.name] = state
        assert state is not None
        return state

    def final_state(self, phase: Phase) -> State:
        """The last state of a finished phase, read from its checkpoint if it ended earlier."""
        if phase.name not in self._final_states:
            saved = find_checkpoint(self.folder.path / phase.name, self.reporter.warn)
            state = self._restored(phase, saved)
            if not phase.is_over(state.iteration, state.carry):
                raise InputError(f"The last checkpoint of {self.folder.path / phase.name} is lost.")
            self._final_states[phase.name] = state
        return self._final_states[phase.name]

    @functools.cached_property
    def _early_findings(self) -> Result:
        return early_findings(self.request, self.phases, self.folder, self.reporter)

    def result(self) -> Result:
        """Collect the findings of all phases, after `run`. Only the first process gets them."""
        result = self._early_findings
        if not cluster.is_first():
            return result
        for phase in self.phases:
            for samples in phase.journals(self.settings, self.folder, phase.name).values():
                samples.seal()
            result = phase.conclude(result, self.folder, functools.partial(self.final_state, phase))
        inherited = optimizer_of(self.request.origin.settings) if self.request.origin else None
        return dataclasses.replace(
            result,
            observables=store_large(self.folder.path, result.observables),
            system=self.settings.molecule.name,
            optimizer=optimizer_of(self.settings) or inherited,
            version=VERSION,
        )

    def _newest_checkpoint(self) -> tuple[int, Checkpoint | None]:
        """The position of the phase to resume, and its newest usable checkpoint.

        A checkpoint is usable if it is intact, and the saved samples reach its iteration.
        """
        for position, phase in reversed(list(enumerate(self.phases))):
            journals = phase.journals(self.settings, self.folder, phase.name).values()
            for checkpoint in self.folder.checkpoints(phase.name, self.reporter.warn):
                has_rows = self.folder.count_metrics(phase.name) >= checkpoint.iteration
                has_rows &= all(samples.reaches(checkpoint.iteration) for samples in journals)
                if not has_rows:
                    self.reporter.warn(f"Rows that {checkpoint.path} vouches for are missing.")
                if has_rows or not journals:  # a gap in the metrics alone changes no result
                    return position, checkpoint
        return 0, None

    def _restored(self, phase: Phase, checkpoint: Checkpoint) -> State:
        state = from_checkpoint(checkpoint, self.layout)
        params = params_by_name(self.footprint.params, state.params)
        return phase.resume(state._replace(params=params), self.reporter.warn)

    def _key(self, stream: str) -> np.ndarray:
        """The random key of a stream. It depends on the seed and state, not on earlier draws."""
        entropy = [self.settings.seed, STREAMS.get(stream, zlib.crc32(stream.encode()))]
        entropy += [len(self.lower_states)] if self.lower_states else []
        return np.random.SeedSequence(entropy).generate_state(2)

    def _enter(
        self, phase: Phase, later: list[Phase], saved: Checkpoint | None, previous: State | None
    ) -> State:
        """Compile the phase's steps, and return the state that it starts from.

        That is the checkpoint `saved`, or else `previous` after a burn-in, which is then saved as
        checkpoint 0. The steps of the `later` phases compile in the background.
        """
        has_work = not (saved and saved.iteration == phase.longest)
        is_fresh = not (saved or previous or self.request.origin)
        with interruptible(f"the start of {phase.name}"):
            if has_work:
                self.reporter.note(f"Compiling {phase.name}.")
                needed = [*[self.shared.initial_params] * is_fresh, *phase.steps]
                compile_ahead(needed, [step for each in later for step in each.steps])
            if saved:
                self.reporter.note(f"Resuming {phase.name} after iteration {saved.iteration:,}.")
            state = (
                self._restored(phase, saved) if saved else self._begin_with_burn_in(phase, previous)
            )
            for step in phase.steps if has_work else ():
                step.compiled.result()
        if not saved:
            with Recorder(self.folder, self.settings, phase.name, 0) as recorder:
                recorder.save(state)
        return state

    def _begin_with_burn_in(self, phase: Phase, previous: State | None) -> State:
        """Take the previous phase's parameters and walkers, or the run's first, and burn in."""
        schedule, dtype = phase.schedule, self.settings.dtype
        if previous is None:
            params, walkers, width = first_state(
                self.shared, self.request.origin, schedule.walkers, self._key, self.reporter.note
            )
        else:
            params, (walkers, width, _) = previous.params, jax.device_get(previous.chain)
        chain = Chain(
            np.asarray(resize_walkers(walkers, schedule.walkers), dtype),  # type: ignore[arg-type]
            np.asarray(width, dtype),  # type: ignore[arg-type]
            self._key(phase.name),  # type: ignore[arg-type]
        )
        state = start = phase.begin(params, self.layout.replicate(chain))

        self.reporter.begin(f"{phase.name} burn-in", 0, schedule.burn_in)
        for state, moves in burn_in(phase, start):  # noqa: B007
            self.reporter.progress(moves, {})
            if signal := self.stop_requested():
                raise interruption(signal, f"the burn-in of {phase.name}")
        self.reporter.end()
        return state

    def _iterate(self, phase: Phase, start: State) -> State:
        state, total = start, _announced_length(phase, start)
        self.reporter.begin(phase.name, start.iteration, total)
        with Recorder(self.folder, self.settings, phase.name, start.iteration) as recorder:
            rollbacks = start.health.rollbacks
            for state, metrics in iterate(phase, start):
                signal = self.stop_requested()
                is_over = phase.is_over(state.iteration, state.carry)
                ends = bool(signal or state.health.failure or is_over)
                recorder.record(state, metrics, save=ends)
                self._report(state, metrics, recorder)
                if state.iteration == total and not is_over:
                    self.reporter.end()
                    total = phase.expected_iterations(state.iteration, state.carry)
                    bound = "at most" if total == phase.longest else "about"
                    self.reporter.note(
                        f"Going on to the target error, for {bound} {total:,} iterations."
                    )
                    self.reporter.begin(phase.name, state.iteration, total)
                if not signal and self._keep_time(phase, state, metrics, total, recorder):
                    total = _announced_length(phase, state)
                    self.reporter.resize(total)
                if state.health.rollbacks > rollbacks:
                    rollbacks = state.health.rollbacks
                    self.reporter.warn(
                        f"{phase.name} diverged by iteration {state.iteration:,} and was rolled "
                        "back to its last sound parameters."
                    )
                if signal:
                    where = f"{phase.name} after iteration {state.iteration:,}, which is saved"
                    raise interruption(signal, where)
        self.reporter.end()
        return state

    def _keep_time(
        self, phase: Phase, state: State, metrics: Metrics, total: int, recorder: Recorder
    ) -> bool:
        """Take note of an iteration's time. Return whether that has changed the phase's length."""
        if left := self._stopwatch.seconds_left(phase.name, metrics, total):
            self.reporter.expect(self.work_to_come * left)
        return False

    def _report(self, state: State, metrics: Metrics, recorder: Recorder) -> None:
        """Report an iteration. If a user's callback raises, save a checkpoint first."""
        is_one_of_several = self.settings.state or self.settings.states.count > 1
        which = {"state": self.settings.state} if is_one_of_several else {}
        try:
            self.reporter.progress(state.iteration, metrics | which)
        except Exception:
            recorder.save(state)
            raise

    def _diagnosis(self, phase: str, state: State) -> str:
        return (
            f"{phase} diverged by iteration {state.iteration:,}, after {state.health.rollbacks} "
            f"rollbacks: {state.health.failure}. Lower {phase}.learning_rate, {phase}.mu or "
            f"{phase}.norm_constraint, or raise {phase}.damping. The newest checkpoint has the "
            "last sound parameters. To go on from them, choose a new workdir and add "
            f"--config.restore={shlex.quote(str(self.folder.path))}"
        )
