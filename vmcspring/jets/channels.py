"""How a jet stores its derivatives: as data[..., channels, features].

Channel 0 holds values, channel 1 their Laplacians and the others their gradients. Linear maps act
on all channels alike, so one matrix product carries them all. Only the gradients that can differ
from zero are stored.
"""

import enum

import jax
import jax.numpy as jnp
import numpy as np

VALUE = 0  # the channel of the values
LAPLACIAN = 1  # of their Laplacians
GRADIENT = 2  # the first of their gradients


class Reach(enum.IntEnum):
    """The coordinates that an entry depends on."""

    OWN = 0  # entry [i] on r_i: 3 gradients
    DIFFERENCE = 1  # entry [i, j] on r_i - r_j: 3 gradients
    PAIR = 2  # entry [i, j] on r_i and r_j: 6 gradients, the last 3 zero where i = j
    ALL = 3  # 3n gradients


def only(channel: int, data: jax.Array) -> np.ndarray:
    """A mask [channels, 1] for `data`, which is true in this `channel` alone."""
    return (np.arange(data.shape[-2]) == channel)[:, None]


def common_reach(reaches: set[Reach]) -> Reach:
    """The narrowest storage that can hold jets of all these `reaches`."""
    return Reach.ALL if Reach.OWN in reaches and len(reaches) > 1 else max(reaches)


def _identity(data: jax.Array, trailing: int) -> np.ndarray:
    """delta[i, k], with `trailing` axes of length one after k."""
    return np.eye(len(data), dtype=data.dtype).reshape(len(data), len(data), *[1] * trailing)


def _with_gradients(scalars: jax.Array, gradients: jax.Array) -> jax.Array:
    """Join scalars[n, ..., 2, F] and the gradients[n, electron, ..., 3, F] by each electron."""
    gradients = jnp.moveaxis(gradients, 1, -3)
    flat = gradients.reshape(*scalars.shape[:-2], -1, scalars.shape[-1])
    return jnp.concatenate([scalars, flat], axis=-2)


def _pair_gradients(data: jax.Array, reach: Reach) -> tuple[jax.Array, jax.Array]:
    """The gradients by the first electron and by the second, each [..., 3, F]."""
    first = data[..., GRADIENT : GRADIENT + 3, :]
    return first, -first if reach == Reach.DIFFERENCE else data[..., GRADIENT + 3 :, :]


def widen(data: jax.Array, reach: Reach, wider: Reach) -> jax.Array:
    """The same derivatives, stored as for a `wider` reach."""
    if reach == wider:
        return data
    scalars = data[..., :GRADIENT, :]
    own = _identity(data, data.ndim - 1)
    if reach == Reach.OWN:
        return _with_gradients(scalars, own * data[:, None, ..., GRADIENT:, :])
    first, second = _pair_gradients(data, reach)
    if wider == Reach.PAIR:
        return jnp.concatenate([scalars, first, second], axis=-2)
    other = _identity(data, data.ndim - 2)
    return _with_gradients(scalars, own * first[:, None] + other * second[:, None])


def weigh_partners(data: jax.Array, reach: Reach, weights: np.ndarray) -> jax.Array:
    """sum_j weights[j] data[i, j], of full reach. No array with n^3 gradients is formed."""
    weighted = data * weights.astype(data.dtype).reshape(-1, *[1] * (data.ndim - 2))
    total = weighted.sum(axis=1)
    own = _identity(data, data.ndim - 2) * _pair_gradients(total, reach)[0][:, None]
    return _with_gradients(total[..., :GRADIENT, :], own + _pair_gradients(weighted, reach)[1])


def gradient_product(first: jax.Array, second: jax.Array, reach: Reach) -> jax.Array:
    """grad f . grad g over all 3n coordinates, as [..., 1, F]."""
    products = first[..., GRADIENT:, :] * second[..., GRADIENT:, :]
    products = products.reshape(*products.shape[:-2], -1, 3, products.shape[-1])
    # Two short sums fuse with the products, where XLA would run one long sum as a separate pass.
    total = (products[..., 0, :] + products[..., 1, :] + products[..., 2, :]).sum(-2, keepdims=True)
    return 2 * total if reach == Reach.DIFFERENCE else total
