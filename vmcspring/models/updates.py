"""How psi changes when one electron moves, by the fastest way that a model offers."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp

from vmcspring.aliases import LogPsi, Params
from vmcspring.models.base import MODELS, as_log_psi


class Cache(NamedTuple):
    """psi at one configuration, and what a model keeps to update it."""

    positions: jax.Array  # [n, 3]
    sign: jax.Array
    log_abs: jax.Array
    kept: Any = None  # a pytree of arrays

    def over(self, other: "Cache") -> jax.Array:
        """psi here over psi there."""
        return self.sign * other.sign.conj() * jnp.exp(self.log_abs - other.log_abs)

    def positions_with(self, electron: jax.Array, to: jax.Array) -> jax.Array:
        return jnp.where(jnp.arange(len(self.positions))[:, None] == electron, to, self.positions)


@dataclasses.dataclass(frozen=True)
class Updates:
    cache: Callable[[Params, jax.Array], Cache]  # at positions[n, 3]
    moved: Callable[[Params, Cache, jax.Array, jax.Array], tuple[jax.Array, Cache]]  # electron, to

    def swapped(self, params: Params, cache: Cache, first: jax.Array, second: jax.Array) -> Any:
        """psi with two electrons in each other's places, over psi before."""
        halfway = self.moved(params, cache, first, cache.positions[second])[1]
        return self.moved(params, halfway, second, cache.positions[first])[1].over(cache)


def by_full_passes(log_psi: LogPsi) -> Updates:
    def cache(params: Params, positions: jax.Array) -> Cache:
        return Cache(jnp.asarray(positions), *log_psi(params, positions))

    def moved(params: Params, before: Cache, electron: jax.Array, to: jax.Array) -> Any:
        after = cache(params, before.positions_with(electron, to))
        return after.over(before), after

    return Updates(cache, moved)


def has_own_updates(model: nn.Module) -> bool:
    # A subclass that changes psi would be sampled and measured by its parent's updates.
    latest = next(c for c in type(model).__mro__ if {"__call__", "moved"} & vars(c).keys())
    return bool(MODELS.abilities(model).cache) and "moved" in vars(latest)


def fastest_updates(model: nn.Module) -> Updates:
    """The model's own methods `cache` and `moved`, or else full passes."""
    if not has_own_updates(model):
        return by_full_passes(as_log_psi(model))

    def method(name: str) -> Any:
        return lambda params, *arguments: model.apply({"params": params}, *arguments, method=name)

    return Updates(method("cache"), method("moved"))
