"""How far above its converged energy a run has ended. No reference energy takes part.

An admixture c of a state that lies w higher raises the energy by c^2 w, and the variance by
c^2 w^2. So E - E_0 is a slope of about 1 / w times the variance. But training leaves ever sharper
errors, whose w is higher, and the slope falls along with the variance. The fit is therefore
E = E_0 + a variance^1.5. docs/convergence.md has the calibration.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from vmcspring.phases.verdict.energy import CHEMICAL_ACCURACY
from vmcspring.phases.verdict.evidence import Evidence, Remainder
from vmcspring.phases.verdict.training import ADVICE
from vmcspring.systems import Molecule

METHOD = "training's energy against its variance^1.5, to zero variance"
WINDOWS = 6  # stretches of training, which are the points of the fit
FEWEST_ITERATIONS = 24
SKIPPED = 0.1  # the share of training in which the walkers still lag behind the parameters
# Before any fit, the slope is taken to be this times the outermost and the innermost radius.
USUAL_SLOPE = 0.1  # in atomic units
STEEPEST_SLOPE = 1.0  # per hartree; that of a loose electron, as in Li
MODEL_ERROR = 0.6  # the share by which the true remainder differs from the fitted one
POWER = 1.5  # of the variance. With 1 the limit lies too low, and with 2 too high
LEAST_VARIANCE = 1e-12  # hartree^2; an exact state has none
WORSE = 1.5  # times the lowest variance of a window


class Trend(NamedTuple):
    """What the extrapolation needs of a training, or why that is of no use."""

    windows: Sequence[Sequence[float]] = ()  # each one's median variance, energy and its error
    obstacle: str | None = None


def trend(training: Mapping[str, np.ndarray]) -> Trend:
    """From training's metrics."""
    energies, variances = (training.get(name, np.empty(0)) for name in ("energy", "variance"))
    is_sound = np.isfinite(energies) & np.isfinite(variances)
    energies, variances = energies[is_sound], variances[is_sound]
    if len(energies) < FEWEST_ITERATIONS:
        return Trend(obstacle=f"it has had fewer than {FEWEST_ITERATIONS} iterations of training")
    windows = np.array_split(np.arange(int(SKIPPED * len(energies)), len(energies)), WINDOWS)
    return Trend([(float(np.median(variances[w])), *_mean(energies[w])) for w in windows])


def _mean(energies: np.ndarray) -> tuple[float, float]:
    """With its error, from the differences of neighbours, which a trend does not enlarge."""
    center = np.median(energies)
    reach = 7 * np.median(np.abs(energies - center))
    kept = np.clip(energies, center - reach, center + reach)
    # The factor allows for an autocorrelation of a few iterations.
    return float(kept.mean()), 1.5 * math.sqrt(np.mean(np.diff(kept) ** 2) / len(kept))


def usual_slope(molecule: Molecule, walkers: np.ndarray) -> float:
    """A shell of radius r has gaps of about 1 / r^2. `walkers` are [walkers, n, 3]."""
    if molecule.gas_electrons:  # whose gap is the plasmon's
        return USUAL_SLOPE * molecule.finest_length**1.5
    vectors = walkers[:, :, None] - molecule.positions
    vectors = molecule.cell.lattice.shortest(vectors) if molecule.cell else vectors
    distances = np.linalg.norm(vectors, axis=-1)
    outermost = np.median(distances.min(axis=2).max(axis=1))
    return float(USUAL_SLOPE * outermost * molecule.inner_radii.min())


def remainder(training: Trend, inference: tuple[float, float, float], usual: float) -> Remainder:
    """The slope times the last variance. `inference` is one more window, and the most precise."""
    if training.obstacle:
        return Remainder(obstacle=training.obstacle)
    variances, energies, errors = np.transpose([*training.windows, inference])
    has_risen = variances[-2] > WORSE * variances[:-1].min()
    if has_risen and usual * variances[-1] > CHEMICAL_ACCURACY:
        return Remainder(obstacle="the variance rose towards the end of training")
    # In these units the fitted slope is the remainder over the last variance.
    powers = variances**POWER / max(inference[0], LEAST_VARIANCE) ** (POWER - 1)
    slope, error = _with_prior(*_fitted_slope(powers, energies, errors), usual)
    return Remainder(slope * inference[0], math.hypot(error, MODEL_ERROR * slope) * inference[0])


def _fitted_slope(x: np.ndarray, y: np.ndarray, errors: np.ndarray) -> tuple[float, float]:
    """By weighted least squares. Its error grows with any scatter that `errors` do not explain."""
    weights = np.maximum(errors, 1e-7) ** -2
    x, y = (values - np.average(values, weights=weights) for values in (x, y))
    if not (leverage := weights @ x**2):
        return 0, math.inf
    slope = weights @ (x * y) / leverage
    misfit = weights @ (y - slope * x) ** 2 / (len(x) - 2)
    return slope, math.sqrt(max(misfit, 1) / leverage)


def _with_prior(slope: float, error: float, usual: float) -> tuple[float, float]:
    """The posterior's mean and width, for a slope within a factor of about e of the `usual` one.

    A short run, or one that began well, shows little of its own.
    """
    logarithms = np.linspace(-5, 5, 1001)
    slopes = usual * np.exp(logarithms)
    widths = np.hypot(error, 0.02 * slopes)  # no narrower than the grid
    exponents = -(logarithms**2) / 2 - ((slopes - slope) / widths) ** 2 / 2
    weights = np.exp(exponents - exponents.max())
    mean = np.average(slopes, weights=weights)
    return float(mean), math.sqrt(np.average((slopes - mean) ** 2, weights=weights))


def extrapolated(energy: float, error: float, left: Remainder) -> dict[str, Any] | None:
    """As result.json has it, from inference's energy and its error."""
    if left.obstacle:
        return None
    return {
        "energy": energy - left.energy,
        "error": math.hypot(error, left.error),
        "method": METHOD,
    }


def unconverged(evidence: Evidence) -> str | None:
    left = evidence.remainder
    return describe_remainder(left, evidence.energy.variance) if left else None


def describe_remainder(left: Remainder, variance: float) -> str | None:
    """Nothing, if it is within chemical accuracy."""
    if left.obstacle:
        if variance * STEEPEST_SLOPE <= CHEMICAL_ACCURACY:
            return None
        return (
            f"The run is probably far from converged, as its variance is {variance:.2g} Ha^2. "
            f"There is no extrapolated energy, because {left.obstacle}. {ADVICE}"
        )
    if left.energy <= CHEMICAL_ACCURACY:
        return None
    return (
        f"The energy is probably {1000 * left.energy:.1f} +/- {1000 * left.error:.1f} mHa above "
        f"the converged one, to judge by how it fell with the variance. {ADVICE}"
    )
