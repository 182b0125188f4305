"""The energy at zero time step, and how to share the samples for it."""

import dataclasses
from collections.abc import Sequence

import numpy as np
from scipy.special import chdtrc

INNER_SHARE = 0.15  # of the samples, for the time steps that only test the line
LEAST_SHARE = 0.05
MISFIT = 0.01  # points that scatter as a straight line's would this rarely do not lie on one


def shares(time_steps: Sequence[float]) -> np.ndarray:
    """Of the iterations, for time steps that are largest first.

    The intercept is (t_0 E_last - t_last E_0) / (t_0 - t_last), and an iteration adds a variance
    of 1 / t. So it is best known with shares in the ratio (t_0 / t_last)^(3/2), and none between
    (Lee, Conduit, Nemec, Lopez Rios and Drummond, Phys. Rev. E 83, 066706).
    """
    inner, ratio = max(len(time_steps) - 2, 0), (time_steps[0] / time_steps[-1]) ** 1.5
    if len(time_steps) == 1:
        return np.ones(1)
    ends = np.array([1, ratio]) / (1 + ratio) * (1 - INNER_SHARE * bool(inner))
    found = np.maximum([ends[0], *[INNER_SHARE / max(inner, 1)] * inner, ends[1]], LEAST_SHARE)
    return found / found.sum()


@dataclasses.dataclass(frozen=True)
class Fit:
    energy: float  # at zero time step
    error: float
    slope: float
    probability: float  # of a chi^2 as large as this one; 1 if there are no points to spare


def fit(
    time_steps: Sequence[float], energies: Sequence[float], errors: Sequence[float], degree: int = 1
) -> Fit:
    """A polynomial by weighted least squares. Its degree is lower if the points are too few."""
    degree = min(degree, len(time_steps) - 1)
    scale, offset = max(time_steps), energies[-1]
    sigma = np.maximum(errors, 1e-12)  # an exact wavefunction has no noise
    design = np.vander(np.divide(time_steps, scale), degree + 1, increasing=True) / sigma[:, None]
    solver, values = np.linalg.pinv(design), np.subtract(energies, offset) / sigma
    coefficients, spare = solver @ values, len(time_steps) - degree - 1
    chi_square = np.sum((design @ coefficients - values) ** 2)
    return Fit(
        energy=float(offset + coefficients[0]),
        error=float(np.linalg.norm(solver[0])),
        slope=float(coefficients[1] / scale) if degree else 0.0,
        probability=float(chdtrc(spare, chi_square)) if spare else 1.0,
    )


def at_zero(time_steps: Sequence[float], energies: Sequence[float], errors: Sequence[float]) -> Fit:
    """The straight line. If it does not fit, its error takes in the distance to a parabola's."""
    line = fit(time_steps, energies, errors)
    if line.probability >= MISFIT:
        return line
    parabola = fit(time_steps, energies, errors, degree=2)
    error = np.hypot(line.error, parabola.energy - line.energy)
    return dataclasses.replace(line, error=float(error))
