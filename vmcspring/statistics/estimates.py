"""Means of correlated samples, with error bars."""

import dataclasses
from collections.abc import Callable

import numpy as np

# Fewer independent means than this give an error bar that is itself too uncertain.
FEWEST_BLOCKS = 32
CHECK_SPACING = 1.2  # the ratio of the iteration counts at successive checks of the error bar


@dataclasses.dataclass(frozen=True)
class Estimate:
    mean: float
    error: float  # one standard error of the mean
    variance: float  # of single samples
    autocorrelation_time: float  # in iterations; 1 for independent samples
    samples: int  # finite ones, which are all that count
    non_finite: int


def standard_error(means: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The error of the weighted mean of independent means[blocks, ...] of counts[blocks] each."""
    weights = (counts / counts.sum()).reshape(-1, *[1] * (means.ndim - 1))
    deviations = weights * (means - np.sum(weights * means, axis=0))
    blocks = np.count_nonzero(counts)
    return np.sqrt(np.sum(deviations**2, axis=0) * blocks / max(blocks - 1, 1))


def block_means(series: np.ndarray, blocks: int) -> np.ndarray:
    """The means of at most `blocks` consecutive, nearly equal parts of a series."""
    return np.array([part.mean() for part in np.array_split(series, min(blocks, len(series)))])


def estimate(samples: np.ndarray) -> Estimate:
    """Estimate the mean of samples[iterations, walkers].

    Walkers are independent Markov chains, so the scatter of their time averages gives the error
    whatever the autocorrelation: error = std(walker means) / sqrt(walkers). With fewer than 32
    walkers each chain is cut into blocks. The autocorrelation time is N error^2 / variance.
    """
    finite = np.isfinite(samples)
    total = int(finite.sum())
    deviations = np.where(finite, samples, 0).astype(np.float64)
    mean = deviations.sum() / total
    deviations -= mean
    deviations *= finite
    variance = float(np.vdot(deviations, deviations)) / max(total - 1, 1)

    cuts = min(-(-FEWEST_BLOCKS // samples.shape[1]), len(samples))
    sums = np.concatenate([block.sum(axis=0) for block in np.array_split(deviations, cuts)])
    counts = np.concatenate([block.sum(axis=0) for block in np.array_split(finite, cuts)])
    error = float(standard_error(sums / np.maximum(counts, 1), counts))
    time = total * error**2 / variance if variance > 0 else 1.0
    return Estimate(float(mean), error, variance, time, total, samples.size - total)


def has_enough(
    done: int, fewest: int, most: int, target: float | None, error: Callable[[], float]
) -> bool:
    """Whether to stop after `done` iterations: at `most`, or once error() is within `target`.

    The mean plays no part. An estimated error bar is noisy, and stopping at its first dip would
    make it too small. So the error is checked only at `fewest` iterations and at geometrically
    spaced counts after that.
    """
    if not target or done >= most:
        return done >= most
    return next_error_check(done, fewest) == done and error() <= target


def next_error_check(iteration: float, fewest: int) -> int:
    """The first count, at or after `iteration`, at which `has_enough` checks the error bar."""
    check = fewest
    while check < iteration:
        check = int(CHECK_SPACING * check) + 1
    return check
