"""MARCH (Gu and others, 2025): SPRING in a diagonal metric."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax.flatten_util import ravel_pytree

from vmcspring.array_types import Metrics, Params
from vmcspring.optimizers.base import Batch, register_optimizer
from vmcspring.optimizers.jacobian import Jacobian
from vmcspring.optimizers.solver import solve_damped
from vmcspring.optimizers.spring import Spring
from vmcspring.optimizers.steps import constrained_step, decayed


class MarchState(NamedTuple):
    phi: Params
    variances: Params  # v, the running variance of each column of O


@register_optimizer("march")
@dataclasses.dataclass(frozen=True)
class March(Spring):
    """phi_k = mu phi_(k-1) + D O^T (O D O^T + lambda)^-1 (epsilon - mu O phi_(k-1)).

    D = v^(-1/2), where v is the running variance of each column of O, so a parameter on which psi
    depends weakly takes longer steps. Within a large dense layer, v is replaced by a product of one
    factor for each input and one for each output, as in Adafactor.

    The Gram matrix then still comes from the layer's factors, at SPRING's cost. D is scaled to keep
    that matrix's trace, so the options mean what they do for SPRING. The norm constraint bounds
    the step's squared length in the metric 1 / D.
    """

    memory: float = 0.995  # the weight of the past in v
    floor: float = 1e-3  # added to v, in units of its mean
    longest_row: float = 0  # in medians, beyond which a walker counts less; 0 for no limit

    def __post_init__(self) -> None:
        if not (0 <= self.memory < 1 and self.floor > 0):
            raise ValueError("memory must be from 0 to below 1, and floor above 0.")
        if self.longest_row and self.longest_row < 1:
            raise ValueError("longest_row must be at least 1, or 0 for no limit.")

    def equations(self, params: Params, batch: Batch) -> tuple[Jacobian, jax.Array]:
        jacobian, epsilon = super().equations(params, batch)
        return (
            batch.tempered(jacobian, self.longest_row) if self.longest_row else (jacobian, epsilon)
        )

    def init(self, params: Params, batch: Batch) -> MarchState:
        return MarchState(optax.tree.zeros_like(params), optax.tree.zeros_like(params))

    def update(
        self, params: Params, state: MarchState, batch: Batch
    ) -> tuple[Params, MarchState, Metrics]:
        jacobian, epsilon = self.equations(params, batch)
        share = jnp.maximum(1 - self.memory, 1 / batch.iteration)
        newest = _column_variances(jacobian, batch.iteration)
        variances = optax.incremental_update(newest, state.variances, share)
        roots = self._roots_of_metric(variances, jacobian)

        zeta = epsilon - self.mu * jacobian.apply(state.phi)
        correction, metrics = solve_damped(jacobian.scaled(roots), zeta, self.damping)
        phi = optax.tree.add_scale(optax.tree.mul(roots, correction), self.mu, state.phi)

        eta = decayed(self.learning_rate, self.decay_rate, batch.iteration)
        norm = jnp.linalg.norm(ravel_pytree(optax.tree.div(phi, roots))[0])
        step, step_metrics = constrained_step(phi, eta, self.norm_constraint, norm)
        return step, MarchState(phi, variances), step_metrics | metrics

    def _roots_of_metric(self, variances: Params, jacobian: Jacobian) -> Params:
        """sqrt(D), shaped like the parameters."""
        flat = ravel_pytree(variances)[0] + jnp.finfo(jacobian.weights.dtype).tiny ** 0.5
        leaves, structure = jax.tree.flatten(variances)
        leaves = [leaf / flat.mean() + self.floor for leaf in leaves]
        for number in jacobian.factors:
            v = leaves[number]
            leaves[number] = jnp.outer(v.mean(axis=1), v.mean(axis=0)) / v.mean()
        metric, unravel = ravel_pytree(jax.tree.unflatten(structure, leaves))
        metric **= -0.5
        return unravel(jnp.sqrt(metric * flat.sum() / (metric @ flat)))


def _column_variances(jacobian: Jacobian, iteration: jax.Array) -> Params:
    """(O-bar^T z)^2 for random signs z, whose mean is each column's sum of squares."""
    key = jax.random.fold_in(jax.random.PRNGKey(0), jnp.asarray(iteration, jnp.uint32))
    signs = jax.random.rademacher(key, jacobian.weights.shape, jacobian.weights.dtype)
    return jax.tree.map(jnp.square, jacobian.apply_transposed(signs))
