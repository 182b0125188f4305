"""`vmcspring compare`, where coupled cluster is exact and where it is known to fail."""

import jax
import pytest

from tests.analysis.synthetic import HELIUM, write_run
from vmcspring.__main__ import main
from vmcspring.physics.mean_field.coupled_cluster import (
    Calculation,
    basis_limit,
    limit_error,
    warnings_about,
)
from vmcspring.storage import Result
from vmcspring.systems import read_molecule
from vmcspring.workflow.cross_check import available, cross_check

HELIUM_HARTREE_FOCK = -2.861680


def finished(path, changes=None, energy=-2.9):
    write_run(path, changes=changes).write_result(Result(".", energy=energy, error=1e-4))
    return path


def test_helium_reaches_its_exact_energy(tmp_path, monkeypatch):
    monkeypatch.delattr(jax, "local_devices")  # under JAX_PLATFORMS=cuda there is no CPU backend
    halfway = (HELIUM + HELIUM_HARTREE_FOCK) / 2
    check, _ = cross_check(finished(tmp_path, energy=halfway), 5, 0.01, lambda *_: None)
    assert [level.cardinal for level in check.levels] == [2, 3, 4] and not check.warnings
    assert check.energy == pytest.approx(HELIUM, abs=2 * check.error) and check.error < 1e-3
    assert check.hartree_fock == pytest.approx(HELIUM_HARTREE_FOCK, abs=2e-4)
    assert check.recovered(halfway) == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize(
    ("atom", "ecp", "cardinals"),
    [
        ("Kr", "bfd", [2, 3]),  # the larger names hold triple zeta again
        ("Ca", None, [2, 3, 4]),  # quintuple zeta lacks the core functions of the others
        ("Ti", "bfd", [3, 4]),
        ("C", "ccecp", [2, 3, 4, 5]),
    ],
)
def test_only_bases_that_grow_are_taken(atom, ecp, cardinals):
    calculations, _ = available(read_molecule(atom, ecp=ecp))
    assert [each.cardinal for each in calculations] == cardinals


def test_an_inner_shell_is_correlated():
    """The regularized potential keeps all electrons, and moves the energy by about 1 mHa."""
    molecule = read_molecule("Be", ecp="ccecpreg")
    levels = [Calculation.of(molecule, cardinal).run(2e9) for cardinal in (2, 3, 4)]
    assert abs(sum(basis_limit(*levels[-2:])) + 14.66736) < 2 * limit_error(levels) < 0.003


@pytest.mark.slow
@pytest.mark.parametrize(("length", "is_warned"), [(1.1, False), (2.0, True)])
def test_a_stretched_triple_bond_is_doubted(length, is_warned):
    molecule = read_molecule(f"N 0 0 0; N 0 0 {length}", ecp="ccecp")
    assert bool(warnings_about(molecule, [Calculation.of(molecule, 2).run(1e9)])) == is_warned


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
