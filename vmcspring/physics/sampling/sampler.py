"""Metropolis-Hastings chains, for any move."""

import dataclasses
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from vmcspring.array_types import LogAbs, Params
from vmcspring.models.space import space_of
from vmcspring.models.updates import Cache, Updates, by_full_passes
from vmcspring.parallel.layout import Layout
from vmcspring.physics.sampling.base import MOVES, Attempt, Move, Site
from vmcspring.physics.sampling.moves import Jump
from vmcspring.systems import Molecule

TUNING_GAIN = 0.5  # the change of log(step width) per unit of acceptance above the target


class Chain(NamedTuple):
    walkers: jax.Array  # [walkers, n, 3]
    step_width: jax.Array
    key: jax.Array  # raw key data, so that it can be saved


class _Draws(NamedTuple):
    """The random numbers of attempts, each array [walkers, attempts, ...]."""

    noise: jax.Array
    key: jax.Array
    threshold: jax.Array

    @classmethod
    def of(cls, keys: jax.Array, walkers: jax.Array, attempts: int) -> "_Draws":
        """Drawn for all walkers at once, so that they do not depend on the device count."""
        shape = (len(walkers), attempts)
        return cls(
            jax.random.normal(keys[0], (*shape, *walkers.shape[1:]), walkers.dtype),
            jax.random.split(jax.random.fold_in(keys[0], 2**31 - 1), shape),
            jnp.log(jax.random.uniform(keys[1], shape, walkers.dtype)),
        )


@dataclasses.dataclass(frozen=True)
class Sampler:
    """Each round is some moves by `method`, a move or its name, and then `jumps` between nuclei."""

    molecule: Molecule
    log_abs: LogAbs
    layout: Layout
    method: Move | str = "metropolis"
    scaled: bool = False
    jumps: int = 0
    updates: Updates | None = None  # of the same psi; full passes of `log_abs` if there are none

    @functools.cached_property
    def _move(self) -> Move:
        return MOVES.get(self.method)() if isinstance(self.method, str) else self.method

    def sample(
        self, params: Params, chain: Chain, tune: jax.Array | bool, steps: int
    ) -> tuple[Chain, jax.Array]:
        """Make `steps` moves. Return the chain, its width tuned if `tune`, and the acceptance."""
        keys = jax.random.split(chain.key, 5)
        abilities = MOVES.abilities(self._move)
        moved = chain.walkers[:, :1] if abilities.moves_one_electron else chain.walkers
        attempts = steps * chain.walkers.shape[1] // moved.shape[1]
        moves = _Draws.of(keys[1:3], moved, attempts)
        jumps = _Draws.of(keys[3:], chain.walkers, self.jumps) if self.jumps else None
        walkers, accepted = self.layout.map(
            self._walk, (params, chain.step_width), (chain.walkers, moves, jumps), self.layout.chunk
        )
        acceptance = accepted.sum() / (len(walkers) * attempts)
        excess = acceptance - abilities.target_acceptance
        change = jnp.where(tune, jnp.exp(TUNING_GAIN * excess), 1)
        space = space_of(self.molecule)
        # In a small cell even the longest steps are accepted, and the width would grow without end.
        width = jnp.minimum(chain.step_width * change, space.extent)
        return Chain(space.wrapped(walkers), width, keys[0]), acceptance

    def _walk(
        self, shared: tuple[Params, jax.Array], row: tuple[jax.Array, _Draws, _Draws | None]
    ) -> tuple[jax.Array, jax.Array]:
        """Move one walker. Return its final positions [n, 3] and the number of accepted moves."""
        start, moves, jumps = row
        walk = (
            self._one_electron_moves
            if MOVES.abilities(self._move).moves_one_electron
            else self._all_electron_moves
        )
        site, accepted = walk(*shared, start, moves)
        if jumps is not None:
            jump = functools.partial(self._attempt, Jump(), *shared)
            site, _ = jax.lax.scan(jump, site._replace(gradient=None), jumps)
        return site.positions, accepted.sum(dtype=start.dtype)

    def _one_electron_moves(
        self, params: Params, step_width: jax.Array, start: jax.Array, moves: _Draws
    ) -> tuple[Site, jax.Array]:
        updates = self.updates or by_full_passes(lambda *at: (jnp.ones(()), self.log_abs(*at)))

        def step(before: Cache, turn: tuple[jax.Array, _Draws]) -> tuple[Cache, jax.Array]:
            electron, draw = turn
            attempt = Attempt(self.molecule, step_width, self.scaled, draw.noise, draw.key)
            here = Site(before.positions[electron, None], 2 * before.log_abs, None)
            proposed = self._move.propose(here, attempt).astype(start.dtype)
            after = updates.moved(params, before, electron, proposed[0])[1]
            there = Site(proposed, 2 * after.log_abs, None)
            accept = _is_accepted(self._move, here, there, attempt, draw.threshold)
            return optax.tree.where(accept, after, before), accept

        electrons = jnp.arange(len(moves.noise)) % len(start)
        end, accepted = jax.lax.scan(step, updates.cache(params, start), (electrons, moves))
        return Site(end.positions, 2 * end.log_abs, None), accepted

    def _all_electron_moves(
        self, params: Params, step_width: jax.Array, start: jax.Array, moves: _Draws
    ) -> tuple[Site, jax.Array]:
        # A first move of length zero evaluates the start, so that the network compiles once.
        gradient = start if MOVES.abilities(self._move).needs_gradient else None
        site = Site(start, jnp.zeros((), start.dtype), gradient)
        moves = jax.tree.map(lambda x: jnp.concatenate([x[:1], x]), moves)
        is_start = np.arange(len(moves.noise)) == 0
        step = functools.partial(self._attempt, self._move, params, step_width)
        site, accepted = jax.lax.scan(lambda here, x: step(here, *x), site, (moves, is_start))
        return site, accepted[1:]

    def _attempt(
        self,
        move: Move,
        params: Params,
        step_width: jax.Array,
        here: Site,
        draw: _Draws,
        is_start: jax.Array | bool = False,
    ) -> tuple[Site, jax.Array]:
        attempt = Attempt(self.molecule, step_width, self.scaled, draw.noise, draw.key)
        proposed = move.propose(here, attempt).astype(here.positions.dtype)
        positions = jnp.where(is_start, here.positions, proposed)
        if here.gradient is None:
            log_abs, gradient = self.log_abs(params, positions), None
        else:
            log_abs, gradient = jax.value_and_grad(self.log_abs, argnums=1)(params, positions)
        there = Site(positions, 2 * log_abs, gradient)
        accept = is_start | _is_accepted(move, here, there, attempt, draw.threshold)
        return optax.tree.where(accept, there, here), accept


def _is_accepted(
    move: Move, here: Site, there: Site, attempt: Attempt, threshold: jax.Array
) -> jax.Array:
    log_ratio = there.log_density - here.log_density + move.log_ratio(here, there, attempt)
    # A walker whose log|psi| is not finite accepts any move to where it is finite.
    wanted = ~jnp.isfinite(here.log_density) | (log_ratio > threshold)
    return jnp.isfinite(there.log_density) & wanted
