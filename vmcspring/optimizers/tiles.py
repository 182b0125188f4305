"""The upper triangle of a symmetric product, in tiles that devices can share."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from vmcspring.parallel.backend.fusion import short_sum, stored
from vmcspring.parallel.layout import AXIS, pad_rows

THIN_ROWS = 2  # tiles on the diagonal waste work, so thinner factors get no more samples in a tile
DIAGONAL_PARTS = 3  # along each side of a tile on the diagonal, whose lower parts are left out
UNEVEN = 1.1  # the most that a device's share of the tiles should exceed the mean by
LANES = 32  # a matrix product is a tenth slower unless its columns are a multiple of this

Total = TypeVar("Total")


def whole_lanes(columns: int) -> int:
    """`columns`, rounded up to a multiple of LANES."""
    return -(-columns // LANES) * LANES


def for_own(each: int, body: Callable[[jax.Array, Total], Total], total: Total) -> Total:
    """Deal `each` jobs to every device in turn, and run `body(job, total)` for this one's.

    Every device gets the same number of jobs, so that the loop's length is known when it is
    compiled. In a loop of unknown length, a GPU waits for the host at every turn.
    """
    device, devices = jax.lax.axis_index(AXIS), jax.lax.axis_size(AXIS)
    return jax.lax.fori_loop(0, each, lambda i, total: body(device + i * devices, total), total)


def add_products(
    upper: jax.Array, factors: Sequence[jax.Array], samples: int, tile: int
) -> jax.Array:
    """upper[s, t] += sum over i, j of the product over `factors` x[:, r, F] of x[s, i] . x[t, j].

    That holds for s <= t < `samples` once the devices' results are summed. Entries below the
    diagonal end up with no meaning.
    """
    rows = factors[0].shape[1]
    most = max(1, tile // max(rows, THIN_ROWS))
    large = block_size(samples, most, jax.lax.axis_size(AXIS))
    small = -(-large // DIAGONAL_PARTS)
    blocks = _cut(range(samples), large)
    far = list(itertools.combinations(blocks, 2))
    near = [
        pair
        for block in blocks
        for pair in itertools.combinations_with_replacement(_cut(block, small), 2)
    ]
    if far:
        upper = _add_tiles(upper, factors, large, far)
    return _add_tiles(upper, factors, small, near)


def block_size(samples: int, most: int, devices: int) -> int:
    """The largest size, up to `most`, whose tiles off the diagonal `devices` share evenly."""
    for blocks in range(-(-samples // most), samples):
        tiles = math.comb(blocks, 2)
        if -(-tiles // devices) * devices <= UNEVEN * tiles:
            return -(-samples // blocks)
    return 1


def _cut(span: range, size: int) -> list[range]:
    return [span[start : start + size] for start in range(0, len(span), size)]


def _add_tiles(
    upper: jax.Array, factors: Sequence[jax.Array], size: int, tiles: list[tuple[range, range]]
) -> jax.Array:
    """Add tiles of up to `size` samples a side. A smaller one is cut out of a full one."""
    rows = factors[0].shape[1]
    bounds = np.array([[(span.start, span.stop) for span in tile] for tile in tiles], np.int32)
    devices = jax.lax.axis_size(AXIS)
    bounds = np.pad(bounds, ((0, -len(tiles) % devices), (0, 0), (0, 0)))  # with empty tiles

    def product(factor: jax.Array, corner: jax.Array) -> jax.Array:
        first, second = (jax.lax.dynamic_slice_in_dim(factor, start, size) for start in corner)
        # With the row outermost, the sum over it below adds whole vectors.
        second = pad_rows(jax.lax.collapse(second.swapaxes(0, 1), 0, 2), whole_lanes(rows * size))
        return jax.lax.collapse(first, 0, 2) @ second.T

    def add_tile(job: jax.Array, upper: jax.Array) -> jax.Array:
        starts, stops = jnp.asarray(bounds)[job].T
        corner = jnp.maximum(stops - size, 0)
        products = math.prod(product(factor, corner) for factor in factors)
        tile = stored(short_sum(jnp.reshape(products, (size, rows, -1)), axis=1))
        tile = short_sum(tile[:, : rows * size].reshape(size, rows, size), axis=1)
        covered = corner[:, None] + np.arange(size)
        is_own = (starts[:, None] <= covered) & (covered < stops[:, None])
        tile = jnp.where(is_own[0, :, None] & is_own[1], tile, 0)
        tile += jax.lax.dynamic_slice(upper, tuple(corner), tile.shape)
        return jax.lax.dynamic_update_slice(upper, tile, tuple(corner))

    return for_own(len(bounds) // devices, add_tile, upper)
