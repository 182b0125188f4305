"""The linear solve that MinSR, MinSR with momentum and SPRING share."""

import jax
import jax.numpy as jnp
from jax.scipy.linalg import cho_solve

from vmcspring.aliases import Metrics, Params
from vmcspring.optimizers.jacobian import Jacobian

OMEGA = 1.0


def solve_gram(
    gram: jax.Array, null_vector: jax.Array, target: jax.Array, damping: float
) -> tuple[jax.Array, jax.Array]:
    """Return (T + lambda I + omega P)^-1 target, and whether Cholesky failed.

    P projects on the `null_vector` that centring gives T. If rounding has still made the matrix
    indefinite, its eigenvalues are raised to lambda, which is their least in exact arithmetic.
    """
    matrix = gram + OMEGA * sum(jnp.outer(null, null) for null in jnp.atleast_2d(null_vector))
    matrix += damping * jnp.eye(len(gram), dtype=gram.dtype)
    solution = cho_solve((jnp.linalg.cholesky(matrix, symmetrize_input=False), True), target)
    failed = ~jnp.all(jnp.isfinite(solution))

    def by_eigenvalues() -> jax.Array:
        # LAPACK must not see NaN here. The step is then non-finite anyway, and is rejected.
        values, vectors = jnp.linalg.eigh(jnp.nan_to_num(matrix), symmetrize_input=False)
        return vectors @ (target @ vectors / jnp.maximum(values, damping))

    return jax.lax.cond(failed, by_eigenvalues, lambda: solution), failed


def solve_damped(jacobian: Jacobian, target: jax.Array, damping: float) -> tuple[Params, Metrics]:
    """Return O^T (O O^T + lambda I + omega P)^-1 target, shaped like the parameters."""
    solution, failed = solve_gram(jacobian.gram(), jacobian.null_vector, target, damping)
    return jacobian.apply_transposed(solution), {"cholesky_failed": failed}
