import numpy as np
import pytest

from vmcspring.campaigns.scans.minimum import Data, find_minimum
from vmcspring.campaigns.scans.report import describe_table
from vmcspring.campaigns.scans.table import Point, Table
from vmcspring.storage import Result
from vmcspring.systems import read_molecule


def morse(x):
    """A well at 3, with a second derivative of 0.072 there."""
    return 0.1 * (1 - np.exp(-0.6 * (x - 3))) ** 2 - 8


def measured(function, x, noise, slopes, seed=0):
    x, rng = np.array(x, float), np.random.default_rng(seed)
    errors = np.full(len(x), noise)
    slope = (function(x + 1e-5) - function(x - 1e-5)) / 2e-5 + rng.normal(0, 3 * errors)
    energy = function(x) + rng.normal(0, errors)
    return Data(x, energy, errors, slope if slopes else np.nan * x, 3 * errors)


@pytest.mark.parametrize("slopes", [False, True])
@pytest.mark.parametrize("is_bond", [False, True])
def test_the_error_bars_cover_the_truth_and_are_not_idle(slopes, is_bond):
    x = np.linspace(2.2, 4.3, 8)
    fits = [find_minimum(measured(morse, x, 1e-4, slopes, seed), is_bond) for seed in range(30)]
    misses = np.array([(fit.value - [3, -8, 0.072]) / fit.error for fit in fits])
    spread = np.sqrt(np.mean(misses**2, axis=0))
    assert np.all((spread > 0.4) & (spread < 1.6))
    assert max(fit.error[0] for fit in fits) < 0.03


def test_the_published_points_of_h2_give_its_published_minimum():
    x = np.array([1.0, 1.4, 1.8, 2.0, 2.2])
    energy = np.array([-1.12453972, -1.17447571, -1.15506874, -1.13813296, -1.12013212])
    fit = find_minimum(Data(x, energy, 0 * x + 1e-7, np.nan * x, np.nan * x), is_bond=True)
    assert fit.value[0] == pytest.approx(1.4011, abs=1e-3)


def test_two_points_bracket_a_minimum_only_by_their_slopes():
    assert find_minimum(measured(morse, [2.8, 3.3], 1e-5, False), True) is None
    fit = find_minimum(measured(morse, [2.8, 3.3], 1e-5, True), True)
    assert fit.value[0] == pytest.approx(3, abs=0.005)


@pytest.mark.parametrize("x", [[3.5, 4, 4.5, 5], np.linspace(25, 30, 8), [3]])
def test_neither_a_slope_nor_noise_is_taken_for_a_minimum(x):
    assert find_minimum(measured(morse, x, 1e-4, True), True) is None


@pytest.mark.parametrize("slopes", [False, True])
@pytest.mark.parametrize("points", [3, 10, 40])
@pytest.mark.parametrize("height", [0, 1], ids=["flat", "wall"])
def test_noise_makes_a_minimum_in_under_one_scan_of_a_hundred(height, points, slopes):
    def curve(x):
        return height * np.exp(-8 * (x - 2))

    x = np.linspace(2, 6, points)
    fits = [find_minimum(measured(curve, x, 1e-4, slopes, seed), True) for seed in range(500)]
    assert sum(fit is not None for fit in fits) < 5


def test_points_closer_than_their_noise_give_honest_error_bars():
    x = np.linspace(2.5, 3.6, 60)
    fits = [find_minimum(measured(morse, x, 5e-4, False, seed), True) for seed in range(30)]
    misses = np.array([(fit.value[0] - 3) / fit.error[0] for fit in fits])
    assert 0.4 < np.sqrt(np.mean(misses**2)) < 1.6


def warm_scan(lengths, excess):
    """Exact energies, but the first is `excess` too high, and has a variance to match."""
    points = []
    for index, x in enumerate(lengths):
        lag = 0 if index else excess
        result = Result(".", morse(x) + lag, 5e-5, variance=1e-3 + 10 * lag)
        molecule = read_molecule(f"Li 0 0 0; H 0 0 {x}", unit="bohr")
        points.append(Point(x, ".", molecule, result=result, inherits_training=index > 0))
    return Table("r", sorted(points, key=lambda point: point.value))


@pytest.mark.parametrize("lengths", [(2.6, 2.8, 3, 3.2, 3.4), (2.9, 2.7, 3.1, 3.3, 3.5)])
def test_a_first_point_with_less_training_does_not_tilt_the_fit(lengths):
    found, _ = warm_scan(lengths, 1e-3).minimum()
    assert abs(found["position"] - 3) < 2 * found["position_error"] < 0.02
    assert found["position"] == warm_scan(lengths, 2e-3).minimum()[0]["position"]


def test_a_first_point_that_the_fit_needs_widens_its_error_and_is_named():
    table = warm_scan((2.7, 3, 3.3), 4e-4)
    found, _ = table.minimum()
    assert abs(found["position"] - 3) < found["position_error"]
    assert found["less_trained"] == [2.7]
    assert "r = 2.7," in describe_table(table)[-1]
    assert warm_scan((3, 3.01, 3.3), 1e-3).minimum() is None
