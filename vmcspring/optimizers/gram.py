"""The Gram matrix T = O O^T from per-sample factors, a layer at a time.

A dense layer adds T[s, t] += sum over rows i, j of (a[s, i] . a[t, j]) (d[s, i] . d[t, j]), at
r^2 (in + out) products per entry. Multiplying its factors out first costs in * out per entry.
Each layer takes the cheaper way. docs/performance.md has the derivation.
"""

import itertools
from typing import Any

import jax
import jax.numpy as jnp

from vmcspring.optimizers.factors import Factors
from vmcspring.optimizers.tiles import THIN_ROWS as THIN_ROWS
from vmcspring.optimizers.tiles import add_products, for_own, whole_lanes
from vmcspring.parallel import AXIS, Layout, even_split
from vmcspring.parallel.fusion import stored

STRIP_PER_TILE = 3  # columns of a layer's Jacobian that exist at a time, in units of the tile size
MOST_PARTS = 8  # of a strip's samples; the diagonal wastes one part in so many


def factored_is_cheaper(rows: int, inputs: int, outputs: int) -> bool:
    return rows**2 * (inputs + outputs) < inputs * outputs


def gram_matrix(
    layers: list[Factors], plain: jax.Array, weights: jax.Array, centered: bool, layout: Layout
) -> jax.Array:
    """T[samples, samples] of sharded factors [:, r, features] and plain gradients [:, columns].

    Every device gathers a layer's factors and computes its share of the tiles, and the shares are
    added. If T is to be `centered`, the plain gradients lose their mean by `weights[samples]` here,
    before the product, which keeps more digits. Factors cannot.
    """
    samples = len(weights)

    def share(weights: jax.Array, local: tuple[list[Factors], jax.Array]) -> jax.Array:
        layers, plain = local
        plain = _gathered(plain)[:samples]
        if centered:
            plain -= weights @ plain
        # The spare row keeps the mirroring below from an XLA emitter that takes minutes to
        # compile an unsliced matrix with its transpose.
        upper = jnp.zeros((samples + 1, samples + 1), plain.dtype)
        upper = add_products(upper, [plain[:, None]], samples, layout.gram_tile)
        for layer in layers:
            # Without the barrier XLA gathers all layers at the start, and holds them together.
            ready, upper = jax.lax.optimization_barrier((layer, upper))
            upper = _add_layer(upper, _gathered(ready), samples, layout.gram_tile)
        return jax.lax.psum(upper, AXIS)

    upper = layout.per_device(share)(weights, (layers, plain))[:samples, :samples]
    return jnp.where(jnp.tri(samples, dtype=bool), upper.T, upper)


def _gathered(rows: Any) -> Any:
    """Every device's rows. Packing them into one collective would cost two more copies."""
    return jax.lax.all_gather(rows, AXIS, tiled=True)


def _add_layer(upper: jax.Array, layer: Factors, samples: int, tile: int) -> jax.Array:
    _, rows, inputs = layer.inputs.shape
    if factored_is_cheaper(rows, inputs, layer.cotangents.shape[2]):
        return add_products(upper, layer, samples, tile)
    return _add_multiplied_out(upper, layer, samples, tile)


def _add_multiplied_out(upper: jax.Array, layer: Factors, samples: int, tile: int) -> jax.Array:
    """Add a layer by way of its Jacobian, a few of the kernel's rows at a time."""
    inputs, devices = layer.inputs.shape[2], jax.lax.axis_size(AXIS)
    widest = max(1, STRIP_PER_TILE * tile // layer.cotangents.shape[2])
    strips_each, width = even_split(-(-inputs // devices), widest)
    strips = strips_each * devices
    padded = jnp.pad(layer.inputs, ((0, 0), (0, 0), (0, strips * width - inputs)))

    # The short span comes first, where it gives columns only to its own block.
    size = whole_lanes(max(tile // MOST_PARTS, -(-samples // MOST_PARTS)))
    spans = [slice(max(0, stop - size), stop) for stop in reversed(range(samples, 0, -size))]
    cotangents = [stored(layer.cotangents[span]) for span in spans]
    pairs = list(itertools.combinations_with_replacement(range(len(spans)), 2))

    def add_strip(strip: jax.Array, blocks: list[jax.Array]) -> list[jax.Array]:
        part = jax.lax.dynamic_slice_in_dim(padded, strip * width, width, axis=2)
        # Each span's columns are an array of their own. Cutting them out of one would copy them.
        columns = [
            jnp.einsum("sri,sro->sio", part[span], d).reshape(len(d), -1)
            for span, d in zip(spans, cotangents, strict=True)
        ]
        return [x + columns[i] @ columns[j].T for x, (i, j) in zip(blocks, pairs, strict=True)]

    blocks = for_own(strips, add_strip, [upper[spans[i], spans[j]] for i, j in pairs])
    for block, (i, j) in zip(blocks, pairs, strict=True):
        upper = jax.lax.dynamic_update_slice(upper, block, (spans[i].start, spans[j].start))
    return upper
