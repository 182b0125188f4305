"""`system.ecp`: what it gives, what it refuses, and what a run folder keeps of it."""

import dataclasses
import json
import re

import pytest
from pyscf import gto, scf

from vmcspring.config import Settings
from vmcspring.config.comparison import differences, unfit_to_restore
from vmcspring.config.loading import override
from vmcspring.config.resolve import resolve
from vmcspring.errors import InputError
from vmcspring.phases.verdict.start import singular_potential
from vmcspring.physics.mean_field.basis import build_mole, default_basis
from vmcspring.physics.mean_field.hartree_fock import HartreeFock
from vmcspring.systems import read_molecule

HI = "H 0 0 0; I 0 0 1.609"


def resolved(molecule, ecp=None, changes=None, **options):
    config = override({}, {"system.molecule": molecule, "system.ecp": ecp} | (changes or {}))
    return resolve(config, **options)


@pytest.mark.parametrize(
    ("source", "ecp", "spelled", "up", "down"),
    [
        ("O", "ccECP", "ccecp", 4, 2),
        ("Li", "bfd", "bfd", 1, 0),
        ("Ti", "ccecp", "ccecp", 7, 5),
        ("Fe+2", "ccecp", "ccecp", 9, 5),
        (HI, "ccecp", "ccecp", 4, 4),
        (HI, "def2-TZVP", "def2", 13, 13),
        ("H2O", "ccecp,H:ccecp", "H:ccecp,O:ccecp", 4, 4),
        ("CO", "ccecp, c:none", "O:ccecp", 6, 6),
        ("Si 0 0 0; Cl 0 0 2.06", {"Si": "ccecp", "Cl": "bfd"}, "Cl:bfd,Si:ccecp", 6, 5),
    ],
)
def test_the_valence_electrons_are_counted(source, ecp, spelled, up, down):
    settings, warnings = resolved(source, ecp)
    assert (settings.molecule.n_up, settings.molecule.n_down) == (up, down)
    assert (settings.system.ecp, warnings) == (spelled, [])
    assert Settings.from_dict(json.loads(json.dumps(settings.to_dict()))) == settings
    assert build_mole(settings.molecule, settings.pretrain.basis).nelec == (up, down)


@pytest.mark.parametrize(
    ("source", "ecp", "message"),
    [
        ("C", "ccepc", "Did you mean 'ccecp'.*ccecp, bfd, def2"),
        ("C", "cc-pvdz", "unknown family"),
        ("C", "C:ccecp,Si:nonsense", "unknown family 'nonsense'"),
        ("Xe", "ccecp", "no potential for Xe. It has H He Li .* Xe is in bfd, def2"),
        ("Zn", "bfd", "no potential for Zn"),
        ("C", "Qq:ccecp", "unknown element"),
        ("C", "C:ccecp,C:bfd", "two families for C"),
        ("C", "C:", "empty entry"),
        ("C", True, "Give one family"),
        ("Na+", "ccecp", "leaves no electrons beside the 10 .* at most 0"),
        ("Gd", "crenbl", "Set system.spin"),
    ],
)
def test_bad_input_is_refused_with_what_is_available(source, ecp, message):
    with pytest.raises(InputError, match=message):
        resolved(source, ecp)


def test_what_a_message_suggests_works():
    def suggestion(message):
        return re.search(r"system\.ecp=([\w:,]+)", message)[1]

    with pytest.raises(InputError) as refusal:
        resolved("C 0 0 0; I 0 0 2.1", "def2")
    assert resolved("C 0 0 0; I 0 0 2.1", suggestion(str(refusal.value)))[1] == []
    for source, choice in {"S": "ccecp", HI: "ccecp", "Xe": "bfd"}.items():
        assert [suggestion(warning) for warning in resolved(source)[1]] == [choice]
    assert resolved("Ne")[1] == resolved("Na+")[1] == resolved("S", "none")[1] == []
    assert "all electrons are kept" in resolved("H2", "ccecp")[1][0]
    assert "is ignored" in resolved("He", None, {"quadrature.order": 5})[1][0]


def test_each_potential_has_its_own_folder_and_reference():
    runs = [resolved("C", ecp)[0] for ecp in (None, "ccecp", "bfd")]
    assert [run.name.split("_")[1] for run in runs[1:]] == ["ccecp", "bfd"]
    assert [run.system.reference for run in runs] == [-37.8450, -5.4175, None]
    molecules = [resolved("H2O", ecp)[0] for ecp in ("ccecp", "ccecp,H:ccecp", "ccecp,H:bfd")]
    assert len({run.workdir for run in runs + molecules}) == 6
    assert resolved("H", "H:ccecp")[0].system.reference is None
    for other in (runs[0], runs[2]):
        assert "system.ecp" in unfit_to_restore(differences(runs[1], other))
        assert "system.molecule" not in differences(runs[1], other)


def test_a_run_keeps_its_parameters_when_the_library_changes():
    today = resolved("C", "ccecp")[0]
    data = today.to_dict()
    data["molecule"]["potentials"][0]["terms"][-1][3] *= 1.01
    begun = Settings.from_dict(data)
    assert "other parameters" in differences(begun, today)["system.ecp"][1]
    assert resolved("C", "ccecp", stored_settings_in=lambda _: begun)[0] == begun
    assert resolve({"restore": "run"}, begun)[0].molecule == begun.molecule


def test_a_pyscf_molecule_brings_its_potential():
    mole = gto.M(atom=HI, basis={"H": "def2-svp", "I": "ccecp-cc-pvdz"}, ecp={"I": "ccecp"})
    molecule = read_molecule(mole)
    assert molecule.same_system(read_molecule(HI, ecp="ccecp"))
    assert read_molecule(mole, ecp="none").n_electrons == 54
    mole.build(cart=True, verbose=0)
    energy = HartreeFock(molecule, default_basis(molecule)).solve()[1]
    assert energy == pytest.approx(scf.RHF(mole).kernel(), abs=1e-6)


def test_a_potential_of_ones_own_gets_a_name_and_a_basis():
    data = gto.basis.load_ecp("ccecp", "Be")
    data[1][-1][1][2][0][1] *= 1.1
    mole = gto.M(atom="Be", basis="unc-ccecp-cc-pvqz", ecp={"Be": data}, charge=1, spin=1)
    settings = resolved(mole)[0]
    assert settings.system.ecp.startswith("custom")
    assert settings.system.reference is None
    energy = HartreeFock(settings.molecule, settings.pretrain.basis).solve()[1]
    assert energy == pytest.approx(scf.UHF(mole).run(verbose=0).e_tot, abs=1e-3)
    with pytest.raises(InputError, match="same pseudopotential"):
        read_molecule(gto.M(atom="C1 0 0 0; C2 0 0 1.2", ecp={"C1": "ccecp"}))
    with pytest.raises(InputError, match="another of the molecule's elements"):
        dataclasses.replace(read_molecule("He"), potentials=settings.molecule.potentials)


def test_a_singular_potential_is_a_reason_for_doubt():
    assert "lanl2dz for S" in singular_potential(resolved("S", "lanl2dz")[0])
    assert singular_potential(resolved("I", "def2")[0]) is None
