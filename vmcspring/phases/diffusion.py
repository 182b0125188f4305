"""Fixed-node diffusion Monte Carlo, with the trained wavefunction as its guide."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from vmcspring.array_types import Metrics, Params
from vmcspring.config import Settings
from vmcspring.config.components import build_hamiltonian
from vmcspring.config.diffusion import equilibration_steps
from vmcspring.config.schema import Diffusion
from vmcspring.errors import DivergenceError
from vmcspring.models import Ansatz, Psi
from vmcspring.parallel.layout import Layout
from vmcspring.phases.base import Phase, register_phase
from vmcspring.phases.compilation import passes
from vmcspring.phases.compilation.footprint import Footprint
from vmcspring.phases.compilation.shared_steps import KEY, TERMS_STREAM, SharedSteps, walker_keys
from vmcspring.phases.state import State
from vmcspring.phases.verdict.diffusion import (
    FEWEST_CORRELATION_TIMES,
    Projection,
    Series,
    equilibrated,
    points,
    warnings_about_projection,
)
from vmcspring.physics.sampling.diffusion import diffuse
from vmcspring.physics.sampling.population import Population, resampled, reweighted
from vmcspring.statistics.equilibration import Transient
from vmcspring.statistics.estimates import CHECK_SPACING, has_enough, next_error_check
from vmcspring.statistics.reblocking import Blocks
from vmcspring.statistics.time_steps import at_zero, fit, shares
from vmcspring.storage import Result, RunFolder

MOVES_STREAM = 103
AVERAGED = ("acceptance", "non_finite")  # the metrics whose means over a series are kept
WORST = ("oldest", "below_cutoff")  # the metrics whose largest values are kept
FEWEST_MEASURED = 2  # steps that every time step gets, whatever its share


class Walk(NamedTuple):
    """The projection at one time step. The carry is one of these for each, stacked."""

    population: Population
    reference: jax.Array  # the best energy so far; fixed once it is equilibrated
    log_growth: jax.Array  # the recent growth that a population of free size would have had
    steps: jax.Array
    blocks: Blocks  # of the energies less `reference`, once it is equilibrated
    worst: dict[str, jax.Array]


def with_every_pair(settings: Settings) -> Settings:
    """Weights exponentiate the local energy's noise, so no electron is left out of a core's sum.

    As many pairs as electrons hold all that count, since hardly any electron is in two cores.
    """
    if not settings.quadrature.pairs:
        return settings
    pairs = max(settings.quadrature.pairs, settings.molecule.n_electrons)
    quadrature = dataclasses.replace(settings.quadrature, pairs=pairs)
    return dataclasses.replace(settings, quadrature=quadrature)


@register_phase("dmc")
class DiffusionPhase(Phase):
    """Each time step has its own population, and an iteration advances one of them.

    The populations equilibrate in order, each from the one before, and then take turns by their
    shares of the iterations. If the energy still falls after that, the start of each series is left
    out as well. The state's chain gives only random numbers: its walkers stay samples of psi^2.
    """

    schedule: Diffusion
    shares_steps = True
    compiling = 3

    def __init__(self, name: str, shared: SharedSteps) -> None:
        super().__init__(name, shared)
        self.hamiltonian = build_hamiltonian(with_every_pair(shared.settings))
        lengths = jax.ShapeDtypeStruct((len(self.schedule.time_steps),), np.int32)
        self._step = self.step_at_nuclei(self._next, KEY, lengths, is_long=True)
        self.first_carry.suits_any_geometry = True
        self.steps = [self._step, self.first_carry]
        self._on_devices = functools.cache(
            lambda *x: shared.layout.replicate(np.array(x, np.int32))
        )

    def initial_carry(self, params: Params, walkers: jax.Array) -> Walk:
        zero, count = jnp.zeros((), walkers.dtype), len(self.schedule.time_steps)
        blocks, worst = Blocks.empty(walkers.dtype, *AVERAGED), dict.fromkeys(WORST, zero)
        walk = Walk(Population.of(walkers), zero, zero, jnp.int32(0), blocks, worst)
        return jax.tree.map(lambda x: jnp.stack([x] * count), walk)

    def advance(self, state: State) -> tuple[State, Metrics]:
        chain, lengths = state.chain, self._on_devices(*equilibration_steps(self.schedule))
        carry, key, metrics = self._step(
            state.params, state.carry, chain.walkers, chain.key, lengths
        )
        return State(state.params, chain._replace(key=key), carry, state.iteration + 1), metrics

    def _next(
        self,
        params: Params,
        walks: Walk,
        _: jax.Array,
        key: jax.Array,
        equilibration: jax.Array,
        ansatz: Ansatz,
    ) -> tuple[Walk, jax.Array, Metrics]:
        # A run that is given more time would equilibrate for longer, but a begun series goes on.
        counted = walks.blocks.count
        equilibration = jnp.where(counted > 0, walks.steps - counted, equilibration)
        turn = self._whose_turn(walks.steps - equilibration)
        source = jnp.where(walks.steps[turn] == 0, jnp.maximum(turn - 1, 0), turn)
        walk = jax.tree.map(lambda x: x[source], walks)._replace(steps=walks.steps[turn])
        time_step = jnp.array(self.schedule.time_steps, walk.reference.dtype)[turn]
        next_key, move_key, comb_key = jax.random.split(key, 3)

        positions, moves, energies = self._moved(params, ansatz, walk, time_step, move_key)
        done = walks.steps.sum().astype(time_step.dtype)
        finite = jnp.where(jnp.isfinite(energies), energies, jnp.nan)
        reference = jnp.where(done == 0, jnp.nanmedian(finite), walk.reference)
        population, found = reweighted(
            walk.population, positions, energies, moves, reference, time_step
        )
        # Weighting each step by the growth that was denied undoes the bias of a fixed population.
        fading = time_step / self.schedule.equilibration
        log_growth = jnp.exp(-fading) * walk.log_growth + jnp.log(found.pop("growth"))
        weight, excess = jnp.exp(jnp.clip(log_growth, -30, 30)), found.pop("excess")

        walk = walk._replace(population=resampled(population, comb_key), log_growth=log_growth)
        is_measured = walk.steps >= equilibration[turn]
        gain = jnp.clip(4 * fading, 1 / (done + 1), 1)
        settling = walk._replace(reference=reference + gain * excess)
        measuring = walk._replace(
            blocks=walk.blocks.add(excess, weight, **{name: found[name] for name in AVERAGED}),
            worst={name: jnp.maximum(walk.worst[name], found[name]) for name in WORST},
        )
        walk = optax.tree.where(is_measured, measuring, settling)._replace(steps=walk.steps + 1)
        found |= {"energy": reference + excess, "time_step": time_step}
        found["weight"] = is_measured * weight
        return jax.tree.map(lambda x, new: x.at[turn].set(new), walks, walk), next_key, found

    def _whose_turn(self, measured: jax.Array) -> jax.Array:
        """The index of the population to advance, given each one's steps past its equilibration.

        It is the first that is not equilibrated, or else the furthest behind its share.
        """
        owed = measured / shares(self.schedule.time_steps).astype(np.float32)
        behind = jnp.argmin(jnp.where(measured < FEWEST_MEASURED, -1, owed))
        return jnp.where(measured.min() < 0, jnp.argmax(measured < 0), behind)

    def _moved(
        self, params: Params, ansatz: Ansatz, walk: Walk, time_step: jax.Array, key: jax.Array
    ) -> tuple[Any, ...]:
        """Every walker's next positions, its `Moves` and its local energy."""
        layout, in_turn = self.shared.layout, self.schedule.sweeps

        def move(shared: tuple[Params, jax.Array], row: tuple[jax.Array, jax.Array]) -> Any:
            return diffuse(Psi(ansatz, shared[0]), row[0], shared[1], row[1], in_turn)

        def energy(params: Params, row: tuple[jax.Array, jax.Array]) -> jax.Array:
            return self.hamiltonian.local_energy(Psi(ansatz, params), *row).total

        count = self.schedule.walkers
        rows = walk.population.positions, walker_keys(key, MOVES_STREAM, count)
        positions, moves = layout.map(move, (params, time_step), rows, layout.chunk)
        rows = positions, walker_keys(key, TERMS_STREAM, count)
        return positions, moves, layout.map(energy, params, rows, layout.laplacian_chunk)

    def review(self, before: State, after: State, metrics: Metrics) -> State:
        if not np.isfinite(metrics["energy"]):
            raise DivergenceError(
                f"DMC lost all its walkers in iteration {after.iteration:,}, at time step "
                f"{metrics['time_step']:g}: no weight or local energy was finite. Choose smaller "
                "dmc.time_steps, or try dtype=float64."
            )
        return after

    def _series(self, carry: Walk) -> tuple[list[Series], Transient]:
        """The equilibrated part of each series. Empty until every time step has been measured."""
        walks = jax.device_get(carry._replace(population=None))  # type: ignore[arg-type]
        if walks.blocks.count.min() < FEWEST_MEASURED:
            return [], Transient()
        series, owed_time = [], 0.0
        lengths = zip(self.schedule.time_steps, equilibration_steps(self.schedule), strict=True)
        for k, (time_step, planned) in enumerate(lengths):
            walk = jax.tree.map(lambda x, k=k: x[k], walks)
            unmeasured, sums = int(walk.steps - walk.blocks.count), walk.blocks.filled()
            whole = Series(time_step, float(walk.reference), sums, walk.worst, unmeasured)
            # If the run began as a shorter one, its series make up for the equilibration it cut.
            owed_time += max(planned - unmeasured, 0) * time_step
            owed_blocks = math.ceil(owed_time / time_step / walk.blocks.size)
            series.append(whole.without_first(min(owed_blocks, len(sums["steps"]) // 2)))
        return equilibrated(series)

    def _shortfall(self, carry: Walk) -> float:
        """How many times longer the series must be, for an error that is on target and sure."""
        series, transient = self._series(carry)
        if not series:
            return math.inf
        times = max(max(s.found.autocorrelation_time, 1) / s.found.steps for s in series)
        error = fit(*points(series)).error / (self.schedule.target_error or math.inf)
        return max(error**2, FEWEST_CORRELATION_TIMES * times, CHECK_SPACING * transient.may_last)

    def is_over(self, iteration: int, carry: Walk) -> bool:
        schedule, shortfall = self.schedule, functools.partial(self._shortfall, carry)
        return has_enough(
            iteration, schedule.iterations, self.longest, schedule.target_error and 1, shortfall
        )

    def expected_iterations(self, iteration: int, carry: Walk) -> int:
        unmeasured, shortfall = sum(equilibration_steps(self.schedule)), self._shortfall(carry)
        needed = unmeasured + (iteration - unmeasured) * shortfall
        needed = max(needed if shortfall < math.inf else 2 * unmeasured, iteration + 1)
        return min(next_error_check(needed, self.schedule.iterations), self.longest)

    def conclude(self, result: Result, folder: RunFolder, final: Callable[[], State]) -> Result:
        assert result.energy is not None and result.error is not None
        series, transient = self._series(final().carry)
        limit = at_zero(*points(series))
        found = {"energy": limit.energy, "error": limit.error, "slope": limit.slope}
        found |= {"time_steps": [each.to_dict() for each in series]}  # type: ignore[dict-item]
        run = Projection(self.shared.settings, series, (result.energy, result.error), transient)
        return dataclasses.replace(result, dmc=found).with_warnings(warnings_about_projection(run))

    @classmethod
    def work(cls, settings: Settings, footprint: Footprint, name: str) -> np.ndarray:
        moves = 2 * passes.WITH_GRADIENT * (passes.sweep(settings) if settings.dmc.sweeps else 1)
        hops = passes.sweep(settings) * bool(settings.quadrature.pairs)
        energy = passes.local_energy(with_every_pair(settings))
        return np.multiply(footprint.forward, moves + hops + energy)

    @classmethod
    def work_floats(
        cls, settings: Settings, footprint: Footprint, layout: Layout, name: str
    ) -> float:
        dmc, n = settings.dmc, settings.molecule.n_electrons
        populations = 3 * len(dmc.time_steps) * dmc.walkers * (4 * n + 2)  # and two queued ones
        chunk = min(-(-dmc.walkers // layout.mesh.size), layout.chunk)
        return populations + chunk * footprint.saved
