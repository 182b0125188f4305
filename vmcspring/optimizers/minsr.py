"""Minimum-step stochastic reconfiguration (Chen and Heyl), with Tikhonov damping."""

import dataclasses

from vmcspring.array_types import Metrics, Params
from vmcspring.optimizers.base import Batch, register_optimizer
from vmcspring.optimizers.solver import solve_damped
from vmcspring.optimizers.steps import constrained_step, decayed


@register_optimizer("minsr")
@dataclasses.dataclass(frozen=True)
class MinSR:
    """phi_k = O^T (O O^T + lambda I + P)^-1 epsilon. It has no state."""

    learning_rate: float = 0.1
    decay_rate: float = 1e-4
    damping: float = 1e-3
    norm_constraint: float = 1e-3

    needs_gram = True
    takes_phase = True

    def init(self, params: Params, batch: Batch) -> None:
        return None

    def update(self, params: Params, state: None, batch: Batch) -> tuple[Params, None, Metrics]:
        phi, solve_metrics = solve_damped(batch.jacobian(params), batch.epsilon, self.damping)
        eta = decayed(self.learning_rate, self.decay_rate, batch.iteration)
        step, step_metrics = constrained_step(phi, eta, self.norm_constraint)
        return step, None, step_metrics | solve_metrics
