"""Charge and spin from the files beside a geometry, from ASE's atoms, and for another ion."""

import ase.build
import ase.io
import pytest

from tests.systems.readers.formats import assert_is_water, read
from vmcspring.errors import InputError
from vmcspring.systems import geometry_warnings, read_molecule

XYZ = "3\n{}\nO 0 0 0\nH 0 0.8 0.6\nH 0 -0.8 0.6\n"
COORD = "$coord angs\n0 0 0 o\n0 0.8 0.6 h\n0 -0.8 0.6 h\n$end\n"
MOLFILE = """water
  program           3D

  3  2  0  0  0  0  0  0  0  0999 V2000
    0.0000    0.0000    0.0000 O   0  0
    0.0000    0.8000    0.6000 H   0  0
    0.0000   -0.8000    0.6000 H   0  0
  1  2  1  0
  1  3  1  0
M  END
"""


@pytest.mark.parametrize(
    ("name", "text"), [("m.xyz", XYZ.format("")), ("coord", COORD), ("m.mol", MOLFILE)]
)
@pytest.mark.parametrize(
    ("charge", "spin", "expected"),
    [
        (b"-1\n", None, (-1, 1)),
        (None, b" 2 \r\n", (0, 2)),
        (b"\xef\xbb\xbf+1", b"3", (1, 3)),
        ("2\r\n1 1\r\n".encode("utf-16"), b"2\n\n", (2, 2)),
    ],
)
def test_xtbs_files_are_honoured_and_named(tmp_path, name, text, charge, spin, expected):
    for file, content in {".CHRG": charge, ".UHF": spin}.items():
        if content:
            (tmp_path / file).write_bytes(content)
    water = read(tmp_path / name, text)
    assert_is_water(water, *expected)
    assert (".CHRG" in water.origins.charge) == bool(charge)
    assert (".UHF" in water.origins.spin) == bool(spin)
    assert geometry_warnings(water) == []


def test_a_setting_beats_the_file_which_beats_those_beside_it(tmp_path):
    (tmp_path / ".CHRG").write_text("1")
    (tmp_path / ".UHF").write_text("3")
    water = read(tmp_path / "m.xyz", XYZ.format("charge=-1"))
    assert_is_water(water, -1, 1)
    assert ".CHRG" in geometry_warnings(water)[0]
    assert geometry_warnings(read_molecule(tmp_path / "m.xyz", charge=-1)) == []
    assert_is_water(read(tmp_path / "m.xyz", XYZ.format(""), charge=0), 0, 0)


@pytest.mark.parametrize("content", ["", "one", "0.5"])
def test_a_senseless_charge_file_needs_a_setting(tmp_path, content):
    (tmp_path / ".CHRG").write_text(content)
    with pytest.raises(InputError, match=r"\.CHRG.*system\.charge"):
        read(tmp_path / "m.xyz", XYZ.format(""))
    assert_is_water(read_molecule(tmp_path / "m.xyz", charge=0))


def with_control(folder, groups, **settings):
    (folder / "control").write_text(f"$title\n$coord    file=coord\n{groups}\n$end\n")
    return read(folder / "coord", COORD, **settings)


@pytest.mark.parametrize(
    ("groups", "charge", "spin"),
    [
        ("$eht charge=1 unpaired=3", 1, 3),
        ("$closed shells\n a1 1-3 ( 2 )\n b1 1 ( 2 )\n b2 1 (2)", 0, 0),
        ("$uhf\n$alpha shells\n a' 1-4,6 ( 1 )\n a\" 1 ( 1 )\n$beta shells\n a' 1-3 ( 1 )", 1, 3),
        ("$closed shells\n a1 1 ( 2 )\n e1u 1 ( 2 )\n t2g 1 ( 2 )", -2, 0),
        ("$closed shells\n a 1-4 ( 2 )\n$open shells type=1\n e 1 (1/2)", 1, 1),
        ("$closed shells\n a 1-4 (2)\n$open shells\n e 1 (1)\n$roothaan 1\n a = 1 b = 2", 0, 2),
        ("$atoms\n ecp =o ecp-2\n$closed shells\n a 1-3 ( 2 )\n$charge from ridft\n 2.000", 2, 0),
    ],
)
def test_turbomoles_control_is_honoured(tmp_path, groups, charge, spin):
    water = with_control(tmp_path, groups)
    assert_is_water(water, charge, spin)
    assert "control" in water.origins.charge


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        ("$atoms\n ecp =o ecp-2\n$closed shells\n a 1-4 ( 2 )", "cores.*system.charge"),
        ("$closed shells\n a 1-4 ( 2 )\n$open shells type=1\n a 5-6 ( 1 )", "couple.*system.spin"),
        ("$closed shells\n a 1-5 ( 2 )\n$eht charge=1", "contradicts"),
        ("$spinor shells\n a 1-10 ( 1 )", "cannot be read"),
        ("$periodic 3", "periodic"),
    ],
)
def test_a_control_that_settles_nothing_is_refused(tmp_path, groups, message):
    with pytest.raises(InputError, match=message):
        with_control(tmp_path, groups)


