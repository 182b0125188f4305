"""The preliminary and training phases: sample, measure, update."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax.flatten_util import ravel_pytree

from vmcspring.array_types import Metrics, Params
from vmcspring.config import Settings
from vmcspring.config.components import build_optimizer
from vmcspring.config.schema import Optimization
from vmcspring.models import Ansatz
from vmcspring.models.derivatives import fastest_expansion
from vmcspring.optimizers import OPTIMIZERS, Batch
from vmcspring.optimizers.implicit_spring import backward_chunk
from vmcspring.optimizers.strips import STRIP_PER_TILE
from vmcspring.parallel.layout import Layout
from vmcspring.phases import watchdog
from vmcspring.phases.base import Phase, register_phase
from vmcspring.phases.compilation import passes
from vmcspring.phases.compilation.footprint import Footprint
from vmcspring.phases.compilation.shared_steps import SharedSteps, StepAtNuclei
from vmcspring.phases.compilation.steps import Step
from vmcspring.phases.compilation.work import Work
from vmcspring.phases.penalties import Penalties
from vmcspring.phases.spin_guard import SpinGuard
from vmcspring.phases.state import State, fits
from vmcspring.phases.verdict import warnings_about_training
from vmcspring.statistics.clipping import Clipping
from vmcspring.storage import Result, RunFolder
from vmcspring.storage.results import INCIDENTS

JACOBIAN_COPIES = 4  # how often an update writes a walker's gradient, on the way to the Gram matrix


def keep_if_finite(new: Any, old: Any) -> tuple[Any, jax.Array]:
    """Return `new`, or `old` if anything in `new` is not finite, and whether it was rejected."""
    new = jax.tree.map(lambda leaf, like: jnp.asarray(leaf, like.dtype), new, old)
    finite = jnp.all(jnp.isfinite(ravel_pytree(new)[0]))
    return optax.tree.where(finite, new, old), ~finite  # at a conditional a GPU waits for the host


def incidents_in(folder: RunFolder, phase: str) -> dict[str, int]:
    """Count a phase's non-finite energies, rejected updates, failed solves and rollbacks."""
    metrics = folder.read_metrics(phase)
    counts = {name: int(np.nansum(metrics.get(name, 0))) for name in INCIDENTS}
    return counts | {"rollbacks": int(np.nanmax(metrics.get("rollbacks", 0), initial=0))}


def _rows(settings: Settings, name: str) -> int:
    """The number of rows of the Jacobian: one for each walker, or two if psi is complex."""
    return settings.schedule(name).walkers * (1 + settings.molecule.is_complex)


