"""Default runs of several states against exact levels. Minutes each: `make test-physics`."""

import numpy as np
import pytest

import vmcspring
from vmcspring.config.loading import override

pytestmark = pytest.mark.slow

HELIUM = {"1 1S": -2.903724377, "2 3S": -2.175229378, "2 1S": -2.145974046, "2 1P": -2.123843086}


def run(workdir, molecule, changes):
    config = override({}, {"system.molecule": molecule, "workdir": workdir} | changes)
    return vmcspring.run(config, quiet=True)


def assert_levels(result, energies, spins):
    np.testing.assert_allclose([state["energy"] for state in result.states], energies, atol=1.6e-3)
    found = [state["observables"]["spin_squared"]["value"] for state in result.states]
    np.testing.assert_allclose(found, spins, atol=0.03)
    assert all(abs(pair["overlap"]) < 0.05 for pair in result.transitions)


def strength_from_the_lowest(result):
    return sum(pair["oscillator_strength"] for pair in result.transitions if pair["from"] == 0)


def test_helium_has_a_triplet_between_two_singlets(tmp_path):
    result = run(tmp_path, "He", {"states.count": 3})
    assert_levels(result, [HELIUM[name] for name in ("1 1S", "2 3S", "2 1S")], [0, 2, 0])


def test_the_singlets_of_helium_and_its_resonance_line(tmp_path):
    result = run(tmp_path, "He", {"states.count": 5, "states.spin": 0})
    assert_levels(result, [HELIUM[name] for name in ("1 1S", "2 1S", *["2 1P"] * 3)], 0)
    assert [(level["term"], level["complete"]) for level in result.levels] == [
        *(("1S", True), ("1S", True), ("1P", True))
    ]
    assert result.levels[2]["oscillator_strength"] == pytest.approx(0.276, rel=0.05)


def test_the_b_state_of_hydrogen_is_found_by_its_symmetry_above_a_triplet_of_the_same(tmp_path):
    result = run(tmp_path, "H2", {"states.symmetry": "B1u"})
    assert (result.symmetry, result.term) == ("B1u", "1Sigma_u+")
    assert result.energy == pytest.approx(-0.7058, abs=1.6e-3)


def test_the_second_shell_of_hydrogen(tmp_path):
    result = run(tmp_path, "H", {"states.count": 5})
    assert_levels(result, [-0.5, *[-0.125] * 4], 0.75)
    assert strength_from_the_lowest(result) == pytest.approx(2**13 / 3**9, rel=0.05)


def test_carbon_stays_a_singlet_above_its_triplet(tmp_path):
    triplet = run(tmp_path / "triplet", "C", {"system.ecp": "ccecp"})
    changes = {"system.ecp": "ccecp", "system.spin": 0, "states.spin": 0}
    singlet = run(tmp_path / "singlet", "C", changes)
    assert singlet.observables["spin_squared"]["value"] == pytest.approx(0, abs=0.03)
    assert 27.211386 * (singlet.energy - triplet.energy) == pytest.approx(1.26, abs=0.05)
