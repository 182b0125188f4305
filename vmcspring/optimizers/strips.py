"""A layer's share of the Gram matrix by way of its Jacobian, a strip of columns at a time."""

import itertools

import jax
import jax.numpy as jnp

from vmcspring.backend.fusion import stored
from vmcspring.optimizers.factors import Factors
from vmcspring.optimizers.tiles import for_own, whole_lanes
from vmcspring.parallel import AXIS, even_split

# Columns of a strip, in units of the tile size. On a CPU a span of it then fits the core's cache.
STRIP_PER_TILE = 1.5
STRIP_ROWS = 9  # of the kernel; with fewer, multiplying out is slow
MOST_SPANS = 8  # of the samples; the diagonal wastes one part in so many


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

    # The short span comes first, where it gives columns only to its own block.
    size = whole_lanes(-(-max(tile, samples) // MOST_SPANS))
    spans = [slice(max(0, stop - size), stop) for stop in reversed(range(samples, 0, -size))]
    pairs = list(itertools.combinations_with_replacement(range(len(spans)), 2))

    def add_strips(at: jax.Array, blocks: list[jax.Array]) -> list[jax.Array]:
        right = [stored(_piece(cotangents[span], at, width, axis=2)) for span in spans]

        def add_strip(row: jax.Array, blocks: list[jax.Array]) -> list[jax.Array]:
            # Each span is an array of its own. Cutting them out of one would copy them.
            left = [_piece(inputs[span], row, height, axis=1) for span in spans]
            strip = [(a @ d).reshape(len(d), -1) for a, d in zip(left, right, strict=True)]
            return [x + strip[i] @ strip[j].T for x, (i, j) in zip(blocks, pairs, strict=True)]

        return for_own(down_each, add_strip, blocks)

    blocks = [upper[spans[i], spans[j]] for i, j in pairs]
    blocks = jax.lax.fori_loop(0, across, add_strips, blocks)
    for block, (i, j) in zip(blocks, pairs, strict=True):
        upper = jax.lax.dynamic_update_slice(upper, block, (spans[i].start, spans[j].start))
    return upper


def _widened(factor: jax.Array, features: int) -> jax.Array:
    return jnp.pad(factor, ((0, 0), (0, 0), (0, features - factor.shape[2])))


def _piece(array: jax.Array, number: jax.Array, size: int, axis: int) -> jax.Array:
    return jax.lax.dynamic_slice_in_dim(array, number * size, size, axis)
