"""Finding the states one after another, each kept orthogonal to those before it.

The first state is an ordinary run in the run folder. Each later state is a run of its own, in the
subfolder `states/`. The search goes on past `states.count` while a lower state may be missing.
"""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Sequence

import numpy as np

from vmcspring.config import Settings
from vmcspring.config.components import build_ci_start
from vmcspring.config.lengths import awaits_fit
from vmcspring.config.schema import PHASES
from vmcspring.config.states import LONGER_TRAINING
from vmcspring.errors import DivergenceError, InputError
from vmcspring.parallel import cluster
from vmcspring.parallel.layout import Layout
from vmcspring.phases.compilation.footprint import Footprint
from vmcspring.phases.compilation.reuse import compiled_cache_in_use
from vmcspring.phases.compilation.shared_steps import SharedSteps
from vmcspring.phases.verdict.states import DEGENERATE_GAP, states_out_of_order
from vmcspring.storage import Result, RunFolder, find_checkpoint
from vmcspring.workflow.budget import BudgetedSequence
from vmcspring.workflow.reporter import Reporter
from vmcspring.workflow.request import Request
from vmcspring.workflow.resuming import check_folder, stored_settings_in, take_over_folder
from vmcspring.workflow.sequence import PhaseSequence
from vmcspring.workflow.signals import interruptible
from vmcspring.workflow.states.excited import excited_settings
from vmcspring.workflow.states.found import FoundState, Probe
from vmcspring.workflow.states.spectrum import spectrum, total_incidents
from vmcspring.workflow.states.transitions import compare

FEWEST_SPARE = 2  # states that may be trained beyond the count; else as many again


def _state_settings(request: Request, index: int) -> Settings:
    """The settings of state `index`, restored from the same state of an earlier run if any."""
    settings = request.settings
    if index == 0:
        return settings
    workdir, source = str(RunFolder(settings.workdir).of_state(index).path), None
    if begun := stored_settings_in(workdir):
        source = begun.restore or begun.warm_start
    elif (origin := request.origin) and _kind(origin.settings) == _kind(settings):
        earlier = RunFolder(origin.run_path).of_state(index)
        source = str(earlier.path) if earlier.holds_wavefunction() else None
    return excited_settings(settings, index, workdir, source, begun)


def _kind(settings: Settings) -> tuple[int | None, str | None]:
    return settings.states.spin, settings.states.symmetry


def check_states(request: Request) -> None:
    """Refuse, before anything is trained, a state that could not be started."""
    settings = request.settings
    count = settings.states.count
    last = _state_settings(request, count - 1)
    if settings.restore and not (last.restore or settings.train.iterations):
        raise InputError(
            f"states.count={count}, but {settings.restore} is of a run with fewer states, and "
            "with train.iterations=0 no other can be found."
        )
    if (last.pretrain.iterations and last.pretrain.target == "ci") or settings.states.symmetry:
        with interruptible("the CI calculation"):
            known = len(build_ci_start(last).states.energies)
        if known < count:
            raise InputError(
                f"states.count={count} is too many: the CI calculation that starts the states has "
                f"only {known} of this kind." + " Lower states.count." * bool(known)
            )


