"""A whole run: each phase in turn, from wherever its folder says that it stopped."""

import dataclasses
import shlex
import statistics
from collections.abc import Callable

import jax
import numpy as np

from vmcspring.errors import DivergenceError, Interrupted
from vmcspring.parallel import Layout, cluster
from vmcspring.phases.ci_pretraining import CIPretraining, needs_ci_start
from vmcspring.phases.compilation import compile_ahead, is_compiling
from vmcspring.phases.duration import expected_seconds
from vmcspring.phases.footprint import Footprint
from vmcspring.phases.inference import InferencePhase
from vmcspring.phases.loop import Phase, burn_in, iterate
from vmcspring.phases.optimization import OptimizationPhase
from vmcspring.phases.origin import first_state
from vmcspring.phases.pretraining import PretrainingPhase
from vmcspring.phases.recording import Recorder
from vmcspring.phases.reporter import Reporter
from vmcspring.phases.request import Request
from vmcspring.phases.reuse import with_shelved_steps
from vmcspring.phases.shared_steps import SharedSteps
from vmcspring.phases.state import State, from_checkpoint, in_shape_of
from vmcspring.sampling import Chain, resize_walkers
from vmcspring.storage import Checkpoint, RunFolder

KINDS: dict[str, type[Phase]] = {
    "pretrain": PretrainingPhase,
    "preliminary": OptimizationPhase,
    "train": OptimizationPhase,
    "inference": InferencePhase,
}
# Each use of the seed has a stream of random numbers. A new one takes a new number.
STREAMS = {"pretrain": 0, "preliminary": 1, "train": 2, "inference": 3, "walkers": 4, "params": 5}
TIMED_ITERATIONS = 6  # before the duration is announced


