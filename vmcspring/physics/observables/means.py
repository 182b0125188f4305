"""Means over independent walkers, and functions of them, with error bars."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from vmcspring.statistics.estimates import standard_error


class Means:
    """Each walker's time averages: `by_walker[name]` is [walkers, ...], over counts[walkers]."""

    def __init__(self, by_walker: Mapping[str, np.ndarray], counts: np.ndarray) -> None:
        self.by_walker = {name: np.asarray(x, np.float64) for name, x in by_walker.items()}
        self.counts = np.asarray(counts, np.float64)
        self.names = list(by_walker)

    def mean(self, name: str) -> dict[str, Any]:
        return self.average(self.by_walker[name])

    def average(self, values: np.ndarray) -> dict[str, Any]:
        """The value and the error of the mean of values[walkers, ...]."""
        return {
            "value": np.average(values, axis=0, weights=self.counts).tolist(),
            "error": standard_error(values, self.counts).tolist(),
        }

    def of(self, function: Callable[..., Any], *names: str) -> dict[str, Any]:
        """The value of `function` of the named means, and its jackknife error over the walkers."""
        value, without = self._jackknife(function, names)
        error = np.sqrt((len(without) - 1) * np.var(without, axis=0)) if without else 0 * value
        return {"value": value.tolist(), "error": error.tolist()}

    def covariance(self, function: Callable[..., Any], *names: str) -> np.ndarray:
        """The jackknife covariance of `function`'s flattened result. Its diagonal is error^2."""
        value, without = self._jackknife(function, names)
        rows = np.reshape(without or value, (-1, value.size))
        deviations = rows - rows.mean(axis=0)
        return (1 - 1 / len(rows)) * deviations.T @ deviations

    def _jackknife(
        self, function: Callable[..., Any], names: tuple[str, ...]
    ) -> tuple[np.ndarray, list[Any]]:
        total = self.counts.sum()
        arrays = [self.by_walker[name] for name in names]
        sums = [np.tensordot(self.counts, array, 1) for array in arrays]
        without = [
            function(
                *((s - count * x[at]) / (total - count) for s, x in zip(sums, arrays, strict=True))
            )
            for at, count in enumerate(self.counts)
            if 0 < count < total
        ]
        return np.asarray(function(*(s / total for s in sums))), without
