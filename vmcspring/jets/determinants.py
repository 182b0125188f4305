"""The logarithm of a sum of determinants."""

import math
from typing import Any

import jax
import jax.numpy as jnp

from vmcspring.jets.channels import GRADIENT, LAPLACIAN, Reach
from vmcspring.jets.elimination import slogdet
from vmcspring.jets.jet import Jet, Tensor, value_of
from vmcspring.jets.splitting import IS_SPLITTING, split
from vmcspring.parallel.backend.fusion import is_storing, short_sum, stored

FEW_ELECTRONS = 10  # up to here a CPU takes longer to start a matrix product than to do it


def sum_determinants(signs: jax.Array, logs: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Return the sign and the log of |sum_k signs[k] exp(logs[k])|."""
    # The floor makes a sum of zeros come out as zero, and not as NaN.
    shift = jax.lax.stop_gradient(jnp.maximum(jnp.max(logs), -1e30))
    total = jnp.sum(signs * jnp.exp(logs - shift))
    sign = total / jnp.abs(total) if jnp.iscomplexobj(total) else jnp.sign(total)
    return sign, jnp.log(jnp.abs(total)) + shift


@jax.custom_jvp
def _inverted(matrices: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Signs, log|det| and inverses. Their derivatives need no further factorization."""
    return *jnp.linalg.slogdet(matrices), jnp.linalg.inv(matrices)


@_inverted.defjvp
def _inverted_jvp(primals: tuple[jax.Array], tangents: tuple[jax.Array]) -> tuple[Any, Any]:
    signs, _, inverses = results = _inverted(*primals)
    change = inverses @ tangents[0]
    growth = jnp.trace(
        change, axis1=-2, axis2=-1
    )  # of log det, whose imaginary part turns the sign
    return results, (signs * (growth - growth.real), growth.real, -change @ inverses)


def log_sum_determinants(
    matrices: Tensor, weights: jax.Array | float = 1
) -> tuple[jax.Array, Tensor]:
    """The sign and the log of |sum_k w_k det A_k|, from A[k, n, n] and the weights w[k].

    If A is complex, so is the sign, and a jet's derivatives are those of the complex logarithm.
    """
    if not IS_SPLITTING.get():
        return _log_sum(matrices, weights)
    sign, log_abs = _log_sum(split(matrices), jnp.resize(weights, (2 * len(matrices),)))
    return sign, log_abs - math.log(2)


def with_phase(sign: jax.Array, log_abs: Tensor, angle: Tensor) -> tuple[jax.Array, Tensor]:
    """A result of `log_sum_determinants`, times exp(i angle)."""
    value = value_of(angle)
    if isinstance(log_abs, Jet):  # its value stays log|psi|
        log_abs += angle.with_data(1j * (angle - value).data)
    return sign * jnp.exp(1j * value.reshape(())), log_abs


def _log_sum(matrices: Tensor, weights: jax.Array | float) -> tuple[jax.Array, Tensor]:
    """With M_c = A^-1 (channel c of A), d log det = tr M_c, and the Laplacian of log det is
    tr M_lap - sum over coordinates of tr(M_c M_c).
    """
    if not isinstance(matrices, Jet):
        signs, logs = slogdet(matrices.mT)  # LAPACK's order in memory
        return sum_determinants(weights * signs, logs)
    signs, logs, inverses = _inverted(matrices.value)
    signs *= weights
    sign, log_abs = sum_determinants(signs, logs)
    shares = sign * signs * jnp.exp(logs - jax.lax.stop_gradient(jnp.max(logs)))
    shares /= shares.sum()
    # With the channels last, everything after this product is a long vector operation.
    products = _times_inverses(matrices.widened().data, inverses)
    count, n, _ = inverses.shape
    traces = short_sum(products.reshape(count, n * n, -1)[:, :: n + 1], axis=1)
    squares = stored(short_sum(products * products.swapaxes(1, 2), axis=1)).sum(axis=1)
    gradients = traces[:, GRADIENT:]
    laplacians = traces[:, LAPLACIAN] - squares[:, GRADIENT:].sum(axis=1)
    gradient = jnp.sum(shares[:, None] * gradients, axis=0)
    scatter = jnp.sum((gradients - gradient) ** 2, axis=1)
    scalars = jnp.stack([log_abs, jnp.sum(shares * (laplacians + scatter))])
    return sign, Jet(jnp.concatenate([scalars, gradient])[:, None], Reach.ALL)


def _times_inverses(data: jax.Array, inverses: jax.Array) -> jax.Array:
    """[k, j, i, channel] = sum over o of inverses[k, o, j] data[k, i, channel, o]."""
    count, n, _ = inverses.shape
    if n > FEW_ELECTRONS or not is_storing():
        return jnp.einsum("koj,kico->kjic", inverses, data)
    rows = stored(jnp.moveaxis(data, -1, 1).reshape(count, n, 1, -1))
    return stored(short_sum(inverses[..., None] * rows, axis=1)).reshape(count, n, n, -1)
