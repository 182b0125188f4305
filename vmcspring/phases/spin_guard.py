"""Keeping a ground state at the total spin S of its multiplicity.

Fixing the numbers of up and down electrons fixes S_z only, so training can mix in a higher spin
that lies lower or close by. A penalty prevents this, but costs about a sweep of moves in each
iteration, and most molecules never need it. So the spin contamination <S^2> - S (S + 1) is only
measured now and then. Once it is too large, the penalty is switched on for good.
"""

import jax
import jax.numpy as jnp
import numpy as np

from vmcspring.array_types import Metrics, Params
from vmcspring.config.components import build_spin_penalty
from vmcspring.config.schema import Schedule
from vmcspring.models import Ansatz, Psi
from vmcspring.phases.compilation.shared_steps import KEY, SharedSteps, StepAtNuclei, walker_keys
from vmcspring.phases.compilation.steps import Step
from vmcspring.phases.state import State
from vmcspring.physics.observables.spin import spin_contamination, spin_excess
from vmcspring.physics.sampling import Chain

SPIN_STREAM = 111  # labels the spin estimator's random numbers, apart from other steps'
MEASURE_EVERY = 20  # iterations between measurements, while the penalty is off
TOLERANCE = 0.01  # of <S^2> - S (S + 1); in a singlet, half a percent of triplet
SETTLING_ITERATIONS = 300  # until then a new network's tolerance is wider by this / iteration
SMOOTHING = 0.3  # the weight of the newest measurement in the running mean
METRIC = "spin_contamination"


class SpinGuard:
    def __init__(self, shared: SharedSteps, schedule: Schedule) -> None:
        self._layout, self._penalty = shared.layout, build_spin_penalty(shared.settings)
        energies = shared.shaped(schedule.walkers, *[2] * shared.molecule.is_complex)
        shapes = shared.params, shared.walkers(schedule), KEY, energies
        self._step = StepAtNuclei(shared, self._penalized, lambda: shapes, is_minor=True)
        self._is_on = shared.settings.guards_spin
        is_trained = shared.settings.restore or shared.settings.warm_start
        self._settling_iterations = 0 if is_trained else SETTLING_ITERATIONS
        self.steps: list[Step] = [self._step] if self._is_on else []

    def add(self, state: State, chain: Chain, energies: jax.Array) -> tuple[jax.Array, Metrics]:
        """Return the energies, with the spin penalty if it is on, and any measured contamination.

        `energies` have shape [walkers], or [walkers, 2] if psi is complex.
        """
        is_penalized = state.health.holds_spin
        if not self._is_on or (state.iteration % MEASURE_EVERY and not is_penalized):
            return energies, {}
        penalized, contamination = self._step(state.params, chain.walkers, chain.key, energies)
        return penalized if is_penalized else energies, {METRIC: contamination}

    def review(self, state: State, metrics: Metrics) -> State:
        """Update the contamination's running mean, and switch the penalty on if it is too large."""
        if not self._is_on:
            return state
        mean, measured = state.health.spin_contamination, float(metrics.get(METRIC, np.nan))
        if np.isfinite(measured):
            mean = measured if state.iteration == 1 else mean + SMOOTHING * (measured - mean)
        is_mixed = mean > TOLERANCE * max(1, self._settling_iterations / state.iteration)
        holds_spin = state.health.holds_spin or is_mixed
        metrics |= {METRIC: mean, "spin_held": int(state.health.holds_spin)}
        health = state.health._replace(spin_contamination=mean, holds_spin=holds_spin)
        return state._replace(health=health)

    def _penalized(
        self, params: Params, walkers: jax.Array, key: jax.Array, energies: jax.Array, at: Ansatz
    ) -> tuple[jax.Array, jax.Array]:
        excess = self._layout.map(
            lambda params, row: spin_excess(Psi(at, params), *row),
            params,
            (walkers, walker_keys(key, SPIN_STREAM, len(walkers))),
            self._layout.chunk,
        )
        penalty = self._penalty.of(excess, at.nuclei)
        if jnp.iscomplexobj(penalty):
            penalty = jnp.stack([penalty.real, penalty.imag], axis=1)
        return energies + penalty, spin_contamination(excess, at.nuclei)
