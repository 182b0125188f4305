"""The weighted walkers of diffusion Monte Carlo: their reweighting and their resampling."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from vmcspring.physics.sampling.diffusion import Moves

# Local energies count up to this many sqrt(electrons / time step) from the mean. The form makes
# the cutoff size-consistent (Zen et al., Phys. Rev. B 93, 241118).
ENERGY_CUTOFF = 0.2
LEAST_EFFECTIVE_SHARE = 0.9  # resample when the effective sample size falls below this share


class Population(NamedTuple):
    positions: jax.Array  # [walkers, n, 3]
    weights: jax.Array  # [walkers], with mean 1
    energies: jax.Array  # [walkers], local
    ages: jax.Array  # [walkers, n]: the steps since each electron last moved

    @classmethod
    def of(cls, positions: jax.Array) -> "Population":
        """Equally weighted walkers at positions[walkers, n, 3], with energies not yet known."""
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
    cutoff = ENERGY_CUTOFF * jnp.sqrt(positions.shape[1] / time_step)
    is_finite = jnp.isfinite(energies)
    excess = jnp.where(is_finite, energies - reference, 0)
    earlier = jnp.where(jnp.isfinite(old.energies), old.energies - reference, excess)
    mean = (jnp.clip(earlier, -cutoff, cutoff) + jnp.clip(excess, -cutoff, cutoff)) / 2
    weights = old.weights * is_finite * jnp.exp(-effective * mean)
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
        "non_finite": jnp.sum(~is_finite, dtype=jnp.int32),
    }


def resampled(population: Population, key: jax.Array) -> Population:
    """Systematic resampling, if the weights have become uneven or one of them is zero.

    On average each walker is copied as often as its weight, and the number of walkers is fixed.
    """
    weights = population.weights
    count, edges = len(weights), jnp.cumsum(weights)
    teeth = (jax.random.uniform(key, (), weights.dtype) + jnp.arange(count)) * edges[-1] / count
    last = count - 1 - jnp.argmax(weights[::-1] > 0)  # rounding may put a tooth past the end
    taken = jnp.minimum(jnp.searchsorted(edges, teeth, side="right"), last)
    is_due = (LEAST_EFFECTIVE_SHARE * jnp.mean(weights**2) > 1) | (weights.min() == 0)
    chosen = jax.tree.map(lambda x: x[jnp.where(is_due, taken, jnp.arange(count))], population)
    return chosen._replace(weights=jnp.where(is_due, 1, weights))
