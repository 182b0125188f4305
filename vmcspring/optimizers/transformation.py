"""SPRING by itself, for least-squares fits, in optax's style."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax

from vmcspring.array_types import Params
from vmcspring.optimizers.base import Batch
from vmcspring.optimizers.spring import Spring
from vmcspring.optimizers.steps import constrained_step
from vmcspring.parallel.layout import Layout


class SpringState(NamedTuple):
    updates_made: jax.Array
    phi: Params


def spring_transformation(
    learning_rate: optax.ScalarOrSchedule,
    damping: float = 1e-3,
    mu: float = 0.99,
    norm_constraint: float | None = None,
) -> optax.GradientTransformationExtraArgs:
    """SPRING for the loss sum(residuals^2), where residuals = model(params, x) - y.

        updates, state = optimizer.update(residuals, state, params, model=model, inputs=x)

    Per-sample `residuals[samples, ...]` take the place of gradients. `model(params, sample)`
    predicts for one row of the pytree `inputs`. The updates go to `optax.apply_updates`.
    """
    spring = Spring(damping=damping, mu=mu)

    def init(params: Params) -> SpringState:
        return SpringState(jnp.zeros((), jnp.int32), optax.tree.zeros_like(params))

    @jax.jit(static_argnames="model")
    def step(
        residuals: jax.Array, state: SpringState, params: Params, model: Callable, inputs: Any
    ) -> tuple[Params, SpringState]:
        # Every component of every residual is one row of the least-squares system.
        sample, component = jnp.divmod(jnp.arange(residuals.size), residuals[0].size)
        rows = jax.tree.map(lambda x: x[sample], inputs), component
        batch = Batch(
            log_abs=lambda params, row: jnp.ravel(model(params, row[0]))[row[1]],
            positions=rows,  # type: ignore[arg-type]
            residuals=residuals.ravel(),
            weights=jnp.full(residuals.size, 1 / residuals.size, residuals.dtype),
            iteration=state.updates_made + 1,
            layout=Layout.over(jax.local_devices()[:1]),
            centered=False,
        )
        phi, _ = spring.direction(params, state.phi, batch)
        eta: Any = learning_rate(state.updates_made) if callable(learning_rate) else learning_rate
        updates, _ = constrained_step(phi, eta, norm_constraint)
        return updates, SpringState(state.updates_made + 1, phi)

    def update(
        residuals: Any, state: Any, params: Params = None, *, model: Callable, inputs: Any, **_: Any
    ) -> tuple[Params, SpringState]:
        if params is None:
            raise ValueError("SPRING differentiates the model, so `update` needs `params`.")
        with jax.default_matmul_precision("highest"):
            return step(residuals, state, params, model, inputs)

    return optax.GradientTransformationExtraArgs(init, update)
