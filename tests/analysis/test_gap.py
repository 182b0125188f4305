"""The benchmark that tells two runs' energies apart."""

import numpy as np
import pytest

import vmcspring
from benchmarks import gap
from tests.support import toy


def with_node(node, x, scale=1.0):
    """psi = scale (x - node) exp(-x^2 / 2). An oscillator's energy is 1/2 + 1 / (1 + 2 node^2)."""
    factor = scale * (x - node)
    return gap.Values(np.sign(factor), np.log(abs(factor)) - x**2 / 2, 0.5 + x / (x - node))


def quantiles(node, count=200_000):
    grid = np.linspace(-6, 6, 200_001)
    below = np.cumsum((grid - node) ** 2 * np.exp(-(grid**2)))
    return np.interp((np.arange(count) + 0.5) / count, below / below[-1], grid)


def gaussian(rate, x):
    return gap.Values(np.ones_like(x), -rate * x**2 / 2, (rate + (1 - rate**2) * x**2) / 2)


def test_the_gap_is_right_where_nodes_norms_and_signs_differ():
    x = np.concatenate([quantiles(0.3), quantiles(0.5)])
    found, overlap = gap.gap_and_overlap(with_node(0.3, x), with_node(0.5, x, scale=-1e30))
    assert found == pytest.approx(1 / 1.5 - 1 / 1.18, abs=2e-4)
    assert overlap == pytest.approx(1.3 / (1.5 * 1.18) ** 0.5, abs=1e-4)


def test_the_error_bar_is_the_scatter_and_far_below_a_plain_means():
    random, found = np.random.default_rng(0), []
    for _ in range(100):
        x = np.concatenate([random.normal(0, (2 * rate) ** -0.5, (20, 64)) for rate in (1.2, 1.21)])
        a, b = gaussian(1.2, x), gaussian(1.21, x)
        found.append(gap.gap_and_overlap(a, b)[0])
    assert gap.gap_error(a, b) == pytest.approx(np.std(found), rel=0.5)
    assert np.std(found) < a.local_energy.std() / x.size**0.5 / 10


def test_two_checkpoints_of_hydrogen_differ_as_their_exponents_say(tmp_path):
    changes = {"system.molecule": "H", "inference.iterations": 0}
    vmcspring.run(toy(tmp_path / "H", changes))
    early, late = (str(tmp_path / f"H/train/checkpoints/00000{n}.h5") for n in (2, 6))
    before, after = (float(vmcspring.load(path).params["zeta"][0]) for path in (early, late))
    (row,) = gap.rows([early, late], samples=4000)
    found, error = map(float, row["above, mHa"].split("±"))
    exact = 1000 * (after**2 / 2 - after - before**2 / 2 + before)
    assert found == pytest.approx(exact, abs=4 * error)
    assert 0 < error < abs(exact) / 10

    vmcspring.run(toy(tmp_path / "ion", changes | {"system.molecule": "He+"}))
    with pytest.raises(SystemExit, match="molecule: was H, now He"):
        gap.main([early, str(tmp_path / "ion")])
