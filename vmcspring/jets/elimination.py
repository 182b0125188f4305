"""Signs and logarithms of many small determinants, by Gaussian elimination of all at once.

On a CPU, JAX calls LAPACK for each matrix in turn, and for a few electrons the calls cost more than
the arithmetic. With the matrices along the last axis, every step is a long vector operation.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import custom_vmap

from vmcspring.jets import lu
from vmcspring.parallel.backend.fusion import is_storing, short_sum, stored

LARGEST = 24  # rows; the lead shrinks with size, and compiling takes longer


def slogdet(matrices: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The signs and log|det| of matrices[k, n, n], each [k], as `jax.numpy.linalg.slogdet`."""
    if is_storing() and matrices.shape[-1] <= LARGEST:
        return _eliminated(matrices)
    return lu.slogdet(matrices)


@jax.custom_jvp
@custom_vmap
def _eliminated(matrices: jax.Array) -> tuple[jax.Array, jax.Array]:
    # A loop would update the matrices in place, which XLA's older emitters do not vectorize.
    left, found = jnp.moveaxis(matrices, 0, -1), []
    left = stored(left.ravel()).reshape(left.shape)  # flat, or it could keep its order in memory
    while len(left) > 1:
        left, pivot = _clear_first_column(left)
        found.append(pivot)
    pivots = stored(jnp.stack([*found, left[0, 0]]))
    return math.prod(jnp.sign(pivots)), short_sum(stored(jnp.log(jnp.abs(pivots))), axis=0)  # type: ignore[return-value]


@_eliminated.fun.def_vmap  # type: ignore[attr-defined]
def _join_batches(_: int, __: Any, matrices: jax.Array) -> tuple[Any, Any]:
    results = _eliminated(matrices.reshape(-1, *matrices.shape[2:]))
    return tuple(result.reshape(matrices.shape[:2]) for result in results), (True, True)


_eliminated.defjvp(lu.slogdet_jvp)


def _clear_first_column(matrices: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The rest [n - 1, n - 1, k] of matrices[n, n, k], and the pivots [k], negated by a swap."""
    chosen = stored(_largest(matrices[:, 0]))
    top = stored(_rows_at(matrices, chosen))
    is_chosen = np.arange(1, len(matrices), dtype=np.int32)[:, None, None] == chosen
    rest = jnp.where(is_chosen, matrices[0], matrices[1:])
    multiples = stored(rest[:, :1] / jnp.where(top[0] == 0, 1, top[0]))
    return stored(rest[:, 1:] - multiples * top[1:]), jnp.where(chosen == 0, top[0], -top[0])


def _largest(entries: jax.Array) -> jax.Array:
    """argmax of |entries[n, k]| along n. XLA vectorizes these selections, but not its argmax."""
    sizes = jnp.abs(entries)
    best, where = sizes[0], jnp.zeros(entries.shape[1], np.int32)
    for row in range(1, len(sizes)):
        is_larger = sizes[row] > best
        best, where = jnp.where(is_larger, sizes[row], best), jnp.where(is_larger, row, where)
    return where


def _rows_at(matrices: jax.Array, chosen: jax.Array) -> jax.Array:
    """Row chosen[k] of each of matrices[n, n, k], as [n, k]."""
    picked = matrices[0]
    for row in range(1, len(matrices)):
        picked = jnp.where(chosen == row, matrices[row], picked)
    return picked
