"""The minimum of a curve, from noisy energies and slopes."""

import dataclasses
from collections.abc import Callable

import numpy as np
from numpy.polynomial import Polynomial
from numpy.polynomial.polynomial import polyder, polyvander
from scipy.special import chdtrc, ndtri

NEIGHBOURS = 3  # on each side of the lowest point
HIGHEST_DEGREE = 6
LEAST_ERROR = 1e-8  # a slope that symmetry forbids has none but rounding
LEAST_LIKELY = 0.1  # a fit whose chi-squared is rarer than this needs a higher degree
FALSE_ALARMS = 0.005  # the most that noise alone may show a rise, or a fall, anywhere in a scan
PARABOLA_BEND = 0.7  # gives a bond's parabola the skew of a typical well
OTHER_BEND = 0.8  # how far off that may be; higher degrees depend less on it


@dataclasses.dataclass(frozen=True)
class Data:
    """Arrays [points], in rising order of x. A slope that is not known is NaN."""

    x: np.ndarray
    energy: np.ndarray
    error: np.ndarray
    slope: np.ndarray
    slope_error: np.ndarray

    def __getitem__(self, index: slice | np.ndarray) -> "Data":
        return Data(*(column[index] for column in dataclasses.astuple(self)))


@dataclasses.dataclass(frozen=True)
class Minimum:
    value: np.ndarray  # the position, the energy there, and the second derivative
    error: np.ndarray  # of each: the noise, and the change with the form of the fit
    curve: Callable[[np.ndarray], np.ndarray]
    fitted: Data
    degree: int


@dataclasses.dataclass(frozen=True)
class _Variable:
    """What the energy is a polynomial in: (1 - exp(-bend u)) / bend, which is u if `bend` is 0.

    u is (x - center) / span, or for a bond log(x / center), in which few terms fit a wide well.
    """

    center: float
    span: float | None  # None for a bond
    bend: float

    def _u(self, x: np.ndarray) -> np.ndarray:
        return (x - self.center) / self.span if self.span else np.log(x / self.center)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return -np.expm1(-self.bend * self._u(x)) / self.bend if self.bend else self._u(x)

    def derivative(self, x: np.ndarray) -> np.ndarray:
        return np.exp(-self.bend * self._u(x)) / (self.span or x)

    def inverse(self, y: float) -> float:
        u = -np.log1p(-self.bend * y) / self.bend if self.bend else y
        return self.center + self.span * u if self.span else self.center * np.exp(u)


def find_minimum(
    data: Data, is_bond: bool = False, excess: np.ndarray | float = 0
) -> Minimum | None:
    """Fit the lowest minimum that the points bracket, or return None if their noise hides it.

    The polynomial has the lowest degree that explains the points near it. For a bond, x is its
    length. `excess` is about how much too high each energy is, beside its noise.
    """
    bracket = _bracketed(data, excess)
    if bracket is None:
        return None
    fall, lowest, rise = bracket  # close points may differ by less than their noise
    data = dataclasses.replace(data, error=np.hypot(data.error, excess))
    near = data[max(min(lowest - NEIGHBOURS, fall), 0) : max(lowest + NEIGHBOURS, rise) + 1]

    def fit(degree: int, side: int = 0) -> tuple[Minimum, float] | None:
        bend = side * OTHER_BEND / (degree - 1) + (PARABOLA_BEND if is_bond and degree == 2 else 0)
        span = None if is_bond else np.ptp(near.x)
        return _fit(near, _Variable(data.x[lowest], span, bend), degree)

    known = len(np.unique(near.x)) + len(np.unique(near.x[np.isfinite(near.slope)]))
    degrees = range(2, min(known - 1, HIGHEST_DEGREE) + 1)
    fits = {degree: found for degree in degrees if (found := fit(degree))}
    if not fits:
        return None
    degree = next((d for d, (_, chance) in fits.items() if chance > LEAST_LIKELY), max(fits))
    best, chance = fits[degree]

    # Any other form that explains the points too could be the right one.
    rivals = [fits.get(degree + 1), fit(degree, -1), fit(degree, 1)]
    least = min(LEAST_LIKELY, chance / 2)
    changes = [abs(rival[0].value - best.value) for rival in rivals if rival and rival[1] >= least]
    error = np.hypot(best.error, np.max(changes, axis=0) if changes else 0)
    return dataclasses.replace(best, error=error)


