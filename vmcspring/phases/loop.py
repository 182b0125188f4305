"""The one loop that every phase runs in. It yields, and leaves all writing to its caller."""

import time
from collections.abc import Callable, Iterator
from typing import Any

import jax

from vmcspring.aliases import Metrics, Params
from vmcspring.config.schema import Schedule
from vmcspring.parallel.layout import on_host
from vmcspring.phases.compilation import Step
from vmcspring.phases.shared_steps import SharedSteps, StepAtNuclei
from vmcspring.phases.state import State, in_shape_of
from vmcspring.sampling import Chain


class Phase:
    """What the loop needs of a phase. Subclasses give `initial_carry` and `advance`."""

    def __init__(self, name: str, engine: SharedSteps) -> None:
        self.name = name
        self.shared = self.engine = engine
        self.schedule: Schedule = getattr(engine.settings, name)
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
        return self.schedule.iterations

    def is_over(self, iteration: int, carry: Any) -> bool:
        return iteration >= self.longest

    def initial_carry(self, params: Params, walkers: jax.Array) -> Any:
        """Traced by JAX."""
        raise NotImplementedError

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


def burn_in(phase: Phase, state: State) -> Iterator[tuple[State, int]]:
    """Yield the state and the moves made so far, in whole rounds of `mcmc_steps` moves."""
    steps, total = phase.schedule.mcmc_steps, phase.schedule.burn_in
    for done in range(0, total, steps):
        previous, state = state, state._replace(chain=phase.sample(state)[0])
        jax.block_until_ready(previous.chain)
        yield state, min(done + steps, total)


def iterate(phase: Phase, state: State) -> Iterator[tuple[State, Metrics]]:
    """Yield the state and the metrics after each remaining iteration.

    The next iteration is queued before this one is looked at, so the devices never wait for us.
    """
    clock = time.perf_counter()
    queued = None
    while not (phase.is_over(state.iteration, state.carry) or state.health.failure):
        after, metrics = queued or phase.advance(state)
        after = after._replace(health=state.health, anchor=state.anchor)
        queued = None if phase.is_over(after.iteration, after.carry) else phase.advance(after)

        metrics = on_host(metrics)
        started, clock = clock, time.perf_counter()
        metrics |= {"iteration": after.iteration, "seconds": round(clock - started, 6)}
        state = phase.review(state, after, metrics)
        if state.params is not after.params:
            queued = None  # rolled back, so the queued iteration began from the wrong state
        yield state, metrics
