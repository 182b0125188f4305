"""Shares of the Gram matrix by way of the Jacobian itself, a strip of columns at a time."""

import itertools
from collections.abc import Callable

import jax
import jax.numpy as jnp

from vmcspring.optimizers.factors import Factors
from vmcspring.optimizers.tiles import for_own, whole_lanes
from vmcspring.parallel.backend.fusion import stored
from vmcspring.parallel.layout import AXIS, even_split

# Columns of a strip, in units of the tile size. On a CPU a span of it then fits the core's cache.
STRIP_PER_TILE = 1.5
STRIP_ROWS = 9  # of the kernel; with fewer, multiplying out is slow
# The samples are cut into at most this many ranges. Blocks on T's diagonal are computed whole,
# which wastes one part in so many of the work.
MOST_SPANS = 8

Blocks = list[jax.Array]


def add_multiplied_out(upper: jax.Array, layer: Factors, samples: int, tile: int) -> jax.Array:
    """upper[s, t] += O[s] . O[t], where O[s] = a[s]^T d[s] is the gradient by the layer's kernel.

    That holds for s <= t < `samples` once the devices' results are summed. A strip is a patch of
    the kernel, and each device takes some of the kernel's rows.
    """
    columns, devices = int(STRIP_PER_TILE * tile), jax.lax.axis_size(AXIS)
    across, width = even_split(layer.cotangents.shape[2], max(1, columns // STRIP_ROWS))
    down_each, height = even_split(-(-layer.inputs.shape[2] // devices), columns // width)
    inputs = stored(_widened(layer.inputs, down_each * devices * height).mT)
    cotangents = _widened(layer.cotangents, across * width)
    triangle = _Triangle(samples, tile)

    def add_strips(at: jax.Array, blocks: Blocks) -> Blocks:
        right = [stored(_piece(cotangents[span], at, width, axis=2)) for span in triangle.spans]

        def add_strip(row: jax.Array, blocks: Blocks) -> Blocks:
            left = [_piece(inputs[span], row, height, axis=1) for span in triangle.spans]
            strip = [(a @ d).reshape(len(d), -1) for a, d in zip(left, right, strict=True)]
            return triangle.added(blocks, strip)

        return for_own(down_each, add_strip, blocks)

    return triangle.updated(upper, across, add_strips)


def add_plain(
    upper: jax.Array, own: jax.Array, weights: jax.Array, centered: bool, tile: int
) -> jax.Array:
    """upper[s, t] += O[s] . O[t], for unfactored gradients. This device has their rows `own`.

    The devices trade rows for columns a strip at a time, so none holds a second copy of it.
    """
    if not own.size:
        return upper
    samples, devices = len(weights), jax.lax.axis_size(AXIS)
    count, width = even_split(-(-own.shape[1] // devices), int(STRIP_PER_TILE * tile))
    own = _widened(own, max(own.shape[1], devices * width))
    triangle = _Triangle(samples, tile)

    def add_strip(at: jax.Array, blocks: Blocks) -> Blocks:
        wanted = at * devices * width
        start = jnp.minimum(wanted, own.shape[1] - devices * width)  # the last overlaps
        strip = jax.lax.dynamic_slice_in_dim(own, start, devices * width, axis=1)
        strip = jnp.where(start + jnp.arange(devices * width) >= wanted, strip, 0)
        if devices > 1:
            strip = jax.lax.all_to_all(strip, AXIS, split_axis=1, concat_axis=0, tiled=True)
        mean = weights @ strip[:samples] if centered else 0
        return triangle.added(blocks, [stored(strip[span] - mean) for span in triangle.spans])

    return triangle.updated(upper, count, add_strip)


class _Triangle:
    """The upper triangle of T, as a block for each pair of spans of the samples."""

    def __init__(self, samples: int, tile: int) -> None:
        # The short span comes first, where it gives columns only to its own block.
        size = whole_lanes(-(-max(tile, samples) // MOST_SPANS))
        self.spans = [slice(max(0, stop - size), stop) for stop in range(samples, 0, -size)][::-1]
        self.pairs = list(itertools.combinations_with_replacement(range(len(self.spans)), 2))

    def added(self, blocks: Blocks, strip: list[jax.Array]) -> Blocks:
        """Each span of the `strip` is an array of its own. Cutting them out of one would copy."""
        return [x + strip[i] @ strip[j].T for x, (i, j) in zip(blocks, self.pairs, strict=True)]

    def updated(
        self, upper: jax.Array, turns: int, turn: Callable[[jax.Array, Blocks], Blocks]
    ) -> jax.Array:
        """`upper`, after its blocks have gone through so many `turns`."""
        places = [(self.spans[i], self.spans[j]) for i, j in self.pairs]
        blocks = jax.lax.fori_loop(0, turns, turn, [upper[place] for place in places])
        for block, (rows, columns) in zip(blocks, places, strict=True):
            upper = jax.lax.dynamic_update_slice(upper, block, (rows.start, columns.start))
        return upper


def _widened(factor: jax.Array, features: int) -> jax.Array:
    return jnp.pad(factor, [(0, 0)] * (factor.ndim - 1) + [(0, features - factor.shape[-1])])


def _piece(array: jax.Array, number: jax.Array, size: int, axis: int) -> jax.Array:
    return jax.lax.dynamic_slice_in_dim(array, number * size, size, axis)
