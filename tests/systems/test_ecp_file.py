"""A pseudopotential from a user's NWChem file, and the labels of PySCF's atoms."""

import pytest
from pyscf import gto

from vmcspring.config.resolve import resolve
from vmcspring.errors import InputError
from vmcspring.systems import read_molecule

OWN = "Li nelec 2\nLi ul\n1 15.0 1.0\n2 1.8 -1.25\nLi S\n2 1.3 6.75\n"
TERMS = [(-1, -1, 15, 1), (-1, 0, 1.8, -1.25), (0, 0, 1.3, 6.75)]
BASIS = 'BASIS "ao basis" PRINT\nLi S\n 0.5 1.0\nEND\n'


@pytest.mark.parametrize(
    "text",
    [
        OWN,
        f"{BASIS}\nECP\n{OWN}END",
        f"ecp\n# made by us\n{OWN.lower()}end\nso\nli p\n2 1.0 0.1\nend\ntask scf\n",
        OWN.replace("Li S", "# the projector\nLI s").replace("6.75", "0.675d+01"),
        "\ufeff" + OWN.replace("\n", "\r\n\r\n").replace(" ", "\t"),
        "Na nelec 10\nNa ul\n2 1.0 1.0\n" + OWN,
    ],
)
def test_every_layout_gives_the_same_terms(tmp_path, text):
    path = tmp_path / "li.nw"
    path.write_text(text, "utf-8")
    for ecp in (path, str(path), f"Li:{path}", {"Li": path}):
        molecule = read_molecule("LiH", ecp=ecp)
        assert (molecule.n_electrons, list(molecule.potentials[0].terms)) == (2, TERMS)


def test_a_file_of_the_librarys_numbers_is_the_librarys_potential(tmp_path):
    data = gto.basis.load_ecp("ccecp", "C")
    (tmp_path / "c.ecp").write_text(gto.basis.parse_nwchem_ecp.convert_ecp_to_nwchem("C", data))
    assert read_molecule("CO", ecp=f"{tmp_path}/c.ecp,O:ccecp") == read_molecule("CO", ecp="ccecp")


def test_a_run_goes_by_the_numbers_and_not_by_the_file(tmp_path):
    def settings(text):
        (tmp_path / "li.nw").write_text(text)
        return resolve({"system.molecule": "LiH", "system.ecp": str(tmp_path / "li.nw")})[0]

    first = settings(OWN)
    assert first.workdir == settings(OWN.lower()).workdir != settings(OWN + "2 1 1").workdir
    (tmp_path / "li.nw").unlink()
    assert resolve({"restore": "run"}, first)[0].molecule == first.molecule


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (None, "cannot read .*li.nw"),
        (BASIS, "no pseudopotential"),
        (OWN.replace("Li", "Na"), "no potential for Li. It has Na"),
        (f"ECP\n{OWN}", "no END"),
        (OWN + "Li P\n", "line 7: no terms"),
        (OWN + OWN, "line 7: this is the second"),
        (OWN.replace("Li nelec 2\n", ""), "nelec"),
        (OWN.replace("6.75", "27/4"), "line 6: '27/4' is not a finite number"),
        (OWN.replace(" 6.75", ""), "line 6: expected a power"),
        (OWN.replace("1.3", "-1.3"), "li.nw.*decay"),
        ("Li-ECP GEN 2 1\n", "NWChem's format"),
    ],
)
def test_a_bad_file_is_refused_with_its_line(tmp_path, text, message):
    if text:
        (tmp_path / "li.nw").write_text(text)
    with pytest.raises(InputError, match=message):
        read_molecule("LiH", ecp=str(tmp_path / "li.nw"))


@pytest.mark.parametrize("label", ["Li@1", "Li:1", "Li1", "li-2", "Li_3"])
def test_a_labelled_atom_keeps_its_potential(label):
    for key in ("Li", label):
        mole = gto.M(atom=f"{label} 0 0 0; H 0 0 1.6", ecp={key: "ccecp"}, verbose=0)
        assert read_molecule(mole).same_system(read_molecule("Li 0 0 0; H 0 0 1.6", ecp="ccecp"))
