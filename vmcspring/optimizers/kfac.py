"""KFAC (Martens and Grosse, 2015), from each dense layer's inputs and cotangents.

It takes the steps of kfac-jax, whose conventions for scale, damping and averaging it shares.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax.flatten_util import ravel_pytree

from vmcspring.array_types import Metrics, Params
from vmcspring.errors import InputError
from vmcspring.optimizers.base import Batch, register_optimizer
from vmcspring.optimizers.curvature import Block, Blocks, Kronecker
from vmcspring.optimizers.steps import constrained_step, decayed


class KfacState(NamedTuple):
    weight: jax.Array  # of all batches so far, with the newest counted as one
    curvature: dict[int, Block]  # their weighted mean, by the first leaf of each block


@register_optimizer("kfac")
@dataclasses.dataclass(frozen=True)
class Kfac:
    """phi = -(F + lambda I)^-1 g, with F a running Kronecker-factored Fisher matrix.

    The norm constraint is on the natural norm, sqrt(-phi . g). Unlike the SR family's epsilon, the
    gradient g has the factor 2, and so has F = 2 E[grad log|psi| grad log|psi|^T].
    """

    learning_rate: float = 0.02
    decay_rate: float = 1e-4
    damping: float = 1e-3
    norm_constraint: float = 1e-3
    curvature_ema: float = 0.95

    keeps_only_curvature = True
    sums_in_chunks = True

    def __post_init__(self) -> None:
        if not 0 <= self.curvature_ema <= 1:
            raise InputError(f"curvature_ema must be from 0 to 1, not {self.curvature_ema}.")

    def init(self, params: Params, batch: Batch) -> Any:
        weight = jnp.zeros((), batch.positions.dtype)
        return KfacState(weight, Blocks.of(params, batch).zeros(params))

    def direction(self, params: Params, state: Any, batch: Batch) -> tuple[Params, Params, Any]:
        """Return g, (F + lambda I)^-1 g, and the state with this batch's curvature in it."""
        blocks = Blocks.of(params, batch)
        gradient, newest = blocks.measure(params, batch)
        weight = self.curvature_ema * state.weight + 1
        curvature = optax.incremental_update(newest, state.curvature, 1 / weight)
        solved = {leaf: _solve(curvature[leaf], gradient[leaf], self.damping) for leaf in curvature}
        return blocks.tree(gradient), blocks.tree(solved), KfacState(weight, curvature)

    def update(self, params: Params, state: Any, batch: Batch) -> tuple[Params, Any, Metrics]:
        gradient, solved, state = self.direction(params, state, batch)
        natural_norm = jnp.sqrt(jnp.abs(ravel_pytree(solved)[0] @ ravel_pytree(gradient)[0]))
        eta = decayed(self.learning_rate, self.decay_rate, batch.iteration)
        phi = optax.tree.scale(-1, solved)
        step, metrics = constrained_step(phi, eta, self.norm_constraint, natural_norm)
        return step, state, metrics


def _solve(block: Block, gradient: jax.Array, damping: float) -> jax.Array:
    """(F + lambda I)^-1 g for one block.

    With F = s U x V, where U and V have a mean diagonal of one, the damping is shared between the
    factors: F + lambda I ~ (sqrt(s) U + sqrt(lambda) I) x (sqrt(s) V + sqrt(lambda) I).
    """
    if not isinstance(block, Kronecker):
        return gradient / (block + damping)
    tiny = jnp.finfo(gradient.dtype).tiny
    inputs, cotangents = (jnp.trace(factor) / len(factor) for factor in block[:2])
    scale = inputs * cotangents / (1 if block.rows is None else jnp.maximum(block.rows, tiny))
    power = 1 if 1 in gradient.shape else 0.5  # a single factor takes all of it

    def divided(factor: jax.Array, mean: jax.Array, right: jax.Array) -> jax.Array:
        shift = damping**power * jnp.eye(len(factor), dtype=factor.dtype)
        # Not by Cholesky, which fails where rounding in float32 exceeds the damping.
        return jnp.linalg.solve(scale**power * (factor / jnp.maximum(mean, tiny)) + shift, right)

    if len(block.inputs) > 1:
        gradient = divided(block.inputs, inputs, gradient)
    if len(block.cotangents) > 1 or len(block.inputs) == 1:
        gradient = divided(block.cotangents, cotangents, gradient.T).T
    return gradient
