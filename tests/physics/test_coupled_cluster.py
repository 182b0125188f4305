"""`vmcspring compare`, where coupled cluster is exact and where it is known to fail."""

import pytest

from tests.analysis.synthetic import HELIUM, write_run
from vmcspring.__main__ import main
from vmcspring.mean_field.coupled_cluster import Calculation, doubts
from vmcspring.storage import Result
from vmcspring.systems import read_molecule
from vmcspring.workflow.cross_check import cross_check

HELIUM_HARTREE_FOCK = -2.861680


def finished(path, changes=None, energy=-2.9):
    write_run(path, changes=changes).write_result(Result(".", energy=energy, error=1e-4))
    return path


def test_helium_reaches_its_exact_energy(tmp_path):
    halfway = (HELIUM + HELIUM_HARTREE_FOCK) / 2
    check, _ = cross_check(finished(tmp_path, energy=halfway), 5, 0.01, lambda *_: None)
    assert [level.cardinal for level in check.levels] == [2, 3, 4] and not check.doubts
    assert check.energy == pytest.approx(HELIUM, abs=2 * check.error) and check.error < 1e-3
    assert check.hartree_fock == pytest.approx(HELIUM_HARTREE_FOCK, abs=2e-4)
    assert check.recovered(halfway) == pytest.approx(0.5, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(("length", "is_doubted"), [(1.1, False), (2.0, True)])
def test_a_stretched_triple_bond_is_doubted(length, is_doubted):
    molecule = read_molecule(f"N 0 0 0; N 0 0 {length}", ecp="ccecp")
    assert bool(doubts(molecule, [Calculation.of(molecule, 2).run(1e9)])) == is_doubted


@pytest.mark.parametrize(
    ("changes", "flags", "words"),
    [
        ({"system.molecule": "N2"}, ["--minutes=0.001"], "allows it"),
        ({"system.molecule": "N2"}, ["--memory_gb=0.01"], "GB"),
        ({"system.molecule": "I", "system.ecp": "def2"}, [], "no correlation-consistent basis"),
        ({"system.field": "0,0,0.01"}, [], "system.field"),
        ({}, ["--minutes=nan"], "above 0"),
    ],
)
def test_what_it_cannot_do_is_refused(tmp_path, capsys, changes, flags, words):
    assert main(["compare", str(finished(tmp_path, changes)), *flags]) == 2
    assert words in capsys.readouterr().err
