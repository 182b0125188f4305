"""SPRING: Algorithm 1 of Goldshlager, Abrahamsen and Lin (2024)."""

import dataclasses

import jax
import optax

from vmcspring.array_types import Metrics, Params
from vmcspring.optimizers.base import Batch, register_optimizer
from vmcspring.optimizers.jacobian import Jacobian
from vmcspring.optimizers.solver import solve_damped
from vmcspring.optimizers.steps import constrained_step, decayed


@register_optimizer("spring")
@dataclasses.dataclass(frozen=True)
class Spring:
    """phi_k = argmin |O phi - epsilon|^2 / lambda + |phi - mu phi_(k-1)|^2.

    The state is phi itself, neither scaled by the learning rate nor capped.
    """

    learning_rate: float = 0.02  # eta
    decay_rate: float = 1e-4  # r
    damping: float = 1e-3  # lambda
    mu: float = 0.99
    norm_constraint: float = 1e-3  # C

    needs_gram = True
    takes_phase = True

    def init(self, params: Params, batch: Batch) -> Params:
        return optax.tree.zeros_like(params)  # line 2

    def equations(self, params: Params, batch: Batch) -> tuple[Jacobian, jax.Array]:
        """O-bar and epsilon-bar."""
        return batch.jacobian(params), batch.epsilon

    def direction(self, params: Params, phi: Params, batch: Batch) -> tuple[Params, Metrics]:
        jacobian, epsilon = self.equations(params, batch)  # line 5
        zeta = epsilon - self.mu * jacobian.apply(phi)  # line 6
        correction, metrics = solve_damped(jacobian, zeta, self.damping)  # line 7
        return optax.tree.add_scale(correction, self.mu, phi), metrics

    def update(self, params: Params, phi: Params, batch: Batch) -> tuple[Params, Params, Metrics]:
        phi, solve_metrics = self.direction(params, phi, batch)
        eta = decayed(self.learning_rate, self.decay_rate, batch.iteration)
        step, step_metrics = constrained_step(phi, eta, self.norm_constraint)  # line 8
        return step, phi, step_metrics | solve_metrics
