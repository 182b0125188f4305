"""The loop that runs every phase. It yields each state, and its caller does all the writing."""

import time
from collections.abc import Iterator

import jax

from vmcspring.array_types import Metrics
from vmcspring.parallel.layout import on_host
from vmcspring.phases.base import Phase
from vmcspring.phases.state import State


def burn_in(phase: Phase, state: State) -> Iterator[tuple[State, int]]:
    """Yield the state and the moves made so far, in whole rounds of `mcmc_steps` moves."""
    steps, total = phase.schedule.mcmc_steps, phase.schedule.burn_in
    for done in range(0, total, steps):
        previous, state = state, state._replace(chain=phase.sample(state)[0])
        jax.block_until_ready(previous.chain)
        yield state, min(done + steps, total)


def iterate(phase: Phase, state: State) -> Iterator[tuple[State, Metrics]]:
    """Yield the state and the metrics after each remaining iteration.

    The next iteration is queued before the host reads this one, so the devices never idle.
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
        if state.params is not after.params or state.health.holds_spin != after.health.holds_spin:
            queued = None  # the queued iteration began from a state that the review replaced
        yield state, metrics
