"""Operations along the axes of electrons, which keep a jet's reach as small as it can be."""

from collections.abc import Callable, Iterable

import jax
import jax.numpy as jnp
import numpy as np

from vmcspring.backend.fusion import stored
from vmcspring.jets.channels import GRADIENT, Reach, weigh_partners
from vmcspring.jets.jet import Jet, Tensor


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
