"""One phase of one run, smoothed: what every figure is drawn from."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

import numpy as np

from vmcspring.analysis.series import sliding_mean, thinned_indices, without_spikes, working_seconds

CHEMICAL_ACCURACY = 1.5936e-3  # hartree: 1 kcal/mol
SERIES = ("iteration", "seconds", "energy", "variance", "q")

Item = TypeVar("Item")


@dataclasses.dataclass(frozen=True, eq=False)
class Curve:
    """The smoothed metrics of one phase of one run. The arrays have shape [points].

    Curves with the same panel and label are seeds of one calculation.
    """

    panel: str
    label: str
    optimizer: str
    seed: int
    reference: float | None  # hartree
    window: int  # iterations in the sliding mean
    diverged: bool
    iteration: np.ndarray
    seconds: np.ndarray  # since the phase began, compilation left out
    energy: np.ndarray
    variance: np.ndarray
    q: np.ndarray  # the factor by which the norm constraint shortened the step; NaN without one

    @classmethod
    def from_metrics(cls, metrics: Mapping[str, np.ndarray], window: int, **names: Any) -> "Curve":
        missing = np.full(len(metrics["iteration"]), np.nan)
        raw = {name: metrics.get(name, missing) for name in SERIES[2:]}
        raw |= {"variance": without_spikes(raw["variance"])} if window > 1 else {}
        smoothed = {name: sliding_mean(values, window) for name, values in raw.items()}
        seconds = np.cumsum(working_seconds(metrics.get("seconds", missing)))
        fields: dict[str, Any] = {"diverged": False, **smoothed, **names}
        return cls(window=window, iteration=metrics["iteration"], seconds=seconds, **fields)

    def thinned(self) -> "Curve":
        kept = thinned_indices(len(self.iteration))
        return dataclasses.replace(self, **{name: getattr(self, name)[kept] for name in SERIES})

    def seconds_per_iteration(self) -> float:
        return float(self.seconds[-1] / self.iteration[-1])

    def reaches_accuracy(self) -> tuple[int, float] | None:
        """The iteration and the seconds from which the energy stays within chemical accuracy.

        The first crossing would favour a noisy curve, which dips below the line sooner. To exclude
        a lucky dip at the end too, the energy must stay within for at least one window. Returns
        None if it does not.
        """
        if self.reference is None or self.diverged:
            return None
        within = np.abs(self.energy - self.reference) <= CHEMICAL_ACCURACY
        if not within[-1]:
            return None
        first = np.flatnonzero(~within).max(initial=-1) + 1
        if self.iteration[-1] - self.iteration[first] + 1 < self.window:
            return None
        return int(self.iteration[first]), float(self.seconds[first])


def grouped(items: Iterable[Item], key: Callable[[Item], Any]) -> dict[Any, list[Item]]:
    """The items by key, in the order in which the keys first appear."""
    groups: dict[Any, list[Item]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return groups
