"""How psi changes when one electron moves, by the fastest way that a model offers."""

import dataclasses
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp

from vmcspring.aliases import LogPsi, Params
from vmcspring.models.base import as_log_psi


@dataclasses.dataclass(frozen=True)
class FullPasses:
    """For any model: each move costs a pass through the whole network."""

    log_psi: LogPsi

    def cache(self, params: Params, positions: jax.Array) -> Any:
        return positions, *self.log_psi(params, positions)

    def moved(
        self, params: Params, cache: Any, electron: jax.Array, to: jax.Array
    ) -> tuple[jax.Array, Any]:
        positions, sign, log_abs = cache
        is_moved = jnp.arange(len(positions))[:, None] == electron
        _, new_sign, new_log = after = self.cache(params, jnp.where(is_moved, to, positions))
        return sign * new_sign * jnp.exp(new_log - log_abs), after


def fastest_updates(model: nn.Module) -> FullPasses:
    return FullPasses(as_log_psi(model))
