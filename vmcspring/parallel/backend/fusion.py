"""Telling XLA's CPU compiler which arrays to compute once and store.

Left alone it copies a whole chain of cheap operations into each of the chain's users, and into
transposing loops that it cannot vectorize. A narrow network then spends a third of its time there.
"""

import contextlib
import contextvars
import functools
from collections.abc import Iterator

import jax
import jax.numpy as jnp

WIDE = 128  # features from which a layer counts as wide; see `is_wide`
_IS_STORING = contextvars.ContextVar("is_storing", default=False)


@contextlib.contextmanager
def storing(is_on: bool) -> Iterator[None]:
    """Whether `stored` acts on what is traced in here. A user's own tracing meets no barrier."""
    token = _IS_STORING.set(is_on)
    try:
        yield
    finally:
        _IS_STORING.reset(token)


def is_storing() -> bool:
    """Whether this is being traced for one of our own steps on a CPU."""
    return _IS_STORING.get()


def stored(x: jax.Array) -> jax.Array:
    """x itself, written to memory before its users run. So is its cotangent, going backward."""
    return jax.lax.optimization_barrier(x) if is_storing() else x


def is_wide(x: jax.Array) -> bool:
    """Whether x's last axis is long enough for XLA to vectorize any chain of operations along it.

    A layer of that width is fastest if only its output is stored.
    """
    return jnp.ndim(x) > 0 and x.shape[-1] >= WIDE


def short_sum(x: jax.Array, axis: int) -> jax.Array:
    """x.sum(axis), for a short axis that is not the last.

    As additions of slices it is vectorized, and takes in the operation that makes x. XLA's own sum
    does one or the other.
    """
    return _added_slices(x, axis) if is_storing() else x.sum(axis)


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def _added_slices(x: jax.Array, axis: int) -> jax.Array:
    slices = (jax.lax.index_in_dim(x, at, axis, keepdims=False) for at in range(x.shape[axis]))
    return functools.reduce(jnp.add, slices)


# Going backward, each slice would be padded to the whole.
_added_slices.defjvp(lambda axis, x, dx: (_added_slices(x[0], axis), dx[0].sum(axis)))
