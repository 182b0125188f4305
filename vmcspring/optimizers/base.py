"""What an optimizer is, and what it is given."""

import dataclasses
from typing import Any, Protocol

import jax
import jax.numpy as jnp

from vmcspring.array_types import LogAbs, Metrics, Params
from vmcspring.models.derivatives import Derivatives, Expansion
from vmcspring.optimizers.jacobian import Jacobian
from vmcspring.parallel.layout import Layout
from vmcspring.registry import Registry


@dataclasses.dataclass(frozen=True)
class OptimizerAbilities:
    """What an optimizer's class may declare."""

    needs_gram: bool = False  # so that memory estimates count the Gram matrix
    differentiates_laplacian: bool = False  # it takes gradients of `batch.derivatives`
    sums_in_chunks: bool = False  # its backward passes hold only `layout.chunk` walkers at a time
    takes_phase: bool = False  # it asks a batch only for `epsilon`, `jacobian` or `energy_gradient`
    keeps_only_curvature: bool = False  # a saved state of other shapes is begun again, not refused


OPTIMIZERS = Registry("optimizer", methods=["init", "update"], abilities=OptimizerAbilities)
register_optimizer = OPTIMIZERS.register


@dataclasses.dataclass(frozen=True)
class Batch:
    """The samples of one iteration. A walker that is left out has weight and residual zero."""

    log_abs: LogAbs
    positions: jax.Array  # [walkers, n, 3]
    residuals: jax.Array  # [walkers]: clipped local energies less their mean
    weights: jax.Array  # [walkers], summing to one
    iteration: jax.Array  # k, which is 1 at the first update
    layout: Layout
    centered: bool = True  # whether the mean gradient is subtracted, as psi is not normalized
    derivatives: Derivatives | None = None  # the fastest gradient and Laplacian of `log_abs`
    expansion: Expansion | None = None  # `log_abs` and its `derivatives` in one pass
    phase: LogAbs | None = None  # the angle of psi, if that is complex
    phase_residuals: jax.Array | None = None  # as `residuals`, of the energies' imaginary parts

    @property
    def epsilon(self) -> jax.Array:
        """The paper's epsilon-bar [walkers] at a time step of one: -residuals / sqrt(N).

        With a `phase`, the imaginary parts follow, as do the phase's rows in the `jacobian`.
        """
        parts = (part for part in (self.residuals, self.phase_residuals) if part is not None)
        return jnp.concatenate([-jnp.sqrt(self.weights) * part for part in parts])

    def jacobian(self, params: Params) -> Jacobian:
        """The paper's O-bar [walkers, parameters], in factored form."""
        if (phase := self.phase) is None:
            return Jacobian.of(
                self.log_abs, params, self.positions, self.weights, self.layout, self.centered
            )

        def either(params: Params, row: tuple[jax.Array, jax.Array]) -> jax.Array:
            return jnp.where(row[1], phase(params, row[0]), self.log_abs(params, row[0]))

        is_phase = jnp.repeat(jnp.array([False, True]), len(self.weights))
        rows, weights = (jnp.tile(self.positions, (2, 1, 1)), is_phase), jnp.tile(self.weights, 2)
        return Jacobian.of(either, params, rows, weights, self.layout, self.centered, parts=2)

    def tempered(self, jacobian: Jacobian, longest: float) -> tuple[Jacobian, jax.Array]:
        """`jacobian` and `epsilon`, with less weight on rows of over `longest` median lengths.

        Rows and local energies both diverge at a node, so their product has no finite variance.
        The weights bound it. An eigenstate's residuals are all zero, so it stays a fixed point.
        """
        squares = jacobian.squared_lengths().reshape(jacobian.parts, -1).sum(axis=0)
        weights = self.weights * jnp.minimum(1, longest**2 * jnp.median(squares) / squares)
        weights /= weights.sum()
        parts = (part for part in (self.residuals, self.phase_residuals) if part is not None)
        epsilon = jnp.concatenate([-jnp.sqrt(weights) * (part - weights @ part) for part in parts])
        return dataclasses.replace(jacobian, weights=jnp.tile(weights, jacobian.parts)), epsilon

    def energy_gradient(self, params: Params) -> Params:
        """g = 2 Re E[(E_L - E)* grad log psi], shaped like `params`."""

        def surrogate(params: Params) -> jax.Array:
            positions = self.layout.shard(self.positions)
            total = self.residuals * jax.vmap(self.log_abs, (None, 0))(params, positions)
            if self.phase and self.phase_residuals is not None:
                total += self.phase_residuals * jax.vmap(self.phase, (None, 0))(params, positions)
            return 2 * jnp.sum(self.weights * total)

        return jax.grad(surrogate)(params)


class Optimizer(Protocol):
    """A frozen dataclass whose fields are its options. Both methods are traced by JAX."""

    def init(self, params: Params, batch: Batch) -> Any:
        """Return the first state, a pytree of arrays. Only the shapes in `batch` have meaning."""

    def update(self, params: Params, state: Any, batch: Batch) -> tuple[Params, Any, Metrics]:
        """Return the step to add to `params`, the next state, and scalars for metrics.csv."""