def test_a_control_speaks_only_of_the_file_that_it_names(tmp_path):
    assert "solvent" in geometry_warnings(with_control(tmp_path, "$eht charge=1\n$cosmo"))[0]
    assert_is_water(read(tmp_path / "other.coord", COORD))


@pytest.mark.parametrize(
    ("key", "value", "expected"),
    [
        ("total_charge", 1, (1, 1)),
        ("Charge", -1.0, (-1, 1)),
        ("CHRG", "+2", (2, 0)),
        ("spin_multiplicity", 3, (0, 2)),
        ("uhf", 2, (0, 2)),
        ("n_unpaired", 4, (0, 4)),
    ],
)
def test_a_key_means_the_same_in_a_file_and_in_atoms(tmp_path, key, value, expected):
    assert_is_water(read(tmp_path / "m.xyz", XYZ.format(f"{key}={value}")), *expected)
    assert_is_water(read_molecule(ase.io.read(tmp_path / "m.xyz")), *expected)


def test_keys_of_atoms_that_disagree_are_refused():
    atoms = ase.build.molecule("H2O")
    atoms.info.update(multiplicity=3, uhf=0)
    with pytest.raises(InputError, match="contradicts"):
        read_molecule(atoms)


def test_moments_along_one_axis_give_the_spin(tmp_path):
    def oxygen(moments):
        return ase.Atoms("O2", [(0, 0, 0), (0, 0, 1.2)], magmoms=moments)

    for moments, spin in [([[0.6, 0, 0.8]] * 2, 2), ([[0, 2, 0], [0, -2, 0]], 0)]:
        ase.io.write(tmp_path / "m.xyz", oxygen(moments))
        assert read_molecule(oxygen(moments)).spin == read_molecule(tmp_path / "m.xyz").spin == spin
    with pytest.raises(InputError, match="several axes"):
        read_molecule(oxygen([[1, 0, 0], [0, 1, 0]]))


@pytest.mark.parametrize(
    ("name", "charge", "spin", "is_warned"),
    [("O2", -2, 0, True), ("O2", -1, 1, False), ("OH", -1, 0, False), ("O2", 0, 2, False)],
)
def test_an_ion_does_not_keep_the_neutral_molecules_moments(
    tmp_path, name, charge, spin, is_warned
):
    ase.io.write(tmp_path / "m.xyz", ase.build.molecule(name))
    for source in (ase.build.molecule(name), tmp_path / "m.xyz"):
        ion = read_molecule(source, charge=charge)
        assert (ion.spin, bool(geometry_warnings(ion))) == (spin, is_warned)


def test_a_spin_that_may_be_the_ions_is_kept(tmp_path):
    assert geometry_warnings(read(tmp_path / "m.xyz", XYZ.format("mult=4"), charge=1)) == []
    dication = read(tmp_path / "m.xyz", XYZ.format("mult=3"), charge=2)
    assert_is_water(dication, 2, 2)
    assert "neutral" in geometry_warnings(dication)[0]
    assert geometry_warnings(read_molecule(dication, spin=2)) == []


def test_a_molecule_keeps_its_doubts_under_another_spin(tmp_path):
    water = with_control(tmp_path, "$cosmo")
    assert geometry_warnings(read_molecule(water, spin=2)) == geometry_warnings(water) != []
