import numpy as np
import pytest

from vmcspring.analysis import Curve
from vmcspring.analysis.series import (
    default_window,
    sliding_mean,
    tail_mean,
    thinned_indices,
    working_seconds,
)


@pytest.mark.parametrize("window", [1, 2, 7, 64, 10**30])
def test_sliding_mean_matches_a_loop(window):
    values = np.random.default_rng(0).normal(size=200)
    values[[20, 90, 91]] = np.nan, np.inf, np.nan
    expected = []
    for count in range(1, 201):
        last = values[count - min(window, -(-count // 2)) : count]
        expected.append(last[np.isfinite(last)].mean() if np.isfinite(last).any() else np.nan)
    np.testing.assert_allclose(sliding_mean(values, window), expected, atol=1e-12)


def test_a_spike_leaves_no_trace_once_out_of_the_window():
    values = np.full(100, 1e-3)
    values[30] = 1e30
    np.testing.assert_allclose(sliding_mean(values, 10)[40:], 1e-3, rtol=1e-12)


def test_the_window_is_the_papers_at_its_length():
    assert [default_window(n) for n in (1, 5000, 100_000, 10**6)] == [1, 500, 10_000, 10_000]


def test_compilation_is_left_out_at_the_start_and_after_a_resume():
    seconds = np.array([0.5, 0.1, 0.2, 9.0, 0.1, 0.1])
    np.testing.assert_allclose(working_seconds(seconds), [0.1, 0.1, 0.2, 0.1, 0.1, 0.1])


@pytest.mark.parametrize("length", [1, 2, 50, 100_000])
def test_thinning_keeps_both_ends(length):
    kept = thinned_indices(length)
    assert (kept[0], kept[-1]) == (0, length - 1)
    assert len(kept) <= 160


def test_the_tail_error_allows_for_correlation():
    rng = np.random.default_rng(0)
    errors = [tail_mean(np.repeat(rng.normal(size=500), 20))[1] for _ in range(50)]
    assert np.mean(errors) == pytest.approx(100**-0.5, rel=0.15)  # 100 independent values


@pytest.mark.parametrize(
    ("errors", "expected"),
    [
        ([9, 1, 9, 1, -1], (4, 8.0)),  # the first dip does not count
        ([1, 1], (1, 2.0)),
        ([9, 1, 2], None),
        ([9, 1, -50], None),
        ([9, 1, np.nan], None),
    ],
)
def test_accuracy_is_reached_when_it_lasts(errors, expected):
    metrics = {
        "iteration": np.arange(1.0, len(errors) + 1),
        "energy": np.array(errors) / 1000 - 1,
        "seconds": np.array([60.0] + [2.0] * (len(errors) - 1)),
    }
    curve = Curve.from_metrics(metrics, 1, panel="", label="", optimizer="", seed=0, reference=-1)
    assert curve.reaches_accuracy() == expected


@pytest.mark.parametrize(("good", "expected"), [(10, None), (18, None), (19, (91, 91.0))])
def test_a_dip_as_the_run_ends_is_not_accuracy(good, expected):
    energy = np.where(np.arange(100) < 100 - good, 0.1, 0.0)  # the mean follows 9 iterations later
    metrics = {"iteration": np.arange(1.0, 101), "energy": energy, "seconds": np.ones(100)}
    curve = Curve.from_metrics(metrics, 10, panel="", label="", optimizer="", seed=0, reference=0.0)
    assert curve.reaches_accuracy() == expected
