"""One walker's step in imaginary time: T-moves, then drift, diffusion and rejection.

Every move here keeps |psi|^2 as it is, at any time step. So all of the time step's error comes
with the weights, and it vanishes as psi becomes exact.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from vmcspring.models import Cache, Psi
from vmcspring.models.geometry import electron_nucleus, length
from vmcspring.models.space import space_of
from vmcspring.physics.hamiltonian import Pseudopotential
from vmcspring.systems import Molecule

ONE_POINT = Pseudopotential(order=0, pairs=1)  # on the sphere of one core, drawn by its size
PLAIN_LIMIT = 0.5  # the drift's `a` where there is no cusp to tell from a node


class Moves(NamedTuple):
    """How each electron fared, all [n]."""

    accepted: jax.Array
    chance: jax.Array  # that it had of being accepted
    square: jax.Array  # of the proposed diffusion, in bohr^2


def limited(gradient: jax.Array, time_step: jax.Array, a: Any) -> jax.Array:
    """The mean drift velocity [m, 3] over a step, which stays finite at a node."""
    square = jnp.sum(gradient**2, axis=-1, keepdims=True)
    return gradient * 2 / (1 + jnp.sqrt(1 + 2 * a * square * time_step))


class Proposal(NamedTuple):
    """Where m electrons may go, after Umrigar, Nightingale and Runge, J. Chem. Phys. 99, 2865.

    Each lands in a Gaussian about its `center`. No drift leads past a bare nucleus: the `share`
    of the Gaussian that would have gone past it lands in exp(-2 zeta r) about the nucleus.
    """

    time_step: jax.Array
    center: jax.Array  # [m, 3]
    share: jax.Array | None = None  # [m, 1]; None if no nucleus has a cusp
    nucleus: Any = None  # [m, 3], the nearest that has one
    zeta: Any = None  # [m, 1]

    @classmethod
    def at(
        cls, nuclei: Molecule, positions: jax.Array, gradient: jax.Array, time_step: jax.Array
    ) -> "Proposal":
        """From positions[m, 3], and the gradient of log|psi| there."""
        if not (nuclei.cusp_charges > 0).any():
            return cls(time_step, positions + time_step * limited(gradient, time_step, PLAIN_LIMIT))
        arm, charge = _nearest_cusp(nuclei, positions)
        z = jnp.maximum(length(arm), 1e-12)
        outward, scaled = arm / z, (charge * z) ** 2

        def along(vectors: jax.Array) -> jax.Array:
            return jnp.sum(vectors * outward, axis=-1, keepdims=True)

        cosine = along(gradient) / jnp.maximum(length(gradient), 1e-12)
        drift = time_step * limited(
            gradient, time_step, (1 + cosine) / 2 + scaled / (40 + 10 * scaled)
        )
        reached = z + along(drift)
        stopped = jnp.maximum(reached, 0)
        sideways = (drift - along(drift) * outward) * 2 * stopped / (z + stopped)
        share = jax.scipy.special.erfc(reached / jnp.sqrt(2 * time_step)) / 2
        nucleus, zeta = positions - arm, jnp.sqrt(charge**2 + 1 / time_step)
        return cls(time_step, nucleus + stopped * outward + sideways, share, nucleus, zeta)

    def draw(self, noise: jax.Array, uniform: jax.Array) -> jax.Array:
        """Positions [m, 3], from standard normal noise[m, 3] and uniform[m, 4] in (0, 1]."""
        diffused = self.center + jnp.sqrt(self.time_step) * noise
        if self.share is None:
            return diffused
        radius = -jnp.log(uniform[:, 1:]).sum(axis=-1, keepdims=True) / (2 * self.zeta)
        close = self.nucleus + radius * noise / length(noise)
        return jnp.where(uniform[:, :1] < self.share, close, diffused)

    def log_density(self, positions: jax.Array) -> jax.Array:
        squares = jnp.sum((positions - self.center) ** 2, axis=-1, keepdims=True)
        gaussian = -squares / (2 * self.time_step) - 1.5 * jnp.log(2 * np.pi * self.time_step)
        if self.share is None:
            return gaussian.sum()
        close = jnp.log(self.zeta**3 / np.pi) - 2 * self.zeta * length(positions - self.nucleus)
        return jnp.logaddexp(jnp.log1p(-self.share) + gaussian, jnp.log(self.share) + close).sum()


def _nearest_cusp(nuclei: Molecule, positions: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The vectors [m, 3] from the nearest nucleus that has a cusp, and its charge [m, 1]."""
    bare = np.flatnonzero(nuclei.cusp_charges > 0)
    vectors, lengths = (x[:, bare] for x in electron_nucleus(nuclei, positions))
    nearest = jnp.argmin(lengths, axis=1)
    charges = jnp.asarray(nuclei.cusp_charges[bare], positions.dtype)
    return jnp.take_along_axis(vectors, nearest[..., None], axis=1)[:, 0], charges[nearest]


