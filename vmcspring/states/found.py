"""A state whose training is over, as the states above it need it."""

import functools
import itertools
from collections.abc import Callable, Iterator

import jax
import numpy as np

from vmcspring.aliases import Params
from vmcspring.compilation.shared_steps import SharedSteps, StepAtNuclei
from vmcspring.compilation.steps import Step
from vmcspring.config.schema import Schedule
from vmcspring.errors import Interrupted
from vmcspring.mean_field.ci_start import Sampled
from vmcspring.models import Ansatz, Psi
from vmcspring.observables.spin import spin_squared_by
from vmcspring.parallel.layout import on_host
from vmcspring.penalties import LowerState
from vmcspring.phases.state import State
from vmcspring.resources.memory import POOL_SAMPLES
from vmcspring.sampling import Chain, resize_walkers

POOL_STREAM, TRANSITIONS_STREAM = 20, 21  # beside the phases' own streams of the seed
SAMPLES_TO_FIT = 4096
ROUNDS_FOR_ENERGY = 4


class Probe:
    """Samples and evaluates any of a run's states, which differ only in their parameters."""

    def __init__(self, shared: SharedSteps, stop_requested: Callable[[], str | None]) -> None:
        self.shared, self.settings = shared, shared.settings
        self._stop_requested = stop_requested
        # Each is (params, walkers) -> arrays [walkers, ...], for as many walkers as inference has.
        self.values = self._step(lambda psi, x: psi(x))
        self.spin_squared = self._step(
            lambda psi, x: spin_squared_by(psi.ansatz.updates, psi.ansatz.nuclei, psi.params, x)
        )

    def _step(self, function: Callable[[Psi, jax.Array], object]) -> Step:
        shared, layout = self.shared, self.shared.layout

        def for_all(params: Params, walkers: jax.Array, ansatz: Ansatz) -> object:
            return layout.map(
                lambda p, x: function(Psi(ansatz, p), x), params, walkers, layout.chunk
            )

        shapes = shared.params, shared.walkers(self.settings.inference)
        return StepAtNuclei(shared, for_all, lambda: shapes)

    def rounds(self, state: "FoundState", schedule: Schedule, stream: int) -> Iterator[jax.Array]:
        """Burn in, and then yield the walkers after each round of moves, without end."""
        sampler, layout = self.shared.sampler(schedule), self.shared.layout
        key = np.random.SeedSequence([self.settings.seed, stream, state.index]).generate_state(2)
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
    """Its samples are drawn once, from the seed, so that they need no place in a checkpoint."""

    def __init__(self, index: int, final: State, probe: Callable[[], Probe]) -> None:
        self.index, self.params = index, final.params
        self.iterations = final.iteration  # of its last phase
        self.walkers, self.step_width, _ = jax.device_get(final.chain)
        self._probe = probe

    @functools.cached_property
    def pool(self) -> np.ndarray:
        """Positions [samples, n, 3], round after round."""
        probe = self._probe()
        schedule = probe.settings.train
        count = max(POOL_SAMPLES // schedule.walkers, ROUNDS_FOR_ENERGY)
        count = min(count, max(schedule.iterations, ROUNDS_FOR_ENERGY))
        rounds = itertools.islice(probe.rounds(self, schedule, POOL_STREAM), count)
        return np.concatenate([on_host(walkers) for walkers in rounds])

    @functools.cached_property
    def energy(self) -> np.ndarray:
        """A rough one, which only sets the weight of a penalty."""
        probe = self._probe()
        measure, count = probe.shared.measurer(probe.settings.train), probe.settings.train.walkers
        found = [measure(self.params, self._rows(k, count))[1] for k in range(ROUNDS_FOR_ENERGY)]
        return np.asarray(np.mean([on_host(each["median"]) for each in found]), self.pool.dtype)

    def batch(self, iteration: int, count: int) -> LowerState:
        return LowerState(self.params, self._rows(iteration, count), self.energy)  # type: ignore[arg-type]

    @functools.cached_property
    def sampled(self) -> Sampled:
        probe = self._probe()
        count = probe.settings.inference.walkers
        rounds = -(-min(SAMPLES_TO_FIT, len(self.pool)) // count)
        stride = max(len(self.pool) // (rounds * count), 1)
        positions = [self._rows(stride * number, count) for number in range(rounds)]
        values = on_host([probe.values(self.params, x) for x in positions])
        signs, logs = zip(*values, strict=True)
        return Sampled(*map(np.concatenate, (positions, signs, logs)))

    def _rows(self, number: int, count: int) -> np.ndarray:
        return self.pool[(number * count + np.arange(count)) % len(self.pool)]
