"""A fixed number of weighted walkers, and how their weights change in imaginary time."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from vmcspring.sampling.diffusion import Moves

# Local energies count up to this many sqrt(electrons / time step) from the mean. The form makes
# the cutoff size-consistent (Zen et al., Phys. Rev. B 93, 241118).
CUTOFF = 0.2
EVEN_ENOUGH = 0.9  # the effective share of the walkers below which they are resampled


class Population(NamedTuple):
    positions: jax.Array  # [walkers, n, 3]
    weights: jax.Array  # [walkers], with mean 1
    energies: jax.Array  # [walkers], local
    ages: jax.Array  # [walkers, n]: the steps since each electron last moved

    @classmethod
    def of(cls, positions: jax.Array) -> "Population":
        """With equal weights. The energies are not known yet."""
        ones = jnp.ones(len(positions), positions.dtype)
        return cls(positions, ones, jnp.nan * ones, jnp.zeros(positions.shape[:2], jnp.int32))


def reweighted(
    old: Population,
    positions: jax.Array,
    energies: jax.Array,
    moves: Moves,
    reference: jax.Array,
    time_step: jax.Array,
) -> tuple[Population, dict[str, jax.Array]]:
    """The population after a step to `positions`, and what it measures.

    A weight grows by exp(-tau_eff ((E_old + E_new) / 2 - reference)), where tau_eff is the time
    step times the accepted share of the diffusion. A walker whose energy is not finite dies.
    """
    effective = time_step * jnp.sum(moves.chance * moves.square) / jnp.sum(moves.square)
    cutoff = CUTOFF * jnp.sqrt(positions.shape[1] / time_step)
    is_sound = jnp.isfinite(energies)
    excess = jnp.where(is_sound, energies - reference, 0)
    earlier = jnp.where(jnp.isfinite(old.energies), old.energies - reference, excess)
    mean = (jnp.clip(earlier, -cutoff, cutoff) + jnp.clip(excess, -cutoff, cutoff)) / 2
    weights = old.weights * is_sound * jnp.exp(-effective * mean)
    growth = weights.mean()
    weights /= growth
    ages = jnp.where(moves.accepted, 0, old.ages + 1)
    measured = jnp.mean(weights * excess)
    return Population(positions, weights, energies, ages), {
        "excess": measured,
        "variance": jnp.mean(weights * (excess - measured) ** 2),
        "acceptance": moves.chance.mean(),
        "growth": growth,
        "below_cutoff": jnp.mean(weights * (excess < -cutoff)),
        "oldest": ages.max(),
        "non_finite": jnp.sum(~is_sound, dtype=jnp.int32),
    }


def resampled(population: Population, key: jax.Array) -> Population:
    """Once the weights are uneven, a comb takes each walker as often as its weight, on average."""
    weights = population.weights
    count, edges = len(weights), jnp.cumsum(weights)
    teeth = (jax.random.uniform(key, (), weights.dtype) + jnp.arange(count)) * edges[-1] / count
    last = count - 1 - jnp.argmax(weights[::-1] > 0)  # rounding may put a tooth past the end
    taken = jnp.minimum(jnp.searchsorted(edges, teeth, side="right"), last)
    is_due = (EVEN_ENOUGH * jnp.mean(weights**2) > 1) | (weights.min() == 0)
    chosen = jax.tree.map(lambda x: x[jnp.where(is_due, taken, jnp.arange(count))], population)
    return chosen._replace(weights=jnp.where(is_due, 1, weights))
