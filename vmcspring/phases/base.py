"""What a phase is: its steps, carry, journals, memory, cost and share of the result."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax

from vmcspring.aliases import Metrics, Params
from vmcspring.compilation.footprint import Footprint
from vmcspring.compilation.shared_steps import SharedSteps, StepAtNuclei
from vmcspring.compilation.steps import Step
from vmcspring.config import Settings
from vmcspring.config.components import PHASE_KINDS, build_model, build_move, build_phase_options
from vmcspring.config.ecp import quadrature_passes
from vmcspring.config.schema import Schedule
from vmcspring.models import MODELS
from vmcspring.parallel import Layout
from vmcspring.phases.state import State, in_shape_of
from vmcspring.sampling import MOVES, Chain
from vmcspring.storage import Result, RunFolder
from vmcspring.storage.samples import Samples

register_phase = PHASE_KINDS.register
UPDATES_PER_PASS = 3  # about so many of a model's own one-electron updates cost a forward pass


def move_passes(settings: Settings) -> int:
    """What one move costs, in forward passes."""
    abilities, n = MOVES.abilities(build_move(settings)), settings.molecule.n_electrons
    if abilities.moves_one_electron:
        return -(-n // UPDATES_PER_PASS) if MODELS.abilities(build_model(settings)).moved else n
    return 3 if abilities.needs_gradient else 1


class Phase:
    """A subclass gives `advance`, and whatever else differs. Its folder is named `name`."""

    per_walker: tuple[str, ...] = ()  # the metrics that are arrays [walkers], and are kept whole
    shares_steps = False  # whether its compiled steps serve other geometries, seeds and lengths

    @dataclasses.dataclass(frozen=True)
    class Options:
        """The fields that `extra.options` sets, as `self.options`."""

    def __init__(self, name: str, engine: SharedSteps) -> None:
        self.name = name
        self.shared = self.engine = engine
        self.schedule: Schedule = engine.settings.schedule(name)
        self.options = build_phase_options(engine.settings, type(self))
        self.walkers = engine.walkers(self.schedule)
        self.sampler = engine.sampler(self.schedule)
        self.first_carry = Step(
            engine.layout, self.initial_carry, lambda: (engine.params, self.walkers), runs_once=True
        )
        self.steps: list[Step] = []  # all that it calls, the slowest to compile first
        self._tune = {flag: engine.layout.replicate(flag) for flag in (True, False)}

    def step_with_carry(self, function: Callable[..., Any], *others: Any) -> Step:
        """Compile `function(params, carry, walkers, *others)`, given the others' shapes."""
        return self.step_at_nuclei(lambda *values: function(*values[:-1]), *others)

    def step_at_nuclei(
        self, function: Callable[..., Any], *others: Any, is_long: bool = False
    ) -> Step:
        """Compile `function(params, carry, walkers, *others, ansatz)`. Callers omit `ansatz`."""
        params, walkers = self.shared.params, self.walkers
        return StepAtNuclei(
            self.shared,
            function,
            lambda: (params, self.first_carry.outputs, walkers, *others),
            is_long=is_long,
        )

    @property
    def longest(self) -> int:
        """The most iterations that it may take."""
        return self.schedule.longest

    def is_over(self, iteration: int, carry: Any) -> bool:
        return iteration >= self.longest

    def foreseen(self, iteration: int, carry: Any) -> int:
        """Past the schedule's `iterations`: the length that the user should now expect."""
        return self.longest

    def initial_carry(self, params: Params, walkers: jax.Array) -> Any:
        """What it keeps between iterations beside parameters and walkers. Traced by JAX."""
        return None

    def begin(self, params: Params, chain: Chain) -> State:
        return State(params, chain, self.first_carry(params, chain.walkers))

    def resume(self, saved: State, warn: Callable[[str], None]) -> State:
        """The state to go on from, given one whose carry is still a list of leaves."""
        template = self.first_carry.outputs
        return saved._replace(carry=in_shape_of(template, saved.carry, "the optimizer"))

    def sample(self, state: State, tune: bool = True) -> tuple[Chain, jax.Array]:
        return self.sampler(state.params, state.chain, self._tune[tune])

    def advance(self, state: State) -> tuple[State, Metrics]:
        """Queue one iteration on the devices, without waiting for it."""
        raise NotImplementedError

    def review(self, before: State, after: State, metrics: Metrics) -> State:
        """Look at a finished iteration on the host, and return the state to go on from."""
        return after

    def foresee(self, result: Result) -> Result:
        """`result` with the `warnings` and the `hartree_fock` that are known before it runs."""
        return result

    def conclude(self, result: Result, folder: RunFolder, final: Callable[[], State]) -> Result:
        """`result` with this phase's share, from its files and its `final()` state."""
        return result

    @classmethod
    def journals(cls, settings: Settings, folder: RunFolder, name: str) -> dict[str, Samples]:
        """Where each metric in `per_walker` is kept."""
        return {metric: folder.samples(settings, name, metric) for metric in cls.per_walker}

    @classmethod
    def work_floats(
        cls, settings: Settings, footprint: Footprint, layout: Layout, name: str
    ) -> float:
        """The most that one device holds beside the state, unless the Laplacian takes more."""
        return 0

    @classmethod
    def passes(cls, settings: Settings, footprint: Footprint, name: str) -> float:
        """One walker's cost in an iteration, in forward passes: its moves and a local energy."""
        moves = move_passes(settings) * (settings.schedule(name).mcmc_steps + 1)
        energy = 3 * settings.molecule.n_electrons + 2 + quadrature_passes(settings)
        return moves + settings.sampler.jumps + energy
