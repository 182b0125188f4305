import numpy as np
import pytest
from scipy.signal import lfilter

from vmcspring.statistics.estimates import estimate


def correlated(rng, iterations, walkers, rho):
    """A stationary AR(1) series of unit variance, with tau = (1 + rho) / (1 - rho)."""
    noise = rng.normal(size=(iterations + 300, walkers))
    return lfilter([np.sqrt(1 - rho**2)], [1, -rho], noise, axis=0)[300:]


@pytest.mark.parametrize(("iterations", "walkers"), [(100, 64), (4000, 2)])
def test_error_bars_cover_the_truth_at_the_stated_rate(iterations, walkers):
    rng = np.random.default_rng(0)
    found = [estimate(correlated(rng, iterations, walkers, 0.9)) for _ in range(1000)]
    deviations = np.abs([one.mean / one.error for one in found])
    assert np.mean(deviations < 1) == pytest.approx(0.683, abs=0.045)
    assert np.mean(deviations < 2) == pytest.approx(0.954, abs=0.025)


def test_variance_and_autocorrelation_time():
    found = estimate(correlated(np.random.default_rng(0), 1000, 2000, 0.8) - 75)
    assert found.variance == pytest.approx(1, abs=0.01)
    assert found.autocorrelation_time == pytest.approx(9, rel=0.1)


def test_the_error_is_the_documented_formula():
    samples = correlated(np.random.default_rng(0), 50, 40, 0.5)
    assert estimate(samples).error == pytest.approx(samples.mean(0).std(ddof=1) / np.sqrt(40))


def test_non_finite_samples_are_left_out_and_counted():
    samples = correlated(np.random.default_rng(0), 50, 40, 0.5)
    samples[3, 5], samples[:, 7] = np.inf, np.nan
    found = estimate(samples)
    assert found.mean == pytest.approx(samples[np.isfinite(samples)].mean())
    assert (found.non_finite, found.samples) == (51, 1949)
    assert 0 < found.error < 0.1
