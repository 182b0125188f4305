"""Signs and logarithms of many small determinants, by Gaussian elimination of all at once.

On a CPU, JAX calls LAPACK for each matrix in turn, and for a few electrons the calls cost more than
the arithmetic. With the matrices along the last axis, every step is a long vector operation.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import custom_vmap

from vmcspring.jets import lu
from vmcspring.parallel.backend.fusion import is_storing, stored

LARGEST = 24  # rows; the lead shrinks with size, and compiling takes longer
STAGE = 5  # columns that one loop clears before the matrices shrink to what is left


def slogdet(matrices: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The signs and log|det| of matrices[k, n, n], each [k], as `jax.numpy.linalg.slogdet`."""
    if is_storing() and matrices.shape[-1] <= LARGEST:
        return _eliminated(matrices)
    return lu.slogdet(matrices)


@jax.custom_jvp
@custom_vmap
def _eliminated(matrices: jax.Array) -> tuple[jax.Array, jax.Array]:
    left, found = stored(jnp.moveaxis(matrices, 0, -1)), []
    while size := len(left):
        columns = size if size <= STAGE + 3 else STAGE
        left, pivots = jax.lax.scan(_clear_column, left, jnp.arange(columns, dtype=np.int32))
        left = left[columns:, columns:]
        found.append(pivots)
    pivots = jnp.concatenate(found)
    return jnp.sign(pivots).prod(axis=0), jnp.log(jnp.abs(pivots)).sum(axis=0)


@_eliminated.fun.def_vmap  # type: ignore[attr-defined]
def _join_batches(_: int, __: Any, matrices: jax.Array) -> tuple[Any, Any]:
    results = _eliminated(matrices.reshape(-1, *matrices.shape[2:]))
    return tuple(result.reshape(matrices.shape[:2]) for result in results), (True, True)


_eliminated.defjvp(lu.slogdet_jvp)


def _clear_column(matrices: jax.Array, column: jax.Array) -> tuple[jax.Array, jax.Array]:
    """One step on matrices[n, n, k], with partial pivoting. A swap of rows negates the pivot[k].

    Rows and columns up to `column` are never read again, and end up with no meaning.
    """
    rows = np.arange(len(matrices), dtype=np.int32)[:, None]
    entries = stored(jnp.where(rows >= column, matrices[:, column], 0))
    chosen = stored(jnp.maximum(_largest(entries), column))
    top, pivot_row = stored(matrices[column]), stored(_rows_at(matrices, chosen))
    pivot, is_chosen = pivot_row[column], rows == chosen
    multiples = jnp.where(is_chosen, entries[column], entries) / jnp.where(pivot == 0, 1, pivot)
    swapped = jnp.where(is_chosen[:, None], top, matrices)
    cleared = swapped - stored(multiples)[:, None] * pivot_row
    return cleared, jnp.where(chosen == column, pivot, -pivot)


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
