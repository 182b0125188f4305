"""Integrals between two unnormalized states, from samples of both.

With r = phi / psi for the normalized states,

    <psi|A|phi> = E_psi[A r / (1 + r^2)] + E_phi[A r / (1 + r^2)].

The factor is at most 1/2, whereas the plain E_psi[A r] has spikes at psi's nodes and beyond its
reach. This is bridge sampling (Bennett, 1976; Meng and Wong, 1996).
"""

import jax
import jax.numpy as jnp
import numpy as np

BISECTIONS = 24


def balancing_shift(at_psi: jax.Array, at_phi: jax.Array) -> jax.Array:
    """What to add to log|phi / psi| to normalize both, given its values at samples of each.

    It solves E_psi[r^2 / (1 + r^2)] = E_phi[1 / (1 + r^2)], both sides being one integral.
    """
    logs = jnp.concatenate([at_psi, at_phi])
    logs = jnp.where(jnp.isfinite(logs), logs, jnp.nan)

    def halve(_: int, bounds: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        low, high = bounds
        middle = (low + high) / 2
        left = jnp.nanmean(jax.nn.sigmoid(2 * (at_psi + middle)))
        right = jnp.nanmean(jax.nn.sigmoid(-2 * (at_phi + middle)))
        return jnp.where(left > right, low, middle), jnp.where(left > right, middle, high)

    low, high = jax.lax.fori_loop(0, BISECTIONS, halve, (-jnp.nanmax(logs), -jnp.nanmin(logs)))
    return (low + high) / 2


def bridge_terms(signs: np.ndarray, logs: np.ndarray, operators: np.ndarray) -> np.ndarray:
    """What `matrix_elements` needs the means of, [..., 2 + operators], at samples of one state.

    `signs` and `logs` [...] are those of r, the other state over the sampled one, which is
    normalized only roughly. `operators` [..., operators] are the local values of each A.
    """
    ratios = signs * np.exp(np.clip(logs, -100, 100))
    shares = (ratios / (1 + ratios**2))[..., None]
    return np.concatenate([shares * ratios[..., None], shares, shares * operators], axis=-1)


def matrix_elements(at_psi: np.ndarray, at_phi: np.ndarray) -> np.ndarray:
    """The overlap and each <psi|A|phi>, from the means of `bridge_terms` at samples of each."""
    norm = np.sqrt(at_psi[..., :1] / at_phi[..., :1])  # what is left of |phi| / |psi|
    return at_psi[..., 1:] / norm + at_phi[..., 1:] * norm
