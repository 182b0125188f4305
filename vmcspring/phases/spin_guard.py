"""Keeping a single state at the total spin that its multiplicity means.

The Hamiltonian prefers a higher spin wherever that lies lower or close by. The penalty that
prevents this costs about a sweep of moves in each iteration, and most molecules never need it. So
the spin contamination is only looked at now and then, until it is found too large. From then on the
penalty stays.
"""

import jax
import jax.numpy as jnp
import numpy as np

from vmcspring.aliases import Metrics, Params
from vmcspring.compilation.shared_steps import KEY, SharedSteps, StepAtNuclei, walker_keys
from vmcspring.compilation.steps import Step
from vmcspring.config.components import build_spin_penalty
from vmcspring.config.schema import Schedule
from vmcspring.models import Ansatz, Psi
from vmcspring.observables.spin import spin_contamination, spin_excess
from vmcspring.phases.state import State
from vmcspring.sampling import Chain

SPIN_STREAM = 111
LOOK_EVERY = 20  # iterations
TOLERANCE = 0.01  # of <S^2> - S (S + 1); in a singlet, half a percent of triplet
SETTLING = 300  # iterations. A start is rough, so until then the tolerance is wider in proportion
SMOOTHING = 0.3  # the weight of the newest look in the running mean
METRIC = "spin_contamination"


class SpinGuard:
    def __init__(self, shared: SharedSteps, schedule: Schedule) -> None:
        self._layout, self._penalty = shared.layout, build_spin_penalty(shared.settings)
        energies = shared.shaped(schedule.walkers, *[2] * shared.molecule.is_complex)
        shapes = shared.params, shared.walkers(schedule), KEY, energies
        self._step = StepAtNuclei(shared, self._penalized, lambda: shapes)
        self._is_on = shared.settings.guards_spin
        self.steps: list[Step] = [self._step] if self._is_on else []

    def add(self, state: State, chain: Chain, energies: jax.Array) -> tuple[jax.Array, Metrics]:
        """energies[walkers], or [walkers, 2] if complex, with the penalty if it is in force."""
        is_held = state.health.holds_spin
        if not self._is_on or (state.iteration % LOOK_EVERY and not is_held):
            return energies, {}
        penalized, contamination = self._step(state.params, chain.walkers, chain.key, energies)
        return penalized if is_held else energies, {METRIC: contamination}

    def review(self, state: State, metrics: Metrics) -> State:
        """Note a look's outcome in the state's health, and report the running mean."""
        if not self._is_on:
            return state
        mean, looked = state.health.spin_contamination, float(metrics.get(METRIC, np.nan))
        if np.isfinite(looked):
            mean = looked if state.iteration == 1 else mean + SMOOTHING * (looked - mean)
        is_mixed = mean > TOLERANCE * max(1, SETTLING / state.iteration)
        holds_spin = state.health.holds_spin or is_mixed
        metrics |= {METRIC: mean, "spin_held": state.health.holds_spin}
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