def diffuse(
    psi: Psi, positions: jax.Array, time_step: jax.Array, key: jax.Array, in_turn: bool
) -> tuple[jax.Array, Moves]:
    """The next positions [n, 3]. Electrons drift and diffuse `in_turn`, or else all at once."""
    nuclei, n, dtype = psi.ansatz.nuclei, len(positions), positions.dtype
    hop_key, noise_key, uniform_key = jax.random.split(key, 3)
    draws = (
        jax.random.normal(noise_key, (n, 3), dtype),
        1 - jax.random.uniform(uniform_key, (n, 5), dtype),
    )
    cache = psi.cache(positions)
    if any(potential.channels for potential in nuclei.potentials):
        cache = t_moves(psi, cache, time_step, hop_key)

    def turn(before: Cache, row: tuple[jax.Array, ...]) -> tuple[Cache, Moves]:
        electron, noise, uniform = row

        def placed(position: jax.Array) -> Cache:
            return psi.moved(before, electron, position[0])[1]

        here = before.positions[electron, None]
        return _attempt(placed, nuclei, here, time_step, noise[None], uniform[None])

    if in_turn:
        cache, moves = jax.lax.scan(turn, cache, (jnp.arange(n), *draws))
    else:
        cache, moves = _attempt(psi.cache, nuclei, cache.positions, time_step, *draws)
    # Only now, as psi may change its sign from one cell to the next.
    return space_of(nuclei).wrapped(cache.positions), jax.tree.map(jnp.ravel, moves)


def _attempt(
    placed: Any,
    nuclei: Molecule,
    here: jax.Array,
    time_step: jax.Array,
    noise: jax.Array,
    uniform: jax.Array,
) -> tuple[Cache, Moves]:
    """Move m electrons from here[m, 3]. `placed(positions)` is the `Cache` with them there."""

    def log_abs(positions: jax.Array) -> tuple[jax.Array, Cache]:
        cache = placed(positions)
        return cache.log_abs, cache

    def visit(positions: jax.Array) -> tuple[Cache, Proposal]:
        gradient, cache = jax.grad(log_abs, has_aux=True)(positions)
        return cache, Proposal.at(nuclei, positions, gradient, time_step)

    before, forth = visit(here)
    there = forth.draw(noise, uniform[:, 1:])
    after, back = visit(there)
    log_ratio = 2 * (after.log_abs - before.log_abs)
    log_ratio += back.log_density(here) - forth.log_density(there)
    is_allowed = (after.sign == before.sign) & jnp.isfinite(log_ratio)  # the nodes are fixed
    chance = jnp.where(is_allowed, jnp.exp(jnp.minimum(log_ratio, 0)), 0)
    accepted = uniform[0, 0] <= chance
    squares = jnp.nan_to_num(jnp.sum((there - forth.center) ** 2, axis=-1))
    moves = Moves(jnp.full(len(here), accepted), jnp.full(len(here), chance), squares)
    return optax.tree.where(accepted, after, before), moves


def t_moves(psi: Psi, cache: Cache, time_step: jax.Array, key: jax.Array) -> Cache:
    """Let each electron in turn hop within a core (Casula et al., J. Chem. Phys. 132, 154113).

    With rho = psi(r') / psi(r), it hops from r to r' at the rate -<r|V|r'> rho, where that is
    positive, and back at -<r|V|r'> / rho. One r' is drawn, and the chance is that of the exact
    solution for these two places. So the hops are in detailed balance, however strong V is.
    """

    def turn(before: Cache, row: tuple[jax.Array, jax.Array]) -> tuple[Cache, None]:
        electron, key = row
        point_key, chance_key = jax.random.split(key)
        here = before.positions[electron, None]
        _, (place,), (element,) = ONE_POINT.elements(here, psi.ansatz.nuclei, point_key)
        rho, after = psi.moved(before, electron, place)
        rates = jnp.maximum(-element * (rho + 1 / rho), 0)
        chance = -jnp.expm1(-time_step * rates) / (1 + rho**-2)
        hops = jax.random.uniform(chance_key, (), here.dtype) < chance
        return optax.tree.where(hops & jnp.isfinite(after.log_abs), after, before), None

    n = len(cache.positions)
    return jax.lax.scan(turn, cache, (jnp.arange(n), jax.random.split(key, n)))[0]
