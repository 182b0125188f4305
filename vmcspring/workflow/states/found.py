"""A state whose training is finished, and the samples of it that higher states need."""

import functools
import itertools
from collections.abc import Callable, Iterator

import jax
import numpy as np

from vmcspring.array_types import Params
from vmcspring.config.schema import Schedule
from vmcspring.errors import Interrupted
from vmcspring.models import Ansatz, Psi
from vmcspring.parallel.layout import on_host
from vmcspring.phases.compilation.shared_steps import SharedSteps, StepAtNuclei
from vmcspring.phases.compilation.steps import Step
from vmcspring.phases.state import State
from vmcspring.physics.mean_field.ci_start import SampledState
from vmcspring.physics.observables.spin import local_spin_squared
from vmcspring.physics.penalties import LowerState
from vmcspring.physics.sampling import Chain, resize_walkers
from vmcspring.workflow.resources.memory import POOL_SAMPLES

# Labels of independent random streams of the seed, distinct from those of the phases.
POOL_STREAM = 20
TRANSITIONS_STREAM = 21
SAMPLES_TO_FIT = 4096  # configurations from which a state is expanded in CI states
ROUNDS_FOR_ENERGY = 4  # batches of walkers


class Probe:
    """Compiled steps that sample and evaluate any of a run's states, given its parameters."""

    def __init__(self, shared: SharedSteps, stop_requested: Callable[[], str | None]) -> None:
        self.shared, self.settings = shared, shared.settings
        self._stop_requested = stop_requested
        # Both take (params, walkers), with inference's number of walkers. For each walker, `values`
        # gives (sign, log|psi|), and `spin_squared` the local estimate of S^2.
        self.values = self._step(lambda psi, x: psi(x))
        self.spin_squared = self._step(
            lambda psi, x: local_spin_squared(psi.ansatz.updates, psi.ansatz.nuclei, psi.params, x)
        )

    def _step(self, function: Callable[[Psi, jax.Array], object]) -> Step:
        shared, layout = self.shared, self.shared.layout

        def for_all(params: Params, walkers: jax.Array, ansatz: Ansatz) -> object:
            return layout.map(
                lambda p, x: function(Psi(ansatz, p), x), params, walkers, layout.chunk
            )

        shapes = shared.params, shared.walkers(self.settings.inference)
        return StepAtNuclei(shared, for_all, lambda: shapes)

    def rounds(
        self, state: "FoundState", schedule: Schedule, stream: int, part: int = 0
    ) -> Iterator[jax.Array]:
        """Burn in, and then yield the walkers after each round of moves, without end."""
        sampler, layout = self.shared.sampler(schedule), self.shared.layout
        key = np.random.SeedSequence(
            [self.settings.seed, stream, state.index, part]
        ).generate_state(2)
        walkers = resize_walkers(state.walkers, schedule.walkers)
        chain = layout.replicate(Chain(walkers, state.step_width, key))  # type: ignore[arg-type]
        tune = {flag: layout.replicate(flag) for flag in (True, False)}
        for done in itertools.count(0, schedule.mcmc_steps):
            settling = done < schedule.burn_in
            chain, _ = sampler(state.params, jax.block_until_ready(chain), tune[settling])
            if signal := self._stop_requested():
                raise Interrupted(
                    f"{signal} stopped the run while it sampled state {state.index}, whose "
                    "training is saved. Run the same command again to resume."
                )
            if not settling:
                yield chain.walkers


class FoundState:
    """A trained state. Its samples follow from the seed, so no checkpoint has to hold them."""

    def __init__(
        self, index: int, final: State, probe: Callable[[], Probe], energy: float | None = None
    ) -> None:
        self.index, self.params, self._measured = index, final.params, energy
        self.iterations = final.iteration  # of its last phase
        self.walkers, self.step_width, _ = jax.device_get(final.chain)
        self._probe = probe

    @functools.cached_property
    def pool(self) -> np.ndarray:
        """Samples of |psi|^2 as positions[samples, n, 3], one batch of walkers after another."""
        probe = self._probe()
        schedule = probe.settings.train
        count = max(POOL_SAMPLES // schedule.walkers, ROUNDS_FOR_ENERGY)
        count = min(count, max(schedule.iterations, ROUNDS_FOR_ENERGY))
        rounds = itertools.islice(probe.rounds(self, schedule, POOL_STREAM), count)
        return np.concatenate([on_host(walkers) for walkers in rounds])

    @functools.cached_property
    def energy(self) -> float:
        """Inference's, in hartree, or without that a rough one from medians."""
        if self._measured is not None:
            return self._measured
        probe = self._probe()
        measure, count = probe.shared.measurer(probe.settings.train), probe.settings.train.walkers
        found = [
            measure(self.params, self._pool_batch(k, count))[1] for k in range(ROUNDS_FOR_ENERGY)
        ]
        return float(np.mean([on_host(each["median"]) for each in found]))

    def batch(self, iteration: int, count: int) -> LowerState:
        """This state as the overlap penalty sees it in one iteration, with `count` samples."""
        energy = np.asarray(self.energy, self.pool.dtype)
        return LowerState(self.params, self._pool_batch(iteration, count), energy)  # type: ignore[arg-type]

    @functools.cached_property
    def sampled(self) -> SampledState:
        """Positions, signs and log|psi| of some samples, to start the next state orthogonal."""
        probe = self._probe()
        count = probe.settings.inference.walkers
        rounds = -(-min(SAMPLES_TO_FIT, len(self.pool)) // count)
        stride = max(len(self.pool) // (rounds * count), 1)
        positions = [self._pool_batch(stride * number, count) for number in range(rounds)]
        values = on_host([probe.values(self.params, x) for x in positions])
        signs, logs = zip(*values, strict=True)
        joined = [np.concatenate(parts) for parts in (positions, signs, logs)]
        return SampledState(joined[0], joined[1], joined[2], self.energy)

    def _pool_batch(self, number: int, count: int) -> np.ndarray:
        """The pool's batch `number` of `count` samples, wrapping round at the end."""
        return self.pool[(number * count + np.arange(count)) % len(self.pool)]
