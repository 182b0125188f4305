"""The mean of one weighted and correlated series, with its error, from a fixed number of blocks."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

BLOCKS = 256  # the most that are kept; a long series uses at least half of them
COARSENING = 4  # blocks joined into one, for a second estimate of the error


class Blocks(NamedTuple):
    """Sums over consecutive blocks of a series. When all are full, neighbours are joined."""

    sums: dict[str, Any]  # each [BLOCKS]
    count: Any  # of the entries so far
    size: Any  # the entries in a full block

    @classmethod
    def empty(cls, dtype: Any, *more: str) -> "Blocks":
        names = ("steps", "plain", "weight", "weight_square", "value", "value_square", *more)
        return cls({name: jnp.zeros(BLOCKS, dtype) for name in names}, jnp.int32(0), jnp.int32(1))

    def add(self, value: jax.Array, weight: jax.Array, **more: jax.Array) -> "Blocks":
        """The blocks with one more entry. Values should be near zero, as sums may be in float32."""
        entry = {"steps": 1, "plain": value, "weight": weight, "weight_square": weight**2}
        entry |= {"value": weight * value, "value_square": weight * value**2, **more}
        is_full = self.count == BLOCKS * self.size
        size = jnp.where(is_full, 2 * self.size, self.size)

        def added(sums: jax.Array, new: jax.Array) -> jax.Array:
            joined = jnp.pad(sums.reshape(-1, 2).sum(axis=1), (0, BLOCKS // 2))
            return jnp.where(is_full, joined, sums).at[self.count // size].add(new)

        return Blocks(jax.tree.map(added, self.sums, entry), self.count + 1, size)

    def filled(self) -> dict[str, np.ndarray]:
        """On the host: the sums of the blocks that are in use, in float64."""
        used = -(-int(self.count) // int(self.size))
        return {name: np.asarray(sums, np.float64)[:used] for name, sums in self.sums.items()}


@dataclasses.dataclass(frozen=True)
class SeriesMean:
    mean: float
    error: float  # one standard error
    steps: int
    autocorrelation_time: float  # in steps; 1 for independent ones
    unweighted: float  # the mean without the weights
    evenness: float  # the effective sample size that the weights leave, as a share of the steps


def series_mean(sums: Mapping[str, np.ndarray]) -> SeriesMean:
    """The weighted mean and its error, from the sums of `Blocks.filled()` or a slice of them."""
    total = {name: float(values.sum()) for name, values in sums.items()}
    mean, steps = total["value"] / total["weight"], round(total["steps"])
    residuals = (sums["value"] - mean * sums["weight"]) / total["weight"]
    # A weak and slow correlation hides in the noise of short blocks, and shows in longer ones.
    coarse = np.add.reduceat(residuals, np.arange(0, len(residuals), COARSENING))
    square = max(variance_of_sum(residuals), variance_of_sum(coarse))
    variance = total["value_square"] / total["weight"] - mean**2
    time = steps * square / variance if variance > 0 else 1.0
    evenness = total["weight"] ** 2 / (steps * total["weight_square"])
    return SeriesMean(mean, square**0.5, steps, time, total["plain"] / steps, evenness)


def variance_of_sum(residuals: np.ndarray) -> float:
    """The variance of the sum of correlated residuals[blocks], whose mean is zero.

    The autocovariances are added in pairs of lags while those pairs are positive and falling
    (Geyer's initial monotone sequence, Stat. Sci. 7, 473). Subtracting the mean has biased each
    autocovariance low, which the last factor corrects.
    """
    count = len(residuals)
    if count < 2:
        return 0.0
    covariances = np.correlate(residuals, residuals, "full")[count - 1 :]
    pairs = covariances[: count // 4 * 2].reshape(-1, 2).sum(axis=1)
    pairs = np.minimum.accumulate(pairs)
    pairs = pairs[pairs > 0]
    lags = max(4 * len(pairs) - 1, 1)
    total = max(2 * pairs.sum() - covariances[0], covariances[0])
    return float(total * count / max(count - lags, count / 2))
