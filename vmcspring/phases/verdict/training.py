"""Checks that training improved the wavefunction, and that its energy had stopped falling."""

import numpy as np

from vmcspring.phases.verdict.evidence import Evidence
from vmcspring.statistics.estimates import block_means

BLOCKS = 12  # the second half of training is averaged in this many blocks
NOTABLE_DROP = 1e-3  # hartree between the last two quarters; less is not worth a warning
WINDOW = 20  # iterations in each median of the variance, enough to ignore spikes
VARIANCE_GROWTH = 10  # a final variance this many times the lowest means that training failed
SMALL_VARIANCE = 0.1  # hartree^2; below this, even a manifold rise is harmless
ADVICE = (
    "Raise effort (or minutes or train.iterations, if you set one) and repeat the command that "
    "trained it, which goes on from here."
)


def warnings_about_training(variances: np.ndarray) -> list[dict[str, str]]:
    """Warn if the variance ended far above its lowest value. Takes variances[iterations].

    The watchdog can miss this. It allows a multiple of the lowest spread so far, which after a
    random start is so wide that a run can blow up within it.
    """
    variances = variances[np.isfinite(variances)]
    if variances.size < 2 * WINDOW:
        return []
    medians = np.median(variances[variances.size % WINDOW :].reshape(-1, WINDOW), axis=1)
    if medians[-1] <= max(SMALL_VARIANCE, VARIANCE_GROWTH * medians.min()):
        return []
    message = (
        f"Training made the wavefunction worse: its variance rose from {medians.min():.3g} to "
        f"{medians[-1]:.3g} Ha^2. Start a new run with a lower train.learning_rate or "
        "train.norm_constraint."
    )
    return [{"code": "training_worsened", "message": message}]


def still_falling(evidence: Evidence) -> str | None:
    return energy_still_falling(evidence.training)


def energy_still_falling(energies: np.ndarray) -> str | None:
    """Warn if energies[iterations] fell significantly between the last two quarters of training."""
    energies = energies[np.isfinite(energies)]
    if not energies.size:
        return None
    if energies.size < 2 * BLOCKS:
        return f"{energies.size} iterations of training are too few to converge. {ADVICE}"
    tail = energies[len(energies) // 2 :]
    center = np.median(tail)
    reach = 7 * np.median(np.abs(tail - center))
    means = block_means(np.clip(tail, center - reach, center + reach), BLOCKS)
    drop = means[: BLOCKS // 2].mean() - means[BLOCKS // 2 :].mean()
    # Differences of neighbouring blocks give the noise, without the trend inflating it.
    error = np.diff(means).std(ddof=1) * (2 / BLOCKS) ** 0.5
    if drop <= max(NOTABLE_DROP, 3.5 * error):
        return None
    return (
        f"The energy was still falling when training ended, by {1000 * drop:.1f} mHa between its "
        f"last two quarters. {ADVICE}"
    )
