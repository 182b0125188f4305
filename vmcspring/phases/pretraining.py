"""Pretraining: fitting the network's orbitals to those of Hartree-Fock or of a small CI state.

The walkers sample that target wavefunction, not the network.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from vmcspring.array_types import Metrics, Params
from vmcspring.config import Settings
from vmcspring.config.components import build_ci_start
from vmcspring.config.schema import Pretraining
from vmcspring.models import MODELS, Ansatz
from vmcspring.parallel import cluster
from vmcspring.parallel.layout import Layout
from vmcspring.phases.base import Phase, register_phase
from vmcspring.phases.compilation import passes
from vmcspring.phases.compilation.footprint import Footprint
from vmcspring.phases.compilation.shared_steps import SharedSteps
from vmcspring.phases.optimization import keep_if_finite
from vmcspring.phases.state import State
from vmcspring.physics.mean_field.broken_bonds import with_displaced_electrons, with_flipped_spins
from vmcspring.physics.mean_field.choice import mean_field_of
from vmcspring.physics.mean_field.ci_start import CIStart
from vmcspring.physics.mean_field.hartree_fock import SlaterDeterminant
from vmcspring.physics.mean_field.own_start import own_determinants
from vmcspring.physics.mean_field.spin_projection import SpinProjected
from vmcspring.physics.sampling import Chain
from vmcspring.storage import Result
from vmcspring.systems import Molecule


def hartree_fock_report(settings: Settings) -> dict[str, Any] | None:
    if not settings.pretrain.iterations or settings.state:
        return None
    return mean_field_of(settings.molecule, settings.pretrain.basis).report()


@register_phase("pretrain")
class PretrainingPhase(Phase):
    """Adam on the mean of (network orbital - target orbital)^2, for every determinant.

    For a CI target, each of the network's determinants is fitted to one of the leading CI
    determinants. The carry is (the target's orbital coefficients, Adam's state).

    First the model sets the parameters that follow from the target directly, as by a linear fit.
    With `iterations` = 1 that is all: nothing is sampled, and Adam is not compiled.
    """

    schedule: Pretraining
    compiling = 1

    def __init__(self, name: str, shared: SharedSteps) -> None:
        super().__init__(name, shared)
        is_own, basis = bool(self.schedule.start), self.schedule.basis
        is_ci = self.schedule.target == "ci" and not is_own
        is_projected = self.schedule.target == "spin_projected" and not is_own
        self._mean_field = mean_field_of(shared.molecule, basis)
        self._target: SlaterDeterminant = self._mean_field
        if is_ci:
            self._target = build_ci_start(shared.settings)
        elif is_projected:
            self._target = SpinProjected(shared.molecule, self._mean_field)
        stack = (self.determinants,) if is_ci or is_own or is_projected else ()
        is_molecule = len(shared.molecule.symbols) > 1 and not shared.molecule.cell
        self._can_jump = shared.settings.sampler.jumps > 0 and is_molecule
        rate = optax.cosine_decay_schedule(self.schedule.learning_rate, self.schedule.iterations)
        self._adam = optax.flatten(optax.adam(rate, b2=0.99))  # flat, to compile faster
        self._update = self.step_at_nuclei(self._fit)
        self._coefficients = shared.shaped(
            *stack, self._target.basis_size, shared.molecule.n_electrons
        )
        self.sampler = shared.sampler_of(
            lambda ansatz: functools.partial(self._target.log_abs, nuclei=ansatz.nuclei),
            self._coefficients,
            self.schedule,
        )
        self._has_adam = self.schedule.iterations > 1
        if self._has_adam:
            self.steps = [self._update, self.sampler, self.first_carry]
        else:
            self.schedule = dataclasses.replace(self.schedule, burn_in=0)

    def solve(self) -> tuple[np.ndarray, np.ndarray]:
        """The target's coefficients [..., basis, n], and its orbitals' decay rates [..., n]."""
        shared, count = self.shared, self._coefficients.shape[0]
        if self.schedule.start:
            return own_determinants(shared.own_start, shared.molecule, self.schedule.basis, count)
        if isinstance(self._target, CIStart):
            return self._target.above([state.sampled for state in shared.lower_states], count)
        abilities, field = MODELS.abilities(shared.model), self._mean_field
        orbitals = field.local_orbitals() if abilities.prefers_local_orbitals else field.solve()[0]
        if isinstance(self._target, SpinProjected):
            contamination = field.spin_contamination(orbitals)
            is_mirrored = abilities.is_mirrored
            orbitals = self._target.coefficients(orbitals, contamination, count, is_mirrored)
        return orbitals, field.decay_rates()

    @functools.cached_property
    def determinants(self) -> int:
        """The number of determinants in the network."""
        shared = self.shared
        return jax.eval_shape(
            lambda params, x: shared.model.apply({"params": params}, x, method="orbitals"),
            shared.params,
            shared.shaped(shared.molecule.n_electrons, 3),
        ).shape[0]

    def target_orbitals(
        self, coefficients: Any, nuclei: Molecule, positions: jax.Array
    ) -> jax.Array:
        """The orbitals to fit at positions[n, 3], as [n, n] or [determinants, n, n]."""
        # A target of several determinants has its spin arrangements already.
        if not self._can_jump or coefficients.ndim > 2:
            return self._target.matrix(coefficients, positions, nuclei)
        stack = with_flipped_spins(coefficients, nuclei, self.determinants)
        return jax.vmap(lambda each: self._target.matrix(each, positions, nuclei))(stack)

    def initial_carry(self, params: Params, walkers: jax.Array) -> Any:
        # The orbitals are in the carry, so that a resumed run fits the very same ones.
        return jnp.zeros_like(self._coefficients), self._adam.init(params)

    def begin(self, params: Params, chain: Chain) -> State:
        dtype = chain.walkers.dtype
        coefficients, rates = (cluster.from_first(np.asarray(x, dtype)) for x in self.solve())
        abilities, started = MODELS.abilities(self.shared.model), jax.device_get(params)
        if abilities.with_decay_rates:
            # Adam would need thousands of steps to take a core orbital's exponent from 1 to Z.
            started = abilities.with_decay_rates(started, rates)
        if abilities.from_mean_field:
            target = functools.partial(self.target_orbitals, coefficients, self.shared.molecule)
            started = jax.device_get(abilities.from_mean_field(started, target))
        params = self.shared.layout.replicate(jax.tree.map(cluster.from_first, started))
        if not self._has_adam:
            return State(params, chain)
        state = super().begin(params, chain)
        return state._replace(carry=(self.shared.layout.replicate(coefficients), state.carry[1]))

    def resume(self, saved: State, warn: Callable[[str], None]) -> State:
        return super().resume(saved, warn) if self._has_adam else saved._replace(carry=None)

    def sample(self, state: State, tune: bool = True) -> tuple[Chain, jax.Array]:
        return self.sampler(state.carry[0], state.chain, self._tune[tune])

    def _fit(
        self, params: Params, carry: Any, walkers: jax.Array, ansatz: Ansatz
    ) -> tuple[Params, Any, Metrics]:
        coefficients, adam_state = carry
        walkers = with_displaced_electrons(walkers, ansatz.nuclei) if self._can_jump else walkers

        def misfit(params: Params, positions: jax.Array) -> jax.Array:
            orbitals = ansatz.model.apply({"params": params}, positions, method="orbitals")
            target = self.target_orbitals(coefficients, ansatz.nuclei, positions)
            errors = orbitals - target  # type: ignore[operator]
            return jnp.mean((errors * errors.conj()).real)

        def loss(params: Params) -> jax.Array:
            return jax.vmap(misfit, (None, 0))(params, self.shared.layout.shard(walkers)).mean()

        value, gradient = jax.value_and_grad(loss)(params)
        step, adam_state = self._adam.update(gradient, adam_state)
        new = optax.apply_updates(params, step), (coefficients, adam_state)
        (params, carry), rejected = keep_if_finite(new, (params, carry))
        return params, carry, {"loss": value, "rejected": rejected}

    def advance(self, state: State) -> tuple[State, Metrics]:
        if not self._has_adam:
            return state._replace(iteration=1), {}
        chain, acceptance = self.sample(state)
        params, carry, metrics = self._update(state.params, state.carry, chain.walkers)
        return State(params, chain, carry, state.iteration + 1), metrics | {
            "acceptance": acceptance
        }

    def with_early_findings(self, result: Result) -> Result:
        return dataclasses.replace(result, hartree_fock=hartree_fock_report(self.shared.settings))

    @classmethod
    def work(cls, settings: Settings, footprint: Footprint, name: str) -> np.ndarray:
        return np.multiply(footprint.forward, passes.BACKWARD + settings.pretrain.mcmc_steps)

    @classmethod
    def work_floats(
        cls, settings: Settings, footprint: Footprint, layout: Layout, name: str
    ) -> float:
        has_adam = settings.pretrain.iterations > 1
        return has_adam * -(-settings.pretrain.walkers // layout.mesh.size) * footprint.saved
