"""Adam on the energy gradient, as a first-order baseline."""

import dataclasses
from typing import Any

import optax

from vmcspring.array_types import Metrics, Params
from vmcspring.optimizers.base import Batch, register_optimizer
from vmcspring.optimizers.steps import constrained_step, decayed


@register_optimizer("adam")
@dataclasses.dataclass(frozen=True)
class Adam:
    learning_rate: float = 1e-3
    decay_rate: float = 1e-4
    norm_constraint: float = 0.0

    takes_phase = True

    def init(self, params: Params, batch: Batch) -> Any:
        return optax.scale_by_adam().init(params)

    def update(self, params: Params, state: Any, batch: Batch) -> tuple[Params, Any, Metrics]:
        ascent, state = optax.scale_by_adam().update(batch.energy_gradient(params), state)
        eta = decayed(self.learning_rate, self.decay_rate, batch.iteration)
        step, metrics = constrained_step(optax.tree.scale(-1, ascent), eta, self.norm_constraint)
        return step, state, metrics
