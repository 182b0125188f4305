"""What a new user gets: a molecule by its name or geometry, and no other key."""

import pytest

import vmcspring
from tests.support import assert_variational

pytestmark = pytest.mark.defaults


def test_hydrogen_reaches_chemical_accuracy(tmp_path):
    result = vmcspring.run({"system": {"molecule": "H2"}, "workdir": str(tmp_path)}, quiet=True)
    assert_variational(result, within=1.6e-3)
    assert abs(result.observables["spin_squared"]["value"]) < 0.02 and not result.warnings


def test_a_radical_with_a_pseudopotential_comes_close_at_a_tenth_of_the_effort(tmp_path):
    system = {"molecule": "C 0.08673 0 0; H -1.03354 0 0", "ecp": "ccecp"}
    result = vmcspring.run({"system": system, "effort": 0.1, "workdir": str(tmp_path)}, quiet=True)
    # Exact ccECP atoms less W4-11's atomization energy, which is good to about 1 mHa.
    assert_variational(result, within=6e-3, exact=-6.0517 - 1e-3)
    assert result.observables["spin_squared"]["value"] == pytest.approx(0.75, abs=0.02)
