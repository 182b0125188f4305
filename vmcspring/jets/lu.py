"""Logarithms of determinants by the library's LU, with a slope that survives a zero pivot.

In float32 about one matrix in ten million rounds to a singular one. Its part in the gradient of a
sum of determinants, det(A) A^-T, would then be 0 times infinity, and cost the whole update.
"""

import jax
import jax.numpy as jnp
from jax.scipy.linalg import lu_factor, lu_solve

Pair = tuple[jax.Array, jax.Array]


@jax.jit  # folx knows a compiled function of this name, and has a fast rule for it
def slogdet(matrices: jax.Array) -> Pair:
    """The signs and log|det| of matrices[k, n, n], each [k]."""
    return _slogdet(matrices)


@jax.custom_jvp
def _slogdet(matrices: jax.Array) -> Pair:
    signs, logs = jnp.linalg.slogdet(matrices)
    return signs, logs


def slogdet_jvp(primals: tuple[jax.Array], tangents: tuple[jax.Array]) -> tuple[Pair, Pair]:
    """d log det = tr(A^-1 dA). Near a node det and A^-1 must share their rounding, so one LU."""
    factors, swaps = lu_factor(primals[0])
    size = factors.shape[-1]
    identity = jnp.eye(size, dtype=factors.dtype)
    factors += identity * _lost_pivots(jax.lax.stop_gradient(factors))[..., None]
    pivots = jnp.diagonal(factors, axis1=-2, axis2=-1)
    # A phase must stay differentiable, for second derivatives, and jnp.sign is not.
    units = pivots / jnp.abs(pivots) if jnp.iscomplexobj(pivots) else jnp.sign(pivots)
    signs = jnp.where(swaps == jnp.arange(size), units, -units).prod(axis=-1)
    inverses = lu_solve((factors, swaps), jnp.broadcast_to(identity, factors.shape))
    growth = jnp.sum(inverses.mT * tangents[0], axis=(-2, -1))
    logs = jnp.log(jnp.abs(pivots)).sum(axis=-1)
    return (signs, logs), (signs * (growth - growth.real), growth.real)


_slogdet.defjvp(slogdet_jvp)


def _lost_pivots(factors: jax.Array) -> jax.Array:
    """For each pivot [k, n] that has cancelled to zero, its rounding error. For others, zero."""
    subtracted = jnp.abs(jnp.tril(factors, -1) * factors.mT).sum(axis=-1)
    is_lost = jnp.diagonal(factors, axis1=-2, axis2=-1) == 0
    return jnp.where(is_lost, jnp.finfo(factors.dtype).eps * subtracted, 0)
