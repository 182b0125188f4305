"""Forward Laplacian arithmetic.

A jet is an array [..., channels, features]. Channel 0 holds values, channel 1 their Laplacians
and the others their gradients. Linear maps act on all channels alike, so one matrix product
carries them all. A local jet has 5 channels: its gradient is by one particle's x, y and z.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

VALUE, LAPLACIAN, GRADIENT = 0, 1, 2


def _only(channel: int, jet: jax.Array) -> np.ndarray:
    return (np.arange(jet.shape[-2]) == channel)[:, None]


def of_vectors(vectors: jax.Array) -> jax.Array:
    """The local jet [..., 5, 3] of the vectors [..., 3] themselves."""
    derivatives = np.eye(5, 3, k=-GRADIENT, dtype=vectors.dtype)
    return vectors[..., None, :] * (np.arange(5) == VALUE)[:, None] + derivatives


def of_scaled_vectors(vectors: jax.Array, factor: jax.Array) -> jax.Array:
    """The local jet [..., 5, 3] of f times the vectors [..., 3], from f's own [..., 5, 1].

    grad (f v) = v grad f + f I, and lap (f v) = v lap f + 2 grad f.
    """
    identity = np.eye(5, 3, k=-GRADIENT, dtype=vectors.dtype)
    cross = _only(LAPLACIAN, factor) * (2 * factor[..., GRADIENT:, :].mT)
    return vectors[..., None, :] * factor + factor[..., VALUE, None, :] * identity + cross


def of_radial(
    function: Callable[[jax.Array], jax.Array], vectors: jax.Array, lengths: jax.Array
) -> jax.Array:
    """The local jet [..., 5, F] of f(r), for f from lengths [..., 1] to [..., F], entry by entry.

    grad f = f' vector / r and lap f = f'' + 2 f' / r. At r = 0, where an electron is paired with
    itself, both are zero.
    """
    ones = jnp.ones_like(lengths)
    (value, slope), (_, curvature) = jax.jvp(
        lambda r: jax.jvp(function, (r,), (ones,)), (lengths,), (ones,)
    )
    slope_over_r = jnp.where(lengths > 0, slope / lengths, 0)
    laplacian = jnp.where(lengths > 0, curvature + 2 * slope_over_r, 0)
    gradient = vectors[..., None] * slope_over_r[..., None, :]
    return jnp.concatenate([value[..., None, :], laplacian[..., None, :], gradient], axis=-2)


def spread(local: jax.Array) -> jax.Array:
    """Local jets [n, 5, F], one per electron, as jets [n, 2 + 3n, F] of all coordinates."""
    n = len(local)
    own = np.eye(n, dtype=local.dtype)[:, :, None, None]
    gradient = (own * local[:, None, GRADIENT:]).reshape(n, 3 * n, -1)
    return jnp.concatenate([local[:, :GRADIENT], gradient], axis=1)


def weigh_pairs(pairs: jax.Array, weights: np.ndarray) -> jax.Array:
    """The jets [n, 2 + 3n, F] of sum_j weights[j] g(r_i - r_j), from local jets [n, n, 5, F].

    A pair moves with electron i and against electron j. Both add to its Laplacian.
    """
    n = len(pairs)
    weighted = pairs * weights.astype(pairs.dtype)[:, None, None]
    total = weighted.sum(axis=1)
    own = np.eye(n, dtype=pairs.dtype)[:, :, None, None]
    gradient = own * total[:, None, GRADIENT:] - weighted[:, :, GRADIENT:]
    scalars = total[:, :GRADIENT] * np.array([[1], [2]], pairs.dtype)
    return jnp.concatenate([scalars, gradient.reshape(n, 3 * n, -1)], axis=1)


def dense(jet: jax.Array, layer: dict[str, jax.Array]) -> jax.Array:
    """Apply the parameters of a `flax.linen.Dense`."""
    product = jet @ layer["kernel"]
    return product + _only(VALUE, jet) * layer["bias"] if "bias" in layer else product


def tanh(jet: jax.Array) -> jax.Array:
    """y = tanh z: grad y = (1 - y^2) grad z and lap y = (1 - y^2) (lap z - 2 y |grad z|^2)."""
    value = jnp.tanh(jet[..., VALUE, None, :])
    slope = 1 - value**2
    # Two short sums fuse with the squares, where XLA would run one long sum as a separate pass.
    squares = jet[..., GRADIENT:, :].reshape(*jet.shape[:-2], -1, 3, jet.shape[-1]) ** 2
    steepness = (squares[..., 0, :] + squares[..., 1, :] + squares[..., 2, :]).sum(
        -2, keepdims=True
    )
    bend = _only(LAPLACIAN, jet) * (2 * value * steepness)
    return jnp.where(_only(VALUE, jet), value, slope * (jet - bend))


def multiply_by_local(jet: jax.Array, local: jax.Array) -> jax.Array:
    """Multiply each electron's jet [n, 2 + 3n, F] by its local jet [n, 5, F]."""
    n = len(jet)
    own_gradient = jet[:, GRADIENT:].reshape(n, n, 3, -1)[np.arange(n), np.arange(n)]
    cross = 2 * jnp.sum(own_gradient * local[:, GRADIENT:], axis=1, keepdims=True)
    extra = ~_only(VALUE, local) * jet[:, VALUE, None] * local + _only(LAPLACIAN, local) * cross
    return jet * local[:, VALUE, None] + spread(extra)


def log_sum_determinants(orbitals: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The gradient [3n] and Laplacian of log|sum_k det A_k|, from A[n, channels, k, n].

    With M_c = A^-1 (channel c of A), d log det = tr M_c, and the Laplacian of log det is
    tr M_lap - sum over coordinates of tr(M_c M_c).
    """
    n = len(orbitals)
    matrices = orbitals[:, VALUE].swapaxes(0, 1)
    signs, logs = jnp.linalg.slogdet(matrices)
    shares = signs * jnp.exp(logs - jnp.max(logs))
    shares /= shares.sum()
    # With the channels last, everything after this product is a long vector operation.
    products = jnp.einsum("koj,icko->kjic", jnp.linalg.inv(matrices), orbitals)
    traces = jnp.sum(products * np.eye(n, dtype=products.dtype)[:, :, None], axis=(1, 2))
    squares = jnp.sum(products * products.swapaxes(1, 2), axis=(1, 2))
    gradients = traces[:, GRADIENT:]
    laplacians = traces[:, LAPLACIAN] - squares[:, GRADIENT:].sum(axis=1)
    gradient = jnp.sum(shares[:, None] * gradients, axis=0)
    scatter = jnp.sum((gradients - gradient) ** 2, axis=1)
    return gradient, jnp.sum(shares * (laplacians + scatter))
