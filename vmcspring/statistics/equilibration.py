"""How much of the start of several series still lies above their limit, and must be left out.

A projection's energy falls to its limit as a sum of exp(-gap * time). A small gap, as of a
stretched bond, makes that fall outlast any equilibration that was chosen beforehand.
"""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np

from vmcspring.statistics.reblocking import series_mean

Sums = Mapping[str, np.ndarray]  # of one series by block, as from `Blocks.filled()`

SIGNIFICANT_FALL = 2.5  # error bars; a false alarm costs only some time
SUSPECT_FALL = 1  # error bars; chance gives this much at one look in six
SUSPECT_TAIL = 0.5  # error bars; once a fall has been seen, a slow tail of it is likely
CUTS = (0, 1 / 32, 1 / 16, 1 / 8, 1 / 4)  # the shares of a series at which it may have settled
EARLY_SHARES = (1 / 16, 1 / 4, 1 / 2)  # a quick fall shows best in the first, a slow in the last
MARGIN = 2  # times the cut; the tail of a fall is too small to be seen, but not to matter
FEWEST_BLOCKS = 32  # in a series whose fall can be judged


def after(sums: Sums, blocks: int) -> dict[str, np.ndarray]:
    """The series without its first `blocks`."""
    return {name: values[blocks:] for name, values in sums.items()}


@dataclasses.dataclass(frozen=True)
class Transient:
    share: float = 0  # of each series, to be left out; at most a half
    outlasts_series: bool = False  # whether the rest clearly still falls
    may_last: bool = False  # whether it might, so that a run which is free to go on should


def find_transient(series: Sequence[Sums], negligible: float) -> Transient:
    """The series are judged together. A fall counts only as far as it exceeds `negligible`."""
    series = [sums for sums in series if len(sums["steps"]) >= FEWEST_BLOCKS]
    if not series:
        return Transient()
    noise = [_noise(sums) for sums in series]

    def score(cut: float, share: float) -> float:
        pairs = [_fall(sums, cut, share, each) for sums, each in zip(series, noise, strict=True)]
        falls, variances = np.transpose(pairs)
        fall = np.average(falls, weights=1 / variances) - negligible
        return float(fall * np.sum(1 / variances) ** 0.5)

    def is_falling(cut: float) -> bool:
        return any(score(cut, share) > SIGNIFICANT_FALL for share in EARLY_SHARES)

    settled = next((cut for cut in CUTS if not is_falling(cut)), None)
    if settled is None:
        share = MARGIN * CUTS[-1]
        return Transient(share, outlasts_series=is_falling(share), may_last=True)
    allowed = SUSPECT_TAIL if settled else SUSPECT_FALL
    return Transient(MARGIN * settled, may_last=score(MARGIN * settled, EARLY_SHARES[-1]) > allowed)


def _noise(sums: Sums) -> float:
    """n times the variance of a mean over n steps, from the second half less its straight line.

    A fall would pass for a slow correlation, and hide in the error bar that it has widened.
    """
    late = after(sums, len(sums["steps"]) // 2)
    place, weight = np.arange(len(late["steps"])), late["weight"]
    slope, _ = np.polyfit(place, late["value"] / weight, 1, w=np.sqrt(weight))
    level = series_mean(late | {"value": late["value"] - slope * place * weight})
    return max(level.error, 1e-12) ** 2 * level.steps


def _fall(sums: Sums, cut: float, share: float, noise: float) -> tuple[float, float]:
    """After the `cut`, the mean of the first `share` less that of the rest, and its variance.

    A mean over n steps has the variance `noise` / n.
    """
    kept = after(sums, round(cut * len(sums["steps"])))
    parts = [0, round(share * len(kept["steps"]))]
    value, weight, steps = (np.add.reduceat(kept[k], parts) for k in ("value", "weight", "steps"))
    early, late = value / weight
    return early - late, noise * np.sum(1 / steps)
