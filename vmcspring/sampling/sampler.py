"""Metropolis-Hastings chains, for any move."""

import dataclasses
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from vmcspring.aliases import LogAbs, Params
from vmcspring.parallel import Layout
from vmcspring.sampling.base import MOVES, Attempt, Move, Site
from vmcspring.sampling.moves import Jump
from vmcspring.systems import Molecule

TUNING_GAIN = 0.5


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

    @functools.cached_property
    def _move(self) -> Move:
        return MOVES.get(self.method)() if isinstance(self.method, str) else self.method

    def sample(
        self, params: Params, chain: Chain, tune: jax.Array | bool, steps: int
    ) -> tuple[Chain, jax.Array]:
        """Make `steps` moves. Return the chain, its width tuned if `tune`, and the acceptance."""
        keys = jax.random.split(chain.key, 5)
        moves = _Draws.of(keys[1:3], chain.walkers, steps)
        jumps = _Draws.of(keys[3:], chain.walkers, self.jumps) if self.jumps else None
        walkers, accepted = self.layout.map(
            self._walk, (params, chain.step_width), (chain.walkers, moves, jumps), self.layout.chunk
        )
        acceptance = accepted.sum() / (len(walkers) * steps)
        target = MOVES.abilities(self._move).target_acceptance
        change = jnp.where(tune, jnp.exp(TUNING_GAIN * (acceptance - target)), 1)
        return Chain(walkers, chain.step_width * change, keys[0]), acceptance

    def _walk(
        self, shared: tuple[Params, jax.Array], row: tuple[jax.Array, _Draws, _Draws | None]
    ) -> tuple[jax.Array, jax.Array]:
        """Move one walker. Return where it ends, and how many moves it took."""
        start, moves, jumps = row
        # A first move of length zero evaluates the start, so that the network compiles once.
        gradient = start if MOVES.abilities(self._move).needs_gradient else None
        site = Site(start, jnp.zeros((), start.dtype), gradient)
        moves = jax.tree.map(lambda x: jnp.concatenate([x[:1], x]), moves)
        is_start = np.arange(len(moves.noise)) == 0
        step = functools.partial(self._attempt, self._move, *shared)
        site, accepted = jax.lax.scan(lambda here, x: step(here, *x), site, (moves, is_start))
        if jumps is not None:
            jump = functools.partial(self._attempt, Jump(), *shared)
            site, _ = jax.lax.scan(jump, site._replace(gradient=None), jumps)
        return site.positions, accepted[1:].sum(dtype=start.dtype)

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
        log_ratio = there.log_density - here.log_density + move.log_ratio(here, there, attempt)
        # A walker that sits where psi is broken takes any move to where it is not.
        wanted = ~jnp.isfinite(here.log_density) | (log_ratio > draw.threshold)
        accept = is_start | (jnp.isfinite(there.log_density) & wanted)
        return jax.tree.map(lambda a, b: jnp.where(accept, a, b), there, here), accept
