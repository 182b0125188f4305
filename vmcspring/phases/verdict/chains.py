"""Checks that inference's Markov chains are long and well mixed enough for their error bar."""

import shlex
from collections.abc import Callable

import numpy as np

from vmcspring.phases.verdict.evidence import Evidence

FEWEST_AUTOCORRELATION_TIMES = 20  # in a chain; a shorter one may still depend on its start
SIGNIFICANT = 4.5  # standard deviations; chance exceeds it in one run of 150,000
TRAPPED_DEVIATIONS = 8  # robust standard deviations from the rest, in both halves of a chain
HARMLESS_BIAS = (
    1e-4  # hartree that trapped walkers may add to the mean; the error bar covers as much
)
MOST_NON_FINITE = 1e-4  # the fraction of samples that may be left out without a warning


def _measure_again(evidence: Evidence, key: str, value: int) -> str:
    folder = shlex.quote(evidence.settings.workdir)
    return f"Measure again with: vmcspring evaluate {folder} --config.{key}={value}"


def _part_means(evidence: Evidence, parts: int, mean: Callable = np.mean) -> np.ndarray:
    """Cut each chain into `parts` consecutive pieces, and return their means [parts, walkers]."""
    blocks = np.array_split(evidence.samples, parts)
    filled = (np.where(np.isfinite(block), block, evidence.energy.mean) for block in blocks)
    return np.array([mean(block.astype(np.float64), axis=0) for block in filled])


def _is_exact(evidence: Evidence) -> bool:
    """Whether the local energies differ by rounding alone, so that tests on them mean nothing."""
    return evidence.energy.variance < 1e-9 * evidence.energy.mean**2


def short_chains(evidence: Evidence) -> str | None:
    iterations, time = len(evidence.samples), max(evidence.energy.autocorrelation_time, 1)
    if iterations >= FEWEST_AUTOCORRELATION_TIMES * time or _is_exact(evidence):
        return None
    wanted = round(5 * FEWEST_AUTOCORRELATION_TIMES * time)
    return (
        f"The chains are only {iterations:,} iterations long, with an autocorrelation time of "
        f"{time:.3g}, so they may not have forgotten their start. "
        + _measure_again(evidence, "inference.iterations", wanted)
    )


def chains_disagree(evidence: Evidence) -> str | None:
    """Warn of trapped walkers, by comparing the two halves of each chain.

    If the chains mix, a walker's energy in the second half is independent of that in the first. The
    tests are the rank correlation between the halves, and single walkers that are outliers in both.
    """
    iterations, walkers = evidence.samples.shape
    if iterations < FEWEST_AUTOCORRELATION_TIMES or _is_exact(evidence):
        return None
    halves = _part_means(evidence, 2)
    correlation = np.asarray(np.corrcoef(halves.argsort().argsort()))[0, 1]
    # Use medians: a short visit to a rare configuration in each half would lift both means.
    typical = _part_means(evidence, 2, np.median)
    deviations = typical - np.median(typical)
    limit = TRAPPED_DEVIATIONS * 1.48 * np.median(np.abs(deviations))
    apart = (deviations > limit).all(axis=0) | (deviations < -limit).all(axis=0)
    trapped = np.abs(deviations * apart).mean() > HARMLESS_BIAS
    if not trapped and correlation < max(0.2, SIGNIFICANT / walkers**0.5):
        return None
    settings = evidence.settings
    key, value = ("inference.mcmc_steps", 10 * settings.inference.mcmc_steps)
    if len(settings.molecule.symbols) > 1 and not settings.sampler.jumps:
        key, value = "sampler.jumps", 2
    return (
        "The chains disagree: some walkers keep to a higher or lower energy than the rest, so "
        f"they are trapped and the mean may be biased. {_measure_again(evidence, key, value)}"
    )


def chains_drift(evidence: Evidence) -> str | None:
    """Warn if the first quarter of inference differs significantly in energy from the rest."""
    iterations, walkers = evidence.samples.shape
    if iterations < 4 or walkers < 30 or _is_exact(evidence):
        return None
    quarters = _part_means(evidence, 4)
    change = quarters[1:].mean(axis=0) - quarters[0]
    if abs(change.mean()) <= SIGNIFICANT * change.std(ddof=1) / walkers**0.5:
        return None
    schedule = evidence.settings.inference
    return (
        f"The energy moved by {1000 * change.mean():+.2f} mHa after the first quarter of "
        "inference, so the walkers had not settled. "
        + _measure_again(
            evidence, "inference.burn_in", schedule.burn_in + iterations * schedule.mcmc_steps
        )
    )


def non_finite_samples(evidence: Evidence) -> str | None:
    if evidence.energy.non_finite <= MOST_NON_FINITE * evidence.samples.size:
        return None
    return (
        f"{evidence.energy.non_finite:,} local energies were not finite and are left out, which "
        "may bias the mean. Check the model and any term of your own, or set dtype=float64."
    )


def non_finite_observables(evidence: Evidence) -> str | None:
    lost = evidence.energy.samples - (evidence.observed or evidence.energy.samples)
    if lost <= MOST_NON_FINITE * evidence.samples.size:
        return None
    return (
        f"In {lost:,} samples an observable or a force was not finite. They are left out of all "
        "observables, which may bias them. Check the model, or set dtype=float64."
    )


def target_error_missed(evidence: Evidence) -> str | None:
    target, error = evidence.settings.inference.target_error, evidence.energy.error
    if not target or error <= 1.01 * target:
        return None
    wanted = round(2 * len(evidence.samples) * (error / target) ** 2)
    return (
        f"The error bar is {1000 * error:.2g} mHa after {len(evidence.samples):,} iterations, and "
        f"the target was {1000 * target:.2g}. "
        + _measure_again(evidence, "inference.max_iterations", min(wanted, 10**9))
    )
