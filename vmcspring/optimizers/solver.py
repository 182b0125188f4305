"""The linear solve that MinSR, MinSR with momentum and SPRING share.

The matrix T + lambda I + omega P is positive definite, unless rounding in T exceeds the damping
lambda. Cholesky's method then fails, and each of the two solvers here has its own remedy.
"""

import jax
import jax.numpy as jnp
from jax.scipy.linalg import cho_solve

from vmcspring.array_types import Metrics, Params
from vmcspring.optimizers.jacobian import Jacobian

OMEGA = 1.0  # the weight of P; any positive value gives the same step
ROUNDING_ERRORS = 8  # bounds the error of T[s, t], in units of eps sqrt(sizes[s] sizes[t])


def _damped(gram: jax.Array, null_vector: jax.Array, damping: float) -> jax.Array:
    """T + lambda I + omega P, where P projects on the `null_vector` that centring gives T."""
    matrix = gram + OMEGA * sum(jnp.outer(null, null) for null in jnp.atleast_2d(null_vector))
    return matrix + damping * jnp.eye(len(gram), dtype=gram.dtype)


def _by_cholesky(matrix: jax.Array, target: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The solution, and whether it is not finite, as happens if the matrix is indefinite."""
    solution = cho_solve((jnp.linalg.cholesky(matrix, symmetrize_input=False), True), target)
    return solution, ~jnp.all(jnp.isfinite(solution))


def solve_gram(
    gram: jax.Array, null_vector: jax.Array, target: jax.Array, damping: float
) -> tuple[jax.Array, jax.Array]:
    """Return (T + lambda I + omega P)^-1 target, and whether Cholesky failed.

    If it did, the eigenvalues are raised to lambda, which is their least in exact arithmetic.
    """
    matrix = _damped(gram, null_vector, damping)
    solution, failed = _by_cholesky(matrix, target)

    def by_eigenvalues() -> jax.Array:
        # LAPACK must not see NaN here. The step is then non-finite anyway, and is rejected.
        values, vectors = jnp.linalg.eigh(jnp.nan_to_num(matrix), symmetrize_input=False)
        return vectors @ (target @ vectors / jnp.maximum(values, damping))

    return jax.lax.cond(failed, by_eigenvalues, lambda: solution), failed


def solve_gram_without_branching(
    gram: jax.Array, sizes: jax.Array, null_vector: jax.Array, target: jax.Array, damping: float
) -> tuple[jax.Array, jax.Array]:
    """`solve_gram` for a GPU, which at a conditional stands still until the host has decided.

    So the remedy is computed every time, and must be cheaper than eigenvalues. It is a second
    Cholesky solve with more damping. `sizes[N]` is T's diagonal before centring, which sets its
    rounding: errors of up to e sqrt(sizes[s] sizes[t]) are outweighed by adding N e sizes[s] to the
    diagonal. Should that fail too, a step along `target` is left, too short to overshoot.
    """
    matrix = _damped(gram, null_vector, damping)
    solution, failed = _by_cholesky(matrix, target)

    margin = ROUNDING_ERRORS * len(matrix) * jnp.finfo(matrix.dtype).eps
    more_damping = margin * jnp.diag(jnp.maximum(sizes, jnp.diag(matrix)))
    safer, failed_again = _by_cholesky(matrix + more_damping, target)
    largest_eigenvalue = jnp.linalg.norm(matrix, ord=jnp.inf)  # or more, by Gershgorin's theorem
    remedy = jnp.where(failed_again, target / largest_eigenvalue, safer)
    return jnp.where(failed, remedy, solution), failed


def solve_damped(jacobian: Jacobian, target: jax.Array, damping: float) -> tuple[Params, Metrics]:
    """Return O^T (O O^T + lambda I + omega P)^-1 target, shaped like the parameters."""
    rest = jacobian.null_vector, target, damping
    if jacobian.layout.platform == "cpu":
        solution, failed = solve_gram(jacobian.gram(), *rest)
    else:
        gram, sizes = jacobian.gram_and_sizes()
        solution, failed = solve_gram_without_branching(gram, sizes, *rest)
    return jacobian.apply_transposed(solution), {"cholesky_failed": failed}
