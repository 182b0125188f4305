"""From a direction to a step: the learning rate and the norm constraint."""

import jax
import jax.numpy as jnp
import optax
from jax.flatten_util import ravel_pytree

from vmcspring.array_types import Metrics, Params


def decayed(learning_rate: float, decay_rate: float, iteration: jax.Array) -> jax.Array:
    """eta_k = eta / (1 + r k)."""
    return learning_rate / (1 + decay_rate * iteration)


def constrained_step(
    direction: Params,
    learning_rate: jax.Array | float,
    norm_constraint: float | None,
    norm: jax.Array | None = None,
) -> tuple[Params, Metrics]:
    """Return d theta = phi min(eta, sqrt(C) / |phi|), and q = max(1, eta |phi| / sqrt(C)).

    |phi| is Euclidean unless `norm` is given. A constraint of 0 or None is no constraint.
    """
    if norm is None:
        norm = jnp.linalg.norm(ravel_pytree(direction)[0])  # compiles faster than leaf by leaf
    q = jnp.ones_like(norm)
    if norm_constraint:
        q = jnp.maximum(q, learning_rate * norm / norm_constraint**0.5)
    step = optax.tree.scale(learning_rate / q, direction)
    return step, {"learning_rate": learning_rate, "q": q}
