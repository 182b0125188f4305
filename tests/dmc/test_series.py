"""Error bars of one correlated series, the fit to zero time step, and the reasons for doubt."""

import jax
import numpy as np
import pytest
from scipy.signal import lfilter

from vmcspring.config.resolve import resolve
from vmcspring.phases.verdict.diffusion import (
    Projection,
    Series,
    equilibrated,
    points,
    warnings_about_projection,
)
from vmcspring.statistics.reblocking import BLOCKS, Blocks, series_mean
from vmcspring.statistics.time_steps import at_zero, fit, shares

STEPS = [0.08, 0.04, 0.02]


def correlated(rng, steps, time):
    """Of variance 1, with this integrated correlation time."""
    memory = (time - 1) / (time + 1)
    noise = rng.normal(size=steps + 10 * time) * (1 - memory**2) ** 0.5
    return lfilter([1], [1, -memory], noise)[10 * time :]


def sums_of(values, weights=None, **more):
    weights, size = np.ones_like(values) if weights is None else weights, 1
    while size * BLOCKS < len(values):
        size *= 2
    each = {"steps": np.ones_like(values), "plain": values, "weight": weights}
    each |= {"weight_square": weights**2, "value": weights * values}
    each |= {"value_square": weights * values**2} | {k: x + 0 * values for k, x in more.items()}
    return {k: np.add.reduceat(x, np.arange(0, len(x), size)) for k, x in each.items()}


def test_blocks_hold_the_sums_of_the_whole_series(float64):
    values, weights = np.random.default_rng(0).random((2, 5 * BLOCKS + 3))
    blocks, _ = jax.lax.scan(
        lambda blocks, row: (blocks.add(*row), None), Blocks.empty(float), (values, weights)
    )
    for name, sums in sums_of(values, weights).items():
        np.testing.assert_allclose(blocks.filled()[name], sums)
    assert series_mean(blocks.filled()).mean == pytest.approx(np.average(values, weights=weights))


@pytest.mark.parametrize(
    ("steps", "parts"),
    [
        (300, {1: 1}),
        (1000, {20: 1}),
        (20_000, {20: 1}),
        (5000, {2: 1, 100: 0.2}),  # a core's fast noise, over a weak and slow valence
    ],
)
def test_error_bars_cover_the_true_mean(steps, parts):
    rng, scores = np.random.default_rng(1), []
    for _ in range(600):
        values = sum(size * correlated(rng, steps, time) for time, size in parts.items())
        found = series_mean(sums_of(values, np.exp(0.2 * correlated(rng, steps, 50))))
        scores.append(abs(found.mean) / found.error)
    # A normal score is within 1 in 68% of the trials, and within 2 in 95%.
    assert 0.62 < np.mean(np.less(scores, 1)) < 0.78
    assert np.mean(np.less(scores, 2)) > 0.92


def test_the_fit_is_numpys():
    energies, errors = np.array([-54.51, -54.535, -54.54]), np.array([3e-3, 4e-3, 1e-3])
    (slope, energy), covariance = np.polyfit(STEPS, energies, 1, w=1 / errors, cov="unscaled")
    found = at_zero(STEPS, energies, errors)
    assert (found.energy, found.slope) == pytest.approx((energy, slope))
    assert found.error == pytest.approx(covariance[1, 1] ** 0.5)


def test_a_bent_curve_has_an_error_bar_that_reaches_its_end():
    found = at_zero(STEPS, 5 * np.square(STEPS), [1e-4] * 3)
    assert 1e-3 < abs(found.energy) <= found.error


def test_no_other_shares_give_a_smaller_error():
    steps = np.array([0.08, 0.02])

    def error(shares):
        return fit(steps, 0 * steps, (steps * shares) ** -0.5).error

    others = [error(np.array([share, 1 - share])) for share in np.linspace(0.01, 0.99, 99)]
    assert error(shares(steps)) <= min(others)


def judged(spoil=lambda values, step: {}, steps=STEPS, length=4000, changes=None, time=10):
    """The codes for helium's series about its exact energy, with what `spoil` replaces."""
    dmc = {"iterations": 10_000, "time_steps": steps} | (changes or {})
    settings, _ = resolve({"system": {"molecule": "He"}, "dmc": dmc})
    rng, series = np.random.default_rng(2), []
    for step in steps:
        values = 3e-3 * correlated(rng, length, 10)
        parts = {"values": values, "acceptance": 0.9, "non_finite": 0} | spoil(values, step)
        worst = {name: parts.pop(name, 0) for name in ("oldest", "below_cutoff")}
        reference = settings.system.reference
        series.append(Series(step, reference, sums_of(**parts), worst, round(time / step)))
    series, transient = equilibrated(series)
    run = Projection(settings, series, (-2.9, 1e-4), transient)
    return {warning["code"] for warning in warnings_about_projection(run)}


@pytest.mark.parametrize(("height", "gap"), [(0, 1), (0.04, 0.085), (0.011, 0.023)])
def test_a_slow_fall_is_left_out_of_the_energy(height, gap):
    """The energy falls to zero as height * exp(-gap * time), over a time of 400."""
    rng, scores, shares_left_out = np.random.default_rng(3), [], []
    for _ in range(60):
        series = []
        for step in STEPS:
            times = np.arange(0, 400, step)
            noise = 4e-3 * correlated(rng, len(times), round(0.6 / step))
            series.append(Series(step, 0, sums_of(height * np.exp(-gap * times) + noise), {}))
        kept, transient = equilibrated(series)
        scores.append([each.energy / each.found.error for each in kept])
        shares_left_out.append(transient.share)
        assert fit(*points(kept)).error < 6e-4  # twice that of such series without a fall
    assert abs(np.mean(scores)) < 0.5 and np.std(scores) < 1.25
    assert (np.median(shares_left_out) > 0) == (height > 0)


def test_sound_series_raise_no_doubt():
    assert not judged()


@pytest.mark.parametrize(
    ("code", "arguments"),
    [
        ("time_step_misfit", {"spoil": lambda x, step: {"values": x + 3 * step**2}}),
        ("time_step_misfit", {"spoil": lambda x, _: {"acceptance": 0.3}}),
        ("not_extrapolated", {"steps": [0.02]}),
        ("population_bias", {"spoil": lambda x, _: {"weights": np.exp(-100 * x)}}),
        ("stuck_walker", {"spoil": lambda x, _: {"oldest": 200}}),
        ("weight_explosion", {"spoil": lambda x, _: {"below_cutoff": 0.6}}),
        ("weight_explosion", {"spoil": lambda x, _: {"weights": 1 + 99.0 * (x == x.min())}}),
        ("non_finite_samples", {"spoil": lambda x, _: {"non_finite": 1}}),
        ("short_series", {"length": 60}),
        ("not_equilibrated", {"time": 2}),
        ("not_equilibrated", {"spoil": lambda x, _: {"values": x + np.linspace(5e-3, 0, len(x))}}),
        ("target_error_missed", {"changes": {"target_error": 1e-5}}),
        ("out_of_bounds", {"spoil": lambda x, _: {"values": x - 3e-3}}),
        ("out_of_bounds", {"spoil": lambda x, _: {"values": x + 9e-3}}),
    ],
)
def test_each_fault_is_named(code, arguments):
    assert f"dmc_{code}" in judged(**arguments)
