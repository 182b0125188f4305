"""The choice among a sweep's values."""

import math

import pytest

from vmcspring.studies.outcomes import Energy
from vmcspring.studies.tuning import Score, choose


def scores(*rows):
    return [Score(Energy(value, error, 0, "training"), variance) for value, error, variance in rows]


@pytest.mark.parametrize(
    ("rows", "best"),
    [
        pytest.param([(-1.0, 0.001, 0.1), (-1.1, 0.001, 0.5)], 1, id="a clearly lower energy"),
        pytest.param([(-1.0, 0.001, 0.1), (-1.002, 0.001, 0.5)], 0, id="a tie"),
        pytest.param([(-1.0, 0.001, 0.1), (-1.002, 0.001, 0.1)], 1, id="equal variances"),
        pytest.param([(-1.0, 0.001, 0.1), (-3.0, 2.0, 40.0)], 0, id="a blown-up run"),
        pytest.param([(-1.0, math.nan, 0.1), (-1.1, math.nan, 0.5)], 1, id="no error bars"),
    ],
)
def test_the_energy_decides_and_the_variance_breaks_ties(rows, best):
    assert choose(scores(*rows)) == best
