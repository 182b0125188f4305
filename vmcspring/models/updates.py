"""How psi changes when one electron moves, by the fastest way that a model offers."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from vmcspring.array_types import LogPsi, Params
from vmcspring.errors import InputError
from vmcspring.models.base import MODELS, as_log_psi, init_params

LARGEST_MISMATCH = 1e-3  # of psi between two ways to compute it; far above float64's rounding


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
    return bool(MODELS.abilities(model).cache and vars(latest).get("moved"))


def fastest_updates(model: nn.Module) -> Updates:
    """The model's own methods `cache` and `moved`, or else full passes."""
    if not has_own_updates(model):
        return by_full_passes(as_log_psi(model))

    def method(name: str) -> Any:
        return lambda params, *arguments: model.apply({"params": params}, *arguments, method=name)

    return Updates(method("cache"), method("moved"))


def check_updates(model: nn.Module, walkers: np.ndarray) -> None:
    """Refuse a model whose `moved` disagrees with a full pass, at walkers[count, n, 3].

    A subclass that changes a part of psi inherits its parent's `moved`. The walkers would then
    sample another wavefunction than the one whose energy is measured.
    """
    updates, log_psi, rng = fastest_updates(model), as_log_psi(model), np.random.default_rng(0)

    def mismatch(params: Params, start: jax.Array, end: jax.Array) -> jax.Array:
        def move(cache: Cache, electron: jax.Array) -> tuple[Cache, None]:
            return updates.moved(params, cache, electron, end[electron])[1], None

        cache = jax.lax.scan(move, updates.cache(params, start), jnp.arange(len(start)))[0]
        return jnp.abs(cache.over(Cache(end, *log_psi(params, end))) - 1)

    with jax.enable_x64(True):
        walkers = np.asarray(walkers, np.float64)
        params = jax.jit(functools.partial(init_params, model))(jax.random.PRNGKey(0), walkers[0])
        # A layer that starts at zero would hide whatever goes into it.
        params = jax.tree.map(lambda x: np.asarray(x) + 0.1 * rng.normal(size=x.shape), params)
        found = jax.jit(jax.vmap(mismatch, (None, 0, 0)))(params, walkers, np.roll(walkers, 1, 0))
    if (error := float(np.median(found))) > LARGEST_MISMATCH:
        raise InputError(
            f"model.name: {type(model).__name__}'s `moved` gives another psi than a full pass, "
            f"by {error:.1%}, so the walkers would sample the wrong wavefunction. Change `moved` "
            "to match, or set `moved = None` in the class to get full passes."
        )