def _bracketed(data: Data, excess: np.ndarray | float) -> tuple[int, int, int] | None:
    """The lowest point between a clear fall and a clear rise, with the nearest that show those.

    Every pair of energies and every slope is a chance for noise to look like one, so the more
    there are, the more error bars it takes (Bonferroni's bound).
    """
    chances = len(data.x) * (len(data.x) - 1) / 2 + np.isfinite(data.slope).sum()
    significant = -ndtri(FALSE_ALARMS / max(chances, 1))
    slope_errors = np.maximum(data.slope_error, LEAST_ERROR)
    falls, rises = (sign * data.slope > significant * slope_errors for sign in (-1, 1))
    for at in np.argsort(data.energy):
        heights = data.energy - 2 * excess - data.energy[at]  # the excess is only an estimate
        higher = heights > significant * np.hypot(data.error, data.error[at])
        before, after = (
            np.flatnonzero((higher | falls)[: at + 1]),
            np.flatnonzero((higher | rises)[at:]),
        )
        beside = data.energy[max(at - 1, 0) : at + 2]
        if before.size and after.size and data.energy[at] == beside.min():
            return int(before[-1]), int(at), int(at + after[0])
    return None


def _fit(data: Data, variable: _Variable, degree: int) -> tuple[Minimum, float] | None:
    """Weighted least squares, and the chance of a misfit as large. None if it has no minimum."""
    y, sloped, base = variable(data.x), np.isfinite(data.slope), data.energy.min()
    slopes = polyvander(y, degree - 1) @ polyder(np.eye(degree + 1))
    rows = np.concatenate(
        [polyvander(y, degree), (slopes * variable.derivative(data.x)[:, None])[sloped]]
    )
    errors = np.maximum(np.concatenate([data.error, data.slope_error[sloped]]), LEAST_ERROR)
    rows = rows / errors[:, None]
    targets = np.concatenate([data.energy - base, data.slope[sloped]]) / errors
    solver = np.linalg.pinv(rows)
    coefficients = solver @ targets
    misfit, freedom = float(np.sum((rows @ coefficients - targets) ** 2)), len(rows) - degree - 1

    polynomial = Polynomial(coefficients)
    roots = polynomial.deriv().roots()
    inside = [z.real for z in roots if z.imag == 0 and y.min() <= z.real <= y.max()]
    minima = [z for z in inside if polynomial.deriv(2)(z) > 0]
    if not minima:
        return None
    nearest = minima[np.abs(minima).argmin()]

    def measures(polynomial: Polynomial) -> np.ndarray:
        z = nearest - polynomial.deriv()(nearest) / polynomial.deriv(2)(nearest)
        x = np.asarray(variable.inverse(z))
        return np.array([x, polynomial(z), polynomial.deriv(2)(z) * variable.derivative(x) ** 2])

    # Each column of `solver` is what one datum's error bar does to the coefficients.
    value, small = measures(polynomial), 1e-4
    effects = [(measures(Polynomial(coefficients + small * c)) - value) / small for c in solver.T]
    error = np.linalg.norm(effects, axis=0) * max(1, misfit / max(freedom, 1)) ** 0.5
    minimum = Minimum(
        value + np.array([0, base, 0]),
        error,
        lambda x: polynomial(variable(x)) + base,
        data,
        degree,
    )
    return minimum, float(chdtrc(freedom, misfit)) if freedom else 1.0
