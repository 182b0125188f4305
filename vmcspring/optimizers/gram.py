"""The Gram matrix T = O O^T from per-sample factors, a layer at a time.

A dense layer adds T[s, t] += sum over rows i, j of (a[s, i] . a[t, j]) (d[s, i] . d[t, j]), at
r^2 (in + out) products per entry. Multiplying its factors out first costs in * out per entry.
Each layer takes the cheaper way. docs/performance.md has the derivation.
"""

from typing import Any

import jax
import jax.numpy as jnp

from vmcspring.optimizers.factors import Factors
from vmcspring.optimizers.strips import add_multiplied_out, add_plain
from vmcspring.optimizers.tiles import add_products
from vmcspring.parallel.layout import AXIS, Layout


def factored_is_cheaper(rows: int, inputs: int, outputs: int) -> bool:
    return rows**2 * (inputs + outputs) < inputs * outputs


def gram_matrix(
    layers: list[Factors], plain: jax.Array, weights: jax.Array, centered: bool, layout: Layout
) -> jax.Array:
    """T[samples, samples] of sharded factors [:, r, features] and plain gradients [:, columns].

    Every device computes its share of each layer and of the plain columns, and the shares are
    added. If T is to be `centered`, the plain gradients lose their mean by `weights[samples]` here,
    before the product, which keeps more digits. Factors cannot.
    """
    samples = len(weights)

    def share(weights: jax.Array, local: tuple[list[Factors], jax.Array]) -> jax.Array:
        layers, plain = local
        # The spare row keeps the mirroring below from an XLA emitter that takes minutes to
        # compile an unsliced matrix with its transpose.
        upper = jnp.zeros((samples + 1, samples + 1), plain.dtype)
        upper = add_plain(upper, plain, weights, centered, layout.gram_tile)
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
    return add_multiplied_out(upper, layer, samples, tile)