@dataclasses.dataclass
class PhaseSequence:
    job: Request
    footprint: Footprint
    layout: Layout
    reporter: Reporter
    stop_requested: Callable[[], str | None]

    def __post_init__(self) -> None:
        self.settings = self.job.settings
        self.folder = RunFolder(self.settings.workdir)
        self.shared = self.engine = SharedSteps(self.settings, self.layout, self.footprint.params)
        self.kinds: dict[str, type[Phase]] = KINDS
        if needs_ci_start(self.settings):
            self.kinds = KINDS | {"pretrain": CIPretraining}
        self._timings: dict[str, list[float]] = {}

    def run(self) -> State:
        """Run what is left, and return the last phase's final state."""
        names = list(self.settings.schedules())
        saved = self._newest_checkpoint(names)
        position = names.index(saved.phase) if saved else 0
        cluster.require_same(position, "the phase to resume")
        cluster.require_same(saved.iteration if saved else -1, "the checkpoint to resume from")

        state = None
        phases = [
            with_shelved_steps(self.kinds[name](name, self.shared)) for name in names[position:]
        ]
        if saved is None and self.job.origin is None:
            compile_ahead([self.shared.initial_params], [])
        while phases:
            phase, name = phases[0], phases.pop(0).name
            if not (saved and saved.phase == name and saved.iteration == phase.longest):
                compile_ahead(phase.steps, [step for later in phases for step in later.steps])
            if saved and saved.phase == name:
                state = self._resume(phase, saved)
            else:
                state = self._start(phase, state)
            if not (phase.is_over(state.iteration, state.carry) or state.health.failure):
                state = self._iterate(phase, state)
            if state.health.failure:
                cluster.largest(0)  # no process may leave before the first has saved
                raise DivergenceError(self._diagnosis(name, state))
        assert state is not None
        return state

    def _newest_checkpoint(self, names: list[str]) -> Checkpoint | None:
        """The newest checkpoint that is whole and, in inference, still has its samples."""
        for name in reversed(names):
            for checkpoint in self.folder.checkpoints(name, self.reporter.warn):
                rows = self.folder.count_metrics(name)
                if name == "inference":
                    samples = self.folder.samples(self.settings)
                    if checkpoint.iteration != samples.sealed_rows():
                        rows = min(rows, samples.journal_rows())
                if rows < checkpoint.iteration:
                    self.reporter.warn(f"Rows that {checkpoint.path} vouches for are missing.")
                if rows >= checkpoint.iteration or name != "inference":
                    return checkpoint
        return None

    def _resume(self, phase: Phase, checkpoint: Checkpoint) -> State:
        self.reporter.note(f"Resuming {phase.name} after iteration {checkpoint.iteration:,}.")
        state = from_checkpoint(checkpoint, self.layout)
        params = in_shape_of(self.footprint.params, jax.tree.leaves(state.params), "the model")
        return phase.resume(state._replace(params=params), self.reporter.warn)

    def _key(self, stream: str) -> np.ndarray:
        """Each phase draws from a stream of its own, whatever ran before it."""
        return np.random.SeedSequence([self.settings.seed, STREAMS[stream]]).generate_state(2)

    def _start(self, phase: Phase, previous: State | None) -> State:
        """Take over parameters and walkers, burn in, and save checkpoint 0."""
        schedule, dtype = phase.schedule, self.settings.dtype
        if previous is None:
            params, walkers, width = first_state(
                self.shared, self.job.origin, schedule.walkers, self._key, self.reporter.note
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
                raise Interrupted(self._how_to_go_on(signal, f"the burn-in of {phase.name}"))
        self.reporter.end()
        with Recorder(self.folder, self.settings, phase.name, 0) as recorder:
            recorder.save(state)
        return state

    def _iterate(self, phase: Phase, start: State) -> State:
        state = start
        self.reporter.begin(phase.name, start.iteration, phase.schedule.iterations)
        with Recorder(self.folder, self.settings, phase.name, start.iteration) as recorder:
            rollbacks = start.health.rollbacks
            for state, metrics in iterate(phase, start):
                signal = self.stop_requested()
                is_over = phase.is_over(state.iteration, state.carry)
                ends = bool(signal or state.health.failure or is_over)
                recorder.record(state, metrics, save=ends)
                self.reporter.progress(state.iteration, metrics)
                if state.iteration == phase.schedule.iterations and not is_over:
                    self.reporter.end()
                    self.reporter.note(
                        f"Going on to the target error, for at most {phase.longest:,} iterations."
                    )
                    self.reporter.begin(phase.name, state.iteration, phase.longest)
                if "energy" in metrics:
                    self._announce_duration(phase.name, state.iteration, metrics["seconds"])
                if state.health.rollbacks > rollbacks:
                    rollbacks = state.health.rollbacks
                    self.reporter.warn(
                        f"{phase.name} diverged by iteration {state.iteration:,} and was rolled "
                        "back to its last sound parameters."
                    )
                if signal:
                    where = f"{phase.name} after iteration {state.iteration:,}, which is saved"
                    raise Interrupted(self._how_to_go_on(signal, where))
        self.reporter.end()
        return state

    def _announce_duration(self, phase: str, iteration: int, seconds: float) -> None:
        """Say it early, and again in training, which is most of a run and has its own pace."""
        if phase != "train" and self._timings.keys() - {phase}:
            return
        if is_compiling():  # later phases' steps take the cores, and would inflate the estimate
            return
        timings = self._timings.setdefault(phase, [])
        if len(timings) < TIMED_ITERATIONS:
            timings.append(seconds)
            if len(timings) == TIMED_ITERATIONS:
                typical = statistics.median(timings)
                self.reporter.expect(self._seconds_left(phase, iteration, typical))

    def _seconds_left(self, phase: str, iteration: int, seconds: float) -> float:
        return expected_seconds(self.settings, self.footprint, phase, iteration, seconds)

    def _how_to_go_on(self, signal: str, where: str) -> str:
        return f"{signal} stopped the run in {where}. Run the same command again to resume."

    def _diagnosis(self, phase: str, state: State) -> str:
        return (
            f"{phase} diverged by iteration {state.iteration:,}, after {state.health.rollbacks} "
            f"rollbacks: {state.health.failure}. Lower {phase}.learning_rate, {phase}.mu or "
            f"{phase}.norm_constraint, or raise {phase}.damping. The newest checkpoint has the "
            "last sound parameters. To go on from them, choose a new workdir and add "
            f"--config.restore={shlex.quote(str(self.folder.path))}"
        )
