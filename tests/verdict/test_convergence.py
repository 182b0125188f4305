"""The extrapolation, on a training whose limit is known by construction."""

import numpy as np
import pytest

from vmcspring.phases.verdict import Evidence
from vmcspring.phases.verdict.convergence import extrapolated, remainder, trend, unconverged
from vmcspring.statistics.estimates import Estimate

LIMIT = -7.0


def judged(last_variance, slope=0.2, iterations=600, seed=0, fall=10):
    """The variance falls `fall` times, and the energy is the mean of 256 samples."""
    rng = np.random.default_rng(seed)
    variance = last_variance * np.geomspace(fall, 1, iterations)
    variance[-iterations // 6 :] = last_variance
    energy = LIMIT + slope * variance**1.5 / last_variance**0.5
    energy += rng.normal(size=iterations) * (variance / 256) ** 0.5
    energy[[3, -4]] = np.nan, -500  # a lost iteration, and a walker at a node
    training = {"energy": energy, "variance": variance * rng.lognormal(0, 0.2, iterations)}
    final = Estimate(LIMIT + slope * variance[-1], 1e-5, variance[-1], 1, 10**5, 0)
    left = remainder(trend(training), (final.variance, final.mean, final.error), usual=0.2)
    evidence = Evidence(None, final, None, None, None, None, remainder=left)
    return extrapolated(final.mean, final.error, left), unconverged(evidence)


@pytest.mark.parametrize("slope", [0.03, 0.2, 0.8])
def test_the_limit_is_found_whatever_the_slope(slope):
    for seed in range(10):
        limit, warning = judged(0.1, slope, iterations=3000, seed=seed)
        assert limit["energy"] == pytest.approx(LIMIT, abs=0.3 * slope * 0.1)
        assert abs(limit["energy"] - LIMIT) < 2 * limit["error"] and warning


def test_a_converged_run_is_not_warned():
    limit, warning = judged(1e-3)
    assert warning is None and limit["error"] < 3e-4


def test_a_run_that_shows_nothing_of_its_slope_has_a_wide_error_bar():
    flat, steep = (judged(0.05, fall=fall)[0] for fall in (1, 10))
    assert flat["error"] > 1.5 * steep["error"]
    assert abs(flat["energy"] - LIMIT) < 2 * flat["error"]


@pytest.mark.parametrize(
    ("shape", "cause"), [({"iterations": 10}, "fewer than"), ({"fall": 0.1}, "rose")]
)
def test_without_a_sound_estimate_there_is_none_and_a_reason(shape, cause):
    limit, warning = judged(0.05, **shape)
    assert limit is None and cause in warning
