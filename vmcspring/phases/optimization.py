"""The preliminary and training phases: sample, measure, update."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax.flatten_util import ravel_pytree

from vmcspring.aliases import Metrics, Params
from vmcspring.config.components import build_optimizer
from vmcspring.config.schema import Optimization
from vmcspring.models import Ansatz
from vmcspring.optimizers import Batch
from vmcspring.phases import watchdog
from vmcspring.phases.loop import Phase
from vmcspring.phases.penalizing import Penalties
from vmcspring.phases.shared_steps import SharedSteps
from vmcspring.phases.state import State, fits
from vmcspring.physics.clipping import Clipping


def keep_if_finite(new: Any, old: Any) -> tuple[Any, jax.Array]:
    """Return `new`, or `old` if anything in `new` is not finite, and whether it was rejected."""
    new = jax.tree.map(lambda leaf, like: jnp.asarray(leaf, like.dtype), new, old)
    finite = jnp.all(jnp.isfinite(ravel_pytree(new)[0]))
    return optax.tree.where(finite, new, old), ~finite  # at a conditional a GPU waits for the host


class OptimizationPhase(Phase):
    schedule: Optimization

    def __init__(self, name: str, engine: SharedSteps) -> None:
        super().__init__(name, engine)
        self.optimizer = build_optimizer(engine.settings, name)
        schedule = self.schedule
        self.clipping = Clipping(schedule.clip_width, schedule.clip_scale, schedule.clip_center)
        self.measure = engine.measurer(schedule)
        self.update = self.step_at_nuclei(
            self._update,
            engine.shaped(schedule.walkers),
            jax.ShapeDtypeStruct((), np.int32),
            is_long=getattr(self.optimizer, "differentiates_laplacian", False),
        )
        self.penalties = Penalties(engine, schedule)
        self.steps = [self.update, self.first_carry, self.sampler, self.measure]
        self.steps += self.penalties.steps

    def batch(
        self,
        walkers: jax.Array,
        energies: jax.Array,
        iteration: jax.Array,
        ansatz: Ansatz | None = None,
    ) -> Batch:
        """`energies` are what training lowers. What is reported never passes through here."""
        layout, finite = self.shared.layout, jnp.isfinite(energies)
        # A left-out walker's gradient may be NaN, which a weight of zero would not cancel.
        walkers = jnp.where(finite[:, None, None], walkers, walkers[jnp.argmax(finite)])
        weights = finite.astype(energies.dtype)
        return Batch(
            log_abs=(ansatz or self.shared.ansatz).log_abs,
            positions=walkers,
            residuals=layout.whole(self.clipping.residuals(energies)),
            weights=layout.whole(weights / weights.sum()),
            iteration=iteration,
            layout=layout,
            derivatives=(ansatz or self.shared.ansatz).derivatives,
        )

    def initial_carry(self, params: Params, walkers: jax.Array) -> Any:
        blank = self.batch(walkers, jnp.zeros(len(walkers), walkers.dtype), jnp.int32(0))
        return self.optimizer.init(params, blank)

    def resume(self, saved: State, warn: Callable[[str], None]) -> State:
        if upgraded := getattr(self.optimizer, "upgraded", None):
            saved = saved._replace(carry=upgraded(saved.carry))
        is_renewable = getattr(self.optimizer, "keeps_only_curvature", False)
        if not is_renewable or fits(self.first_carry.outputs, saved.carry):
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
        lowered, penalty = self.penalties.add(state.params, chain, energies.total, iteration)
        params, carry, metrics = self.update(
            state.params,
            state.carry,
            chain.walkers,
            lowered,
            np.int32(self.schedule.k(iteration)),
        )
        metrics |= summary | penalty
        metrics |= {"acceptance": acceptance, "step_width": state.chain.step_width}
        return State(params, chain, carry, iteration), metrics

    def review(self, before: State, after: State, metrics: Metrics) -> State:
        state = watchdog.review(before, after, metrics, self.schedule)
        if state.params is not after.params:
            state = state._replace(carry=self.begin(state.params, state.chain).carry)
        metrics["rollbacks"] = state.health.rollbacks
        return state