@register_phase("preliminary")
class OptimizationPhase(Phase):
    """Lowers the energy: each iteration samples, measures local energies and updates psi.

    The carry is the optimizer's state.
    """

    schedule: Optimization
    shares_steps = True
    compiling = 4

    def __init__(self, name: str, shared: SharedSteps) -> None:
        super().__init__(name, shared)
        self.optimizer = build_optimizer(shared.settings, name)
        self._abilities = OPTIMIZERS.abilities(self.optimizer)
        schedule = self.schedule
        self.clipping = Clipping(schedule.clip_width, schedule.clip_scale, schedule.clip_center)
        self.measure = shared.measurer(schedule)
        self.update = self.step_at_nuclei(
            self._update,
            shared.shaped(schedule.walkers, *[2] * shared.molecule.is_complex),
            jax.ShapeDtypeStruct((), np.int32),
            is_long=self._abilities.differentiates_laplacian,
        )
        self.first_carry = StepAtNuclei(
            shared, self.initial_carry, lambda: (shared.params, self.walkers), runs_once=True
        )
        self.penalties = Penalties(shared, schedule)
        self.steps = [self.update, self.first_carry, self.sampler, self.measure]
        self.spin_guard = SpinGuard(shared, schedule)
        self.steps += self.penalties.steps + self.spin_guard.steps
        share = jax.ShapeDtypeStruct((), np.float32)
        self._shorten_step = Step(
            shared.layout, optax.incremental_update, lambda: (shared.params, shared.params, share)
        )
        self._shorten_step.suits_any_geometry = True
        self.steps += [self._shorten_step] * bool(schedule.cooldown)

    def batch(
        self,
        walkers: jax.Array,
        energies: jax.Array,
        iteration: jax.Array,
        ansatz: Ansatz | None = None,
    ) -> Batch:
        """The optimizer's input: the walkers, with their clipped and centred local energies.

        `energies` include any penalties. They have shape [walkers], or [walkers, 2] with real and
        imaginary parts if psi is complex. A walker whose energy is not finite gets weight zero.
        Clipping affects only the update, never a reported energy.
        """
        ansatz, imaginary = ansatz or self.shared.ansatz, None
        if energies.ndim == 2:
            parts = jnp.where(jnp.isfinite(energies).all(axis=1), energies.T, jnp.nan)
            energies, imaginary = (
                parts[0],
                self.shared.layout.whole(self.clipping.residuals(parts[1])),
            )
        layout, finite = self.shared.layout, jnp.isfinite(energies)
        # A left-out walker's gradient may be NaN, which a weight of zero would not cancel.
        walkers = jnp.where(finite[:, None, None], walkers, walkers[jnp.argmax(finite)])
        weights = finite.astype(energies.dtype)
        return Batch(
            log_abs=ansatz.log_abs,
            positions=walkers,
            residuals=layout.whole(self.clipping.residuals(energies)),
            weights=layout.whole(weights / weights.sum()),
            iteration=iteration,
            layout=layout,
            derivatives=ansatz.derivatives,
            expansion=fastest_expansion(ansatz.model),
            phase=None if imaginary is None else ansatz.phase,
            phase_residuals=imaginary,
        )

    def initial_carry(self, params: Params, walkers: jax.Array, at: Ansatz | None = None) -> Any:
        shape = len(walkers), *[2] * self.shared.molecule.is_complex
        blank = self.batch(walkers, jnp.zeros(shape, walkers.dtype), jnp.int32(0), at)
        return self.optimizer.init(params, blank)

    def resume(self, saved: State, warn: Callable[[str], None]) -> State:
        can_start_afresh = self._abilities.keeps_only_curvature
        if not can_start_afresh or fits(self.first_carry.outputs, saved.carry):
            return super().resume(saved, warn)
        warn(
            f"The checkpoint divides this model into other blocks than {self.schedule.optimizer} "
            "does now, so it estimates its curvature afresh. Parameters and walkers are kept."
        )
        return saved._replace(carry=self.begin(saved.params, saved.chain).carry)

    def _update(
        self,
        params: Params,
        carry: Any,
        walkers: jax.Array,
        energies: jax.Array,
        k: jax.Array,
        ansatz: Ansatz,
    ) -> tuple[Params, Any, Metrics]:
        batch = self.batch(walkers, energies, k.astype(energies.dtype), ansatz)
        step, new_carry, metrics = self.optimizer.update(params, carry, batch)
        new = optax.apply_updates(params, step), new_carry
        (params, carry), rejected = keep_if_finite(new, (params, carry))
        return params, carry, metrics | {"rejected": rejected}

    def advance(self, state: State) -> tuple[State, Metrics]:
        iteration = state.iteration + 1
        chain, acceptance = self.sample(state)
        energies, summary = self.measure(state.params, chain.walkers, chain.key)
        objective, penalty = self.penalties.add(state.params, chain, energies.total, iteration)
        if energies.imaginary is not None:
            objective = jnp.stack([objective, energies.imaginary], axis=1)
        objective, spin = self.spin_guard.add(state, chain, objective)
        params, carry, metrics = self.update(
            state.params,
            state.carry,
            chain.walkers,
            objective,
            np.int32(self.schedule.k(iteration)),
        )
        if (share := self.schedule.step_share(iteration)) < 1:
            params = self._shorten_step(params, state.params, np.float32(share))
        metrics |= summary | penalty | spin
        metrics |= {"acceptance": acceptance, "step_width": state.chain.step_width}
        return State(params, chain, carry, iteration), metrics

    def review(self, before: State, after: State, metrics: Metrics) -> State:
        state = watchdog.review(before, after, metrics, self.schedule)
        state = self.spin_guard.review(state, metrics)
        if state.params is not after.params:
            state = state._replace(carry=self.begin(state.params, state.chain).carry)
        metrics["rollbacks"] = state.health.rollbacks
        if "learning_rate" in metrics:
            share = self.schedule.step_share(after.iteration)
            metrics["learning_rate"] = share * metrics["learning_rate"]
        return state

    def conclude(self, result: Result, folder: RunFolder, final: Callable[[], State]) -> Result:
        own = incidents_in(folder, self.name)
        return dataclasses.replace(result, incidents={k: result.incidents[k] + own[k] for k in own})

    @classmethod
    def work(cls, settings: Settings, footprint: Footprint, name: str) -> np.ndarray:
        abilities = OPTIMIZERS.abilities(build_optimizer(settings, name))
        differentiated = 1 + abilities.differentiates_laplacian * passes.laplacian(settings)
        update = np.multiply(footprint.forward, passes.BACKWARD * differentiated)
        if abilities.needs_gram:  # a row of its upper half, and a share of its factorization
            rows = _rows(settings, name)
            flops = rows * footprint.gram_products + rows**2
            update += Work(flops, JACOBIAN_COPIES * footprint.parameters)
        return super().work(settings, footprint, name) + update

    @classmethod
    def work_floats(
        cls, settings: Settings, footprint: Footprint, layout: Layout, name: str
    ) -> float:
        """docs/scaling.md explains the terms."""
        abilities = OPTIMIZERS.abilities(build_optimizer(settings, name))
        walkers = _rows(settings, name)
        own = -(-walkers // layout.mesh.size)
        strip = min(STRIP_PER_TILE * layout.gram_tile, footprint.parameters)
        if abilities.differentiates_laplacian:  # too many channels to be kept as factors
            backward = min(own, backward_chunk(layout)) * footprint.saved_jets
            return own * footprint.parameters + walkers * (2 * strip + 5 * walkers) + backward
        if abilities.needs_gram:
            gram = walkers * max(2 * footprint.gathered + strip, 4 * walkers)  # or its solve
            backward = min(own, layout.chunk) * footprint.saved
            return own * footprint.factors + walkers**2 + gram + backward
        return (min(own, layout.chunk) if abilities.sums_in_chunks else own) * footprint.saved


@register_phase("train")
class TrainingPhase(OptimizationPhase):
    """The last phase to change the parameters. It warns if the variance grew along the way."""

    def conclude(self, result: Result, folder: RunFolder, final: Callable[[], State]) -> Result:
        variances = folder.read_metrics(self.name).get("variance", np.empty(0))
        return (
            super()
            .conclude(result, folder, final)
            .with_warnings(warnings_about_training(variances))
        )
