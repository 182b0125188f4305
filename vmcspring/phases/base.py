"""The base class of a run's phases: pretraining, optimization, inference, DMC or a user's own."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from vmcspring.array_types import Metrics, Params
from vmcspring.config import Settings
from vmcspring.config.components import PHASE_KINDS, build_phase_options
from vmcspring.config.schema import Schedule
from vmcspring.parallel.layout import Layout
from vmcspring.phases.compilation import passes
from vmcspring.phases.compilation.footprint import Footprint
from vmcspring.phases.compilation.shared_steps import SharedSteps, StepAtNuclei
from vmcspring.phases.compilation.steps import Step
from vmcspring.phases.state import State, in_shape_of
from vmcspring.physics.sampling import Chain
from vmcspring.storage import Result, RunFolder
from vmcspring.storage.samples import Samples

register_phase = PHASE_KINDS.register


class Phase:
    """One stage of a run, which repeats an iteration on a `State`. Its folder is named `name`.

    A subclass implements `advance` and overrides what else differs. The "carry" is the phase's own
    part of the state, such as an optimizer's memory or running means.
    """

    per_walker: tuple[str, ...] = ()  # metrics of shape [walkers], saved in files of their own
    shares_steps = False  # whether its compiled steps can be reused at other geometries and seeds
    compiling = 2  # about how many programs of a sampler's length it compiles

    @dataclasses.dataclass(frozen=True)
    class Options:
        """The phase's own settings. The config's `extra.options` fills them, as `self.options`."""

    def __init__(self, name: str, shared: SharedSteps) -> None:
        self.name = name
        self.shared = shared
        self.schedule: Schedule = shared.settings.schedule(name)
        self.options = build_phase_options(shared.settings, type(self))
        self.walkers = shared.walkers(self.schedule)
        self.sampler = shared.sampler(self.schedule)
        self.first_carry = Step(
            shared.layout, self.initial_carry, lambda: (shared.params, self.walkers), runs_once=True
        )
        self.steps: list[Step] = []  # all its compiled steps, the slowest to compile first
        self._tune = {flag: shared.layout.replicate(flag) for flag in (True, False)}

    def step_with_carry(self, function: Callable[..., Any], *others: Any) -> Step:
        """Compile `function(params, carry, walkers, *others)`. Pass `others` as shapes."""
        return self.step_at_nuclei(lambda *values: function(*values[:-1]), *others)

    def step_at_nuclei(self, function: Callable[..., Any], *others: Any, **kind: bool) -> Step:
        """Compile `function(params, carry, walkers, *others, ansatz)`. Pass `others` as shapes.

        The returned step is called without `ansatz`, which it supplies at the current nuclear
        positions. `is_long=True` marks a step that takes long to compile.
        """
        params, walkers = self.shared.params, self.walkers
        return StepAtNuclei(
            self.shared,
            function,
            lambda: (params, self.first_carry.outputs, walkers, *others),
            **kind,
        )

    @property
    def longest(self) -> int:
        """The largest number of iterations that the phase may run."""
        return self.schedule.longest

    def is_over(self, iteration: int, carry: Any) -> bool:
        return iteration >= self.longest

    def expected_iterations(self, iteration: int, carry: Any) -> int:
        """The total iterations to expect, once the phase has run past its scheduled number."""
        return self.longest

    def initial_carry(self, params: Params, walkers: jax.Array) -> Any:
        """The carry before the first iteration, as any pytree of arrays. Traced by JAX."""
        return None

    def begin(self, params: Params, chain: Chain) -> State:
        return State(params, chain, self.first_carry(params, chain.walkers))

    def resume(self, saved: State, warn: Callable[[str], None]) -> State:
        """Rebuild the state from a checkpoint's, whose carry is still a flat list of arrays."""
        template = self.first_carry.outputs
        return saved._replace(carry=in_shape_of(template, saved.carry, "the optimizer"))

    def sample(self, state: State, tune: bool = True) -> tuple[Chain, jax.Array]:
        """Make `mcmc_steps` moves, and return the chain and the acceptance ratio.

        With `tune`, the step width is adapted too.
        """
        return self.sampler(state.params, state.chain, self._tune[tune])

    def advance(self, state: State) -> tuple[State, Metrics]:
        """Queue one iteration on the devices, without waiting for it."""
        raise NotImplementedError

    def review(self, before: State, after: State, metrics: Metrics) -> State:
        """Inspect a finished iteration on the host, and return the state to continue from."""
        return after

    def with_early_findings(self, result: Result) -> Result:
        """Add to `result` the `warnings` and `hartree_fock` known before the phase runs."""
        return result

    def conclude(self, result: Result, folder: RunFolder, final: Callable[[], State]) -> Result:
        """Add this phase's findings to `result`, from its files and its last state, `final()`."""
        return result

    @classmethod
    def journals(cls, settings: Settings, folder: RunFolder, name: str) -> dict[str, Samples]:
        """The append-only file of each metric in `per_walker`, by the metric's name."""
        return {metric: folder.samples(settings, name, metric) for metric in cls.per_walker}

    @classmethod
    def work(cls, settings: Settings, footprint: Footprint, name: str) -> np.ndarray:
        """The `Work` of an iteration for each walker, from which its time is estimated."""
        moves = passes.sampling(settings, settings.schedule(name).mcmc_steps)
        return np.multiply(footprint.forward, moves + passes.local_energy(settings))

    @classmethod
    def work_floats(
        cls, settings: Settings, footprint: Footprint, layout: Layout, name: str
    ) -> float:
        """The most that one device holds beside the state, unless the Laplacian takes more."""
        return 0