@dataclasses.dataclass
class StateSearch:
    request: Request
    footprint: Footprint
    layout: Layout
    reporter: Reporter
    stop_requested: Callable[[], str | None]

    def __post_init__(self) -> None:
        self.settings = self.request.settings
        self._newest_steps: SharedSteps | None = None

    def run(self) -> Result:
        """Run what is left of each state, and compare them."""
        if not self.settings.states.are_chosen:
            sequence = self._sequence(0, ())
            sequence.run()
            return sequence.result()
        found: list[FoundState] = []
        results, count = [], self.settings.states.count
        probe = functools.cache(self._probe)  # lazy, to reuse an excited state's compiled steps
        with compiled_cache_in_use():
            for index in itertools.count():
                is_missing = index < count or self._may_lack_one(found)
                if not is_missing or index == count + max(count, FEWEST_SPARE):
                    break
                result, state = self._found(index, tuple(found), probe)
                results.append(result)
                found.append(state)
        if not self.settings.inference.iterations:
            return dataclasses.replace(results[0], incidents=total_incidents(results))
        # Transitions are sampled as long as the energies were, which a target error may have
        # extended. The spin of a single state needs only the scheduled iterations.
        rounds = min(state.iterations for state in found)
        rounds = rounds if len(found) > 1 else min(rounds, self.settings.inference.iterations)
        found.sort(key=lambda state: state.energy)
        means = compare(found, probe(), rounds, self.reporter, RunFolder(self.settings.workdir))
        if not cluster.is_first():
            return results[0]
        whole = spectrum(self.settings, [results[state.index] for state in found], means)
        return whole.with_warnings([states_out_of_order(len(found))] * is_missing)

    def _found(
        self, index: int, lower: Sequence[FoundState], probe: Callable[[], Probe]
    ) -> tuple[Result, FoundState]:
        """Run what is left of state `index`."""
        sequence = self._sequence(index, lower)
        self._newest_steps = sequence.shared
        try:
            sequence.run()
            result = sequence.result()
        except DivergenceError as error:
            raise self._error_for_state(index, error) from None
        if not index:  # `minutes` may have changed its lengths, which the later states follow
            self.settings = sequence.settings
            self.request = dataclasses.replace(self.request, settings=self.settings)
        elif cluster.is_first() and result.energy is not None:
            sequence.folder.write_result(result)
        energy = None
        if self.settings.inference.iterations:
            energy = float(cluster.from_first(np.array([result.energy or 0.0]))[0])
        built_in = [phase for phase in sequence.phases if phase.name in PHASES]
        return result, FoundState(index, sequence.final_state(built_in[-1]), probe, energy)

    def _may_lack_one(self, found: Sequence[FoundState]) -> bool:
        """Whether a state that is not yet `found` may be among the lowest `states.count`.

        It may if the run that this one starts from needed it, or if CI has it low enough.
        """
        count, origin = self.settings.states.count, self.request.origin
        following = _state_settings(self.request, len(found))
        has_source = following.restore or following.warm_start
        if has_source and origin and origin.settings.states.count == count:
            return True
        schedules = following.pretrain, following.train, following.inference
        if not all(schedule.iterations for schedule in schedules) or self.settings.system.terms:
            return False
        with interruptible("the CI calculation"):
            start = build_ci_start(following)
            if len(start.states.energies) <= len(found):
                return False
        samples = [state.sampled for state in found]
        highest = sorted(state.energy for state in found)[count - 1]
        return bool(cluster.largest(int(start.next_state(samples)[1] < highest - DEGENERATE_GAP)))

    def _probe(self) -> Probe:
        assert self._newest_steps is not None
        return Probe(self._newest_steps, self.stop_requested)

    def _sequence(self, index: int, lower: Sequence[FoundState]) -> PhaseSequence:
        request, count = self.request, self.settings.states.count
        if count > 1:
            place = f"{index + 1} of {count}" if index < count else "in case it lies lower"
            self.reporter.note(f"State {index} ({place})")
        if index:
            settings = _state_settings(request, index)
            folder = RunFolder(settings.workdir)
            check_folder(settings, folder)
            cluster.largest(0)  # all have read the folder before the first changes it
            if cluster.is_first():
                take_over_folder(settings, folder, self.reporter.note)
            cluster.largest(0)
            source = settings.restore or settings.warm_start
            is_there = source and RunFolder(source).holds_wavefunction()
            origin = find_checkpoint(source, self.reporter.warn) if source and is_there else None
            request = Request(settings, origin)
        remaining = 1 + max(count - 1 - index, 0) * (1 if index else LONGER_TRAINING)
        tools = self.footprint, self.layout, self.reporter, self.stop_requested
        kind = BudgetedSequence if awaits_fit(request.settings) else PhaseSequence
        return kind(request, *tools, lower, remaining)

    def _error_for_state(self, index: int, error: DivergenceError) -> DivergenceError:
        """Name the state that diverged, and advise restoring the whole run, not its subfolder."""
        if not index:
            return error
        own = str(RunFolder(self.settings.workdir).of_state(index).path)
        return DivergenceError(f"State {index}: " + str(error).replace(own, self.settings.workdir))
