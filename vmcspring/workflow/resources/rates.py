"""How fast these devices do the arithmetic that `Work` counts."""

import time
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from vmcspring.parallel.layout import Layout
from vmcspring.phases.compilation.work import Work

# What a number of a network's program costs, in those of `_elementwise`. Fitted on CPUs.
ELEMENT_COST = 0.42
TIMED_SECONDS = 0.05  # for each rate
# The seconds of each on one core, where only their ratio matters.
USUAL_RATES = np.array(Work(flops=6e-12, elements=2e-10))


def seconds_per_work(layout: Layout, dtype: str) -> np.ndarray:
    """The seconds for each part of `Work`, timed now on all devices at once."""
    on_cpu = layout.mesh.devices.flat[0].platform == "cpu"
    side = 256 if on_cpu else 2048  # a CPU's arrays stay in its cache, as a chunk's do
    array = layout.replicate(np.full((side, side), 1 / side, dtype))
    product, elementwise = (_seconds(layout, f, array) for f in (_product, _elementwise))
    return np.array(Work(product / (2 * side**3), ELEMENT_COST * elementwise / side**2))


def _product(x: jax.Array) -> jax.Array:
    return x @ x


def _elementwise(x: jax.Array) -> jax.Array:
    return jnp.tanh(x) + x.mean(axis=0)[::-1] - x


def _seconds(layout: Layout, function: Callable[[jax.Array], jax.Array], array: jax.Array) -> float:
    repeats = 50
    loop = layout.jit(lambda x: jax.lax.fori_loop(0, repeats, lambda _, y: function(y), x))
    loop(array).block_until_ready()
    calls, start = 0, time.perf_counter()
    while (elapsed := time.perf_counter() - start) < TIMED_SECONDS or not calls:
        loop(array).block_until_ready()
        calls += 1
    return elapsed / (calls * repeats)
