"""Operations along the axes of electrons, which keep a jet's reach as small as it can be."""

from collections.abc import Callable, Iterable

import jax
import jax.numpy as jnp
import numpy as np

from vmcspring.jets.channels import GRADIENT, LAPLACIAN, VALUE, Reach, only, weigh_partners, widen
from vmcspring.jets.jet import Jet, Tensor
from vmcspring.parallel.backend.fusion import short_sum, stored


def by_rows(functions: Iterable[tuple[slice, Callable[[Tensor], Tensor]]], x: Tensor) -> Tensor:
    """Apply each function to its rows of x[n, ...], and join the results. None may mix rows."""
    if not isinstance(x, Jet):
        return jnp.concatenate([function(x[rows]) for rows, function in functions])
    parts = [function(x.with_data(x.data[rows])) for rows, function in functions]
    if any(part.reach != x.reach for part in parts):
        raise TypeError("by_rows takes only functions that treat each row alone.")
    return x.with_data(jnp.concatenate([part.data for part in parts]))


def differences(positions: Tensor) -> Tensor:
    """r_i - r_j as [n, n, 3], from the electrons' own positions[n, 3] and nothing else."""
    if not isinstance(positions, Jet):
        return positions[:, None] - positions[None]
    n, values = len(positions), positions.value
    distinct = ~np.eye(n, dtype=bool)[:, :, None, None]
    flat = Jet.of_positions((values[:, None] - values[None]).reshape(n * n, 3))
    return Jet(flat.data.reshape(n, n, -1, 3) * distinct, Reach.DIFFERENCE)


def for_pairs(x: Tensor, second: bool = False) -> Tensor:
    """x[n, F] as pair features [n, n, F]: x_i at [i, j], or x_j if `second`."""
    data = stored(x.data) if isinstance(x, Jet) else x
    data = jnp.broadcast_to(data[None] if second else data[:, None], (len(data), *data.shape))
    if not isinstance(x, Jet):
        return data
    if x.reach != Reach.OWN:
        return x.with_data(data)
    is_first = np.eye(len(x), dtype=bool)[:, :, None, None] | (not second)
    gradient = data[..., GRADIENT:, :]
    parts = [data[..., :GRADIENT, :], gradient * is_first, gradient * ~is_first]
    return Jet(jnp.concatenate(parts, axis=-2), Reach.PAIR)


def mean_over(x: Tensor, rows: slice, axis: int) -> Tensor:
    """The mean over the electrons `rows` along `axis`."""
    if not isinstance(x, Jet):
        return jax.lax.slice_in_dim(x, rows.start, rows.stop, axis=axis).mean(axis)
    if axis == 1 and x.reach in (Reach.DIFFERENCE, Reach.PAIR):
        weights = np.eye(len(x))[rows].mean(axis=0)
        return Jet(weigh_partners(x.data, x.reach, weights), Reach.ALL)
    return Jet(mean_over(x.widened().data, rows, axis), Reach.ALL)


def convolve(filters: Tensor, senders: Tensor) -> Tensor:
    """sum_j filters[i, j] senders[j], as [n, F]. It equals a product and a sum, and is faster.

    `filters` are functions of r_i - r_j, and `senders` of each electron's own position.
    """
    if not isinstance(filters, Jet):
        return short_sum(filters * senders, axis=1)
    if (filters.reach, senders.reach) != (Reach.DIFFERENCE, Reach.OWN):
        return (filters * for_pairs(senders, second=True)).sum(axis=1)
    n, f, s = len(senders), stored(filters.data), stored(senders.data)
    # What is left of the product rule once the senders are held fixed.
    met = short_sum(f[:, :, GRADIENT:] * s[:, GRADIENT:], axis=2)
    bend = stored(short_sum(f[:, :, VALUE] * s[:, LAPLACIAN] - 2 * met, axis=1))
    held = stored(short_sum(f * s[:, VALUE, None], axis=1))
    by_partner = f[:, :, VALUE, None] * s[:, GRADIENT:] - f[:, :, GRADIENT:] * s[:, VALUE, None]
    own = np.eye(n, dtype=f.dtype)[..., None, None] * held[:, None, GRADIENT:]
    gradients = stored(by_partner + own).reshape(n, 3 * n, -1)
    scalars = stored(jnp.stack([held[:, VALUE], held[:, LAPLACIAN] + bend], axis=1))
    return Jet(stored(jnp.concatenate([scalars, gradients], axis=1)), Reach.ALL)


def weighted_sum(own: Tensor, products: Iterable[tuple[Tensor, Tensor]]) -> Tensor:
    """own + the sum of weight x over the `products`, all [n, F] or [n, 1], in one pass.

    `own` and the weights are functions of each electron's own position.
    """
    pairs = list(products)
    reaches = {(w.reach, x.reach) for w, x in pairs} if isinstance(own, Jet) else None
    if reaches != {(Reach.OWN, Reach.ALL)} or own.reach != Reach.OWN:
        return _stored(sum((weight * _stored(x) for weight, x in pairs), own))
    n, held, rest = len(own), 0, own.data
    own_channels = (GRADIENT + np.arange(3 * n).reshape(n, 3))[..., None]
    for weight, x in ((weight.data, x.data) for weight, x in pairs):
        held += weight[:, VALUE, None] * x
        met = jnp.take_along_axis(x, own_channels, axis=1) * weight[:, GRADIENT:]
        rest += ~only(VALUE, rest) * x[:, VALUE, None] * weight
        rest += only(LAPLACIAN, rest) * (2 * short_sum(met, axis=1)[:, None])
    return Jet(stored(held + widen(stored(rest), Reach.OWN, Reach.ALL)), Reach.ALL)


def _stored(x: Tensor) -> Tensor:
    return x if isinstance(x, Jet) else stored(x)
