"""Writing a nearly singular determinant as the mean of two that are not.

Each determinant of a sum has nodes of its own, where the sum has none. At a distance d from one,
terms of size 1 / d^2 cancel in the Laplacian of its logarithm. Rounding then leaves eps / d in a
local energy, which is harmless, but eps / d^2 in its derivative, which has no finite mean.
"""

import contextlib
import contextvars
from collections.abc import Iterator

import jax
import jax.numpy as jnp

from vmcspring.jets.jet import Jet, Tensor, value_of

IS_SPLITTING = contextvars.ContextVar("is_splitting", default=False)


@contextlib.contextmanager
def splitting_determinants() -> Iterator[None]:
    """Split every determinant that is traced in here. That doubles their number."""
    token = IS_SPLITTING.set(True)
    try:
        yield
    finally:
        IS_SPLITTING.reset(token)


def split(matrices: Tensor) -> Tensor:
    """A[k, n, n] -> A + E and A - E, as [2k, n, n], whose determinants add up to 2 det A.

    E has one entry, in which det is linear. It is the one that A^-1 is most sensitive to.
    """
    values = jax.lax.stop_gradient(value_of(matrices))
    rows = jnp.abs(values).max(axis=2, keepdims=True)
    scales = rows * (jnp.abs(values) / rows).max(axis=1, keepdims=True)
    effects = scales * jnp.abs(jnp.linalg.inv(values).mT)  # on det, relative to itself
    largest = effects.max(axis=(1, 2), keepdims=True)
    entry = jnp.argmax(effects.reshape(len(values), -1), axis=1)
    is_shifted = jax.nn.one_hot(entry, values[0].size, dtype=values.dtype).reshape(values.shape)
    # An effect near 1 would make one of the two singular.
    shift = is_shifted * scales * jnp.maximum(1, 2 / largest)
    both = matrices + shift, matrices - shift
    if isinstance(matrices, Jet):
        return both[0].widened().with_data(jnp.concatenate([m.widened().data for m in both]))
    return jnp.concatenate(both)
