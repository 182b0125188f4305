"""Arithmetic on the columns of metrics.csv."""

import numpy as np
from scipy.ndimage import median_filter

from vmcspring.statistics.estimates import block_means, standard_error

PAPER_WINDOW = 10_000  # iterations; the SPRING paper's sliding mean, over runs of 100,000
PAUSE_FACTOR = 10  # an iteration this much slower than the median was compiling, or suspended
SPIKE_FACTOR = 4  # a variance this many times the median of its neighbours is a spike
SPIKE_NEIGHBOURS = 10  # iterations on each side, for that median
TAIL_FRACTION = 0.2  # the final part of training that gives the energy of a run without inference
TAIL_BLOCKS = 10  # blocks for that energy's standard error


def default_window(iterations: int) -> int:
    return min(PAPER_WINDOW, max(1, iterations // 10))


def sliding_mean(values: np.ndarray, window: int) -> np.ndarray:
    """The mean of the finite ones among the last `window` values, at every index.

    Early on, the window shrinks to the later half of the values so far. The first iterations can be
    wrong by hartrees, and would otherwise hide all progress for a whole window.
    """
    widths = np.minimum(min(window, len(values)), (np.arange(len(values)) + 2) // 2)
    finite = np.isfinite(values)
    with np.errstate(invalid="ignore", over="ignore"):
        return _trailing_sums(np.where(finite, values, 0), widths) / _trailing_sums(finite, widths)


def without_spikes(variances: np.ndarray) -> np.ndarray:
    """The variances, with each spike replaced by the median of its neighbours.

    One walker near a node can raise an iteration's variance a thousandfold, and so dominate a whole
    window's mean. A rise that lasts is kept, and so is one at either end of the series.
    """
    comparable = np.where(np.isnan(variances), np.inf, variances)
    usual = median_filter(comparable, 2 * SPIKE_NEIGHBOURS + 1, mode="nearest")
    return np.where(variances > SPIKE_FACTOR * usual, usual, variances)


def _trailing_sums(values: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """The sum of the last `widths[i]` values at each index i, from blocks of 1, 2, 4, ... values.

    Differences of a cumulative sum would lose every digit after one huge value.
    """
    blocks, sums = values.astype(float), np.zeros(len(values))
    ends, size = np.arange(len(values)), 1
    while size <= widths.max(initial=0):
        used = (widths & size) > 0
        sums[used] += blocks[ends[used]]
        ends[used] -= size
        blocks[size:] = blocks[size:] + blocks[:-size]
        size *= 2
    return sums


def working_seconds(seconds: np.ndarray) -> np.ndarray:
    """Each iteration's seconds, with the median in place of those that include compilation."""
    steady = seconds[1:][np.isfinite(seconds[1:])]
    if not steady.size:
        return np.zeros(len(seconds))
    typical = np.median(steady)
    working = np.where(seconds <= PAUSE_FACTOR * typical, seconds, typical)
    working[0] = typical
    return working


def thinned_indices(length: int, points: int = 120) -> np.ndarray:
    """Indices that draw well on a linear axis and on a logarithmic one, the last included."""
    spread = np.concatenate([np.linspace(1, length, points), np.geomspace(1, length, points // 3)])
    return np.unique(np.rint(spread).astype(int)) - 1


def _finite_tail(values: np.ndarray) -> np.ndarray:
    tail = values[-max(1, round(TAIL_FRACTION * len(values))) :]
    return tail[np.isfinite(tail)]


def tail_median(values: np.ndarray) -> float:
    """The median of the last fifth. Infinite if none of it is finite."""
    tail = _finite_tail(values)
    return float(np.median(tail)) if tail.size else np.inf


def tail_mean(values: np.ndarray) -> tuple[float, float]:
    """The mean of the last fifth, and its standard error from ten blocks. NaN where unknown."""
    tail = _finite_tail(values)
    if tail.size < 2:
        return (float(tail[0]) if tail.size else np.nan), np.nan
    means = block_means(tail, TAIL_BLOCKS)
    return float(tail.mean()), float(standard_error(means, np.ones(len(means))))
