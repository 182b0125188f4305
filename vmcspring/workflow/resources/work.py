"""The arithmetic in a traced program, and how fast these devices do such arithmetic."""

import math
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from vmcspring.parallel.layout import Layout

# The compiler folds these into their neighbours.
FREE = {"reshape", "squeeze", "broadcast_in_dim", "optimization_barrier", "sharding_constraint"}
FREE |= {"slice", "stop_gradient", "convert_element_type", "copy", "iota", "pvary"}
FACTORIZATIONS = {"lu", "cholesky", "eigh", "triangular_solve"}
# What a number of a network's program costs, in those of `_elementwise`. Fitted on CPUs.
ELEMENT_COST = 0.42
TIMED_SECONDS = 0.3  # for each rate


class Work(NamedTuple):
    """What one device does in one call."""

    flops: float  # in matrix products and factorizations
    elements: float  # the numbers that all other operations write


# The seconds of each on one core, where only their ratio matters.
USUAL_RATES = np.array(Work(flops=6e-12, elements=2e-10))


def work_of(program: Any) -> np.ndarray:
    """`Work` as an array, of a jaxpr. A loop of unknown length counts once."""
    total = np.zeros(2)
    for equation in getattr(program, "jaxpr", program).eqns:
        name = equation.primitive.name
        inner = [work_of(each) for each in _programs_in(equation)]
        written = sum(getattr(variable.aval, "size", 0) for variable in equation.outvars)
        if name == "cond":  # the dear branch is for emergencies
            total += min(inner, key=sum)
        elif inner and not name.startswith("scatter"):
            total += equation.params.get("length", 1) * sum(inner)
        elif name == "dot_general":
            (summed, _), _ = equation.params["dimension_numbers"]
            shape = equation.invars[0].aval.shape
            total += Work(2 * written * math.prod(shape[axis] for axis in summed), written)
        elif name in FACTORIZATIONS:
            total += Work(written * equation.invars[0].aval.shape[-1], written)
        elif name == "dynamic_update_slice":  # in place
            total += Work(0, equation.invars[1].aval.size)
        elif name not in FREE:
            read = equation.invars[0].aval.size if name.startswith("reduce") else 0
            total += Work(0, max(written, read))
    return total


def _programs_in(equation: Any) -> Iterator[Any]:
    for value in equation.params.values():
        for each in value if isinstance(value, tuple | list) else [value]:
            if hasattr(each, "eqns"):
                yield each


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
