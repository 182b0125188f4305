"""MinSR with plain momentum, the paper's MinSR+M."""

import dataclasses

import optax

from vmcspring.array_types import Metrics, Params
from vmcspring.errors import InputError
from vmcspring.optimizers.base import Batch, register_optimizer
from vmcspring.optimizers.solver import solve_damped
from vmcspring.optimizers.steps import constrained_step, decayed


@register_optimizer("minsr_momentum")
@dataclasses.dataclass(frozen=True)
class MinSRMomentum:
    """phi_k = (1 - mu) O^T (O O^T + lambda I + P)^-1 epsilon + mu phi_(k-1)."""

    learning_rate: float = 0.2
    decay_rate: float = 1e-4
    damping: float = 1e-3
    mu: float = 0.9
    norm_constraint: float = 1e-3

    needs_gram = True
    takes_phase = True

    def __post_init__(self) -> None:
        if self.mu >= 1:
            raise InputError("mu must be below 1 for minsr_momentum, which would never move.")

    def init(self, params: Params, batch: Batch) -> Params:
        return optax.tree.zeros_like(params)

    def update(self, params: Params, phi: Params, batch: Batch) -> tuple[Params, Params, Metrics]:
        minsr, solve_metrics = solve_damped(batch.jacobian(params), batch.epsilon, self.damping)
        phi = optax.tree.update_moment(minsr, phi, decay=self.mu, order=1)
        eta = decayed(self.learning_rate, self.decay_rate, batch.iteration)
        step, step_metrics = constrained_step(phi, eta, self.norm_constraint)
        return step, phi, step_metrics | solve_metrics
