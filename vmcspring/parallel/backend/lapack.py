"""Keeping batches of matrix factorizations from hanging a CPU run.

JAX 0.10 shares a large batch among XLA's threads, and blocks the calling one until they are done.
With a device for each core, every thread can be such a caller at once, and all wait for ever. A
small batch is done on the spot, so a large one is compiled as a loop over small ones. That happens
after `vmap` and differentiation, and so covers a user's model too.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import mlir

from vmcspring.parallel.backend import versions

SHARED_WORK = 200_000  # jaxlib's estimate of the operations, from which it shares a batch
BY_WORK = ("lu", "triangular_solve")  # all that determinants and inverses need
ONE_AT_A_TIME = ("cholesky", "eig", "eigh", "svd", "geqrf", "geqp3", "householder_product")


@functools.cache
def keep_batches_on_one_thread() -> None:
    for primitive, rule in versions.cpu_lowerings().items():
        if primitive.name in BY_WORK + ONE_AT_A_TIME:
            mlir.register_lowering(primitive, _in_small_batches(primitive, rule), platform="cpu")


def _most_matrices(name: str, operands: list[Any]) -> int:
    """The largest batch that jaxlib does not share."""
    if name not in BY_WORK:
        return 1
    first, last = operands[0], operands[-1]
    work = min(first.shape[-2:]) * math.prod(last.shape[-2:]) * (3 if jnp.iscomplexobj(last) else 1)
    return max(1, SHARED_WORK // max(1, work))


def _in_small_batches(primitive: Primitive, rule: Callable[..., Any]) -> Callable[..., Any]:
    def lowering(context: Any, *values: Any, **settings: Any) -> Any:
        batch = context.avals_in[0].shape[:-2]
        count, most = math.prod(batch), _most_matrices(primitive.name, context.avals_in)
        if count <= most:
            return rule(context, *values, **settings)

        def looped(*operands: jax.Array) -> Any:
            rows = [x.reshape(count, *x.shape[len(batch) :]) for x in operands]
            found = jax.lax.map(lambda row: primitive.bind(*row, **settings), rows, batch_size=most)
            return jax.tree.map(lambda x: x.reshape(*batch, *x.shape[1:]), found)

        return mlir.lower_fun(looped, primitive.multiple_results)(context, *values)

    return lowering
