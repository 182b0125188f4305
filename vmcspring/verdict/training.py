"""Whether training went downhill, and had come to rest."""

import numpy as np

from vmcspring.statistics.estimates import block_means
from vmcspring.verdict.evidence import Evidence

BLOCKS = 12  # of the second half of training
NOTABLE = 1e-3  # hartree
WINDOW = 20  # iterations, whose median variance no few wild walkers can move
WORSE = 10  # times the lowest variance
SMALL_VARIANCE = 0.1  # hartree^2; a nearly exact state's may change many times over, harmlessly
ADVICE = (
    "Raise effort (or minutes or train.iterations, if you set one) and repeat the command that "
    "trained it, which goes on from here."
)


def doubts_about_training(variances: np.ndarray) -> list[dict[str, str]]:
    """From the variance of each training iteration, so a run without inference has them too.

    The watchdog allows a multiple of the best spread so far. After a random start that is so wide
    that a run can blow up within it.
    """
    variances = variances[np.isfinite(variances)]
    if variances.size < 2 * WINDOW:
        return []
    medians = np.median(variances[variances.size % WINDOW :].reshape(-1, WINDOW), axis=1)
    if medians[-1] <= max(SMALL_VARIANCE, WORSE * medians.min()):
        return []
    message = (
        f"Training made the wavefunction worse: its variance rose from {medians.min():.3g} to "
        f"{medians[-1]:.3g} Ha^2. Start a new run with a lower train.learning_rate or "
        "train.norm_constraint."
    )
    return [{"code": "training_worsened", "message": message}]


def still_falling(evidence: Evidence) -> str | None:
    return unsettled(evidence.training)


def unsettled(energies: np.ndarray) -> str | None:
    """Compare the last two quarters of training."""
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
    # The scatter of neighbours' differences is blind to the trend itself.
    error = np.diff(means).std(ddof=1) * (2 / BLOCKS) ** 0.5
    if drop <= max(NOTABLE, 3.5 * error):
        return None
    return (
        f"The energy was still falling when training ended, by {1000 * drop:.1f} mHa between its "
        f"last two quarters. {ADVICE}"
    )
