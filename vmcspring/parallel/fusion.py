"""Telling XLA's CPU compiler which arrays to compute once and store.

Left alone it copies a whole chain of cheap operations into each of the chain's users, and into
transposing loops that it cannot vectorize. A narrow network then spends a third of its time there.
"""

import contextlib
import contextvars
from collections.abc import Iterator

import jax

# This pass drops the barriers before the CPU's fusion has seen them.
KEEP_BARRIERS = {"xla_disable_hlo_passes": "cse_barrier_expander"}
_IS_STORING = contextvars.ContextVar("is_storing", default=False)


@contextlib.contextmanager
def storing(is_on: bool) -> Iterator[None]:
    """Whether `stored` acts on what is traced in here. A user's own tracing meets no barrier."""
    token = _IS_STORING.set(is_on)
    try:
        yield
    finally:
        _IS_STORING.reset(token)


def stored(x: jax.Array) -> jax.Array:
    """x itself, written to memory before its users run. So is its cotangent, going backward."""
    return jax.lax.optimization_barrier(x) if _IS_STORING.get() else x
