"""Summaries and clipping of one batch of local energies. Non-finite ones are left out of both."""

import dataclasses

import jax
import jax.numpy as jnp

from vmcspring.array_types import Metrics


def summarize(energies: jax.Array) -> Metrics:
    """Unclipped statistics of energies[walkers]. `spread` is the median absolute deviation."""
    finite = jnp.isfinite(energies)
    kept = jnp.where(finite, energies, jnp.nan)
    median = jnp.nanmedian(kept)
    return {
        "energy": median + jnp.nanmean(kept - median),  # sums small numbers, to keep digits
        "variance": jnp.nanvar(kept, ddof=1),
        "median": median,
        "spread": jnp.nanmedian(jnp.abs(kept - median)),
        "non_finite": jnp.sum(~finite),
    }


@dataclasses.dataclass(frozen=True)
class Clipping:
    """Limit local energies to `width` deviations about a centre. Width 0 switches it off."""

    width: float = 5.0
    scale: str = "mad"  # "mad", the mean absolute deviation, or "std", the root mean square one
    center: str = "mean"  # or "median"

    def residuals(self, energies: jax.Array) -> jax.Array:
        """Return clipped energies[walkers] less their mean, and 0 for the non-finite ones."""
        finite = jnp.isfinite(energies)
        kept = jnp.where(finite, energies, jnp.nan)
        deviations = kept - (jnp.nanmean if self.center == "mean" else jnp.nanmedian)(kept)
        if self.width:
            if self.scale == "mad":
                limit = self.width * jnp.nanmean(jnp.abs(deviations))
            else:
                limit = self.width * jnp.sqrt(jnp.nanmean(deviations**2))
            deviations = jnp.clip(deviations, -limit, limit)
        return jnp.where(finite, deviations - jnp.nanmean(deviations), 0)
