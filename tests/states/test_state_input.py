"""What is refused, and what is doubted."""

import pytest

import vmcspring
from vmcspring.config.lengths import with_lengths
from vmcspring.config.loading import override
from vmcspring.config.resolve import resolve
from vmcspring.errors import InputError
from vmcspring.phases.verdict.states import warnings_about_states
from vmcspring.workflow.resuming import obstacles
from vmcspring.workflow.states.excited import excited_settings


def resolved(molecule, changes):
    return resolve(override({}, {"system.molecule": molecule} | changes))


@pytest.mark.parametrize(
    ("molecule", "spin", "message"),
    [
        ("He", 1, r"2 electrons cannot have 2S = 1\. .*: 0, 2\."),
        ("Li", 5, r"3 electrons cannot have 2S = 5\. .*: 1, 3\."),
        ("C", 0, r"below \|N_up - N_down\| = 2\. .*: 2, 4, 6\. .* set system.spin=0"),
    ],
)
def test_an_impossible_spin_is_refused_with_the_possible_ones(molecule, spin, message):
    with pytest.raises(InputError, match=message):
        resolved(molecule, {"states.spin": spin})


def test_a_pure_spin_of_more_than_two_electrons_gets_more_determinants():
    def determinants(molecule, changes):
        return resolved(molecule, {"system.spin": 0} | changes)[0].model.determinants

    assert determinants("Kr", {}) < determinants("Kr", {"states.spin": 0}) == 8
    assert determinants("He", {}) == determinants("He", {"states.spin": 0})
    assert determinants("C", {"states.spin": 0, "model.determinants": 2}) == 2


def test_a_higher_spin_is_found_as_the_top_member_of_its_multiplet():
    settings, warnings = resolved("He", {"states.spin": 2, "system.spin": 0})
    assert (settings.molecule.n_up, settings.system.reference) == (2, None)
    assert "in place of 0" in warnings[0]


def test_the_spin_is_in_the_name_of_a_run_and_the_count_is_not():
    plain, counted, singlet = (
        resolved("He", changes)[0].workdir
        for changes in ({}, {"states.count": 3}, {"states.spin": 0})
    )
    assert plain == counted != singlet


@pytest.mark.parametrize(("count", "message"), [(10**5, "GB of memory"), (40, "has only 30")])
def test_too_many_states_are_refused_before_anything_is_written(tmp_path, count, message):
    changes = {"system.molecule": "H", "states.count": count, "workdir": tmp_path / "run"}
    with pytest.raises(InputError, match=f"states.count={count:,} .*{message}"):
        vmcspring.run(override({}, changes), quiet=True)
    assert not (tmp_path / "run").exists()


def test_an_excited_state_goes_on_when_its_run_gets_more_minutes():
    def excited(minutes, iterations):
        settings = resolved("He", {"states.count": 2, "minutes": minutes})[0]
        fitted = with_lengths(settings, {"train": iterations, "inference": iterations})
        return excited_settings(fitted, 1, "run", None, None)

    assert not obstacles(excited(2, 100), excited(5, 300))


def test_a_spare_state_fits_its_run_after_the_count_is_raised():
    one, two = (resolved("He", {"states.symmetry": "Ag", "states.count": n})[0] for n in (1, 2))
    spare = excited_settings(one, 1, "run", None, None)
    assert (spare.states.spin, spare.pretrain.iterations) == (0, 40)
    assert not obstacles(spare, excited_settings(two, 1, "run", None, spare))


def codes(spin=None, spins=(0.0, 2.0), overlap=0.002, symmetry=None):
    states = [
        {"observables": {"spin_squared": {"value": x, "error": 0.003}}, "symmetry": "Ag"}
        for x in spins
    ]
    pair = {"from": 0, "to": 1, "overlap": overlap, "overlap_error": 0.002}
    changes = {"states.spin": spin, "states.symmetry": symmetry, "states.count": 2}
    found = warnings_about_states(resolved("He", changes)[0], states, [pair])
    return [warning["code"] for warning in found]


def test_each_fault_of_a_set_of_states_has_its_warning():
    assert codes() == codes(overlap=0.06, symmetry="Ag") == []
    assert codes(overlap=0.2) == codes(overlap=-0.99) == ["states_overlap"]
    assert codes(spins=(0.0, 1.8)) == codes(spin=0) == ["spin_mixed"]
    assert codes(symmetry="B1u") == ["symmetry_mixed"] * 2
