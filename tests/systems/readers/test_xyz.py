import numpy as np
import pytest

from vmcspring.errors import InputError
from vmcspring.systems import describe, geometry_warnings, read_molecule

ANGSTROM = 0.52917721  # per bohr
POSITIONS = np.array([[0, 0, 0.125], [0, 0.75, -0.5], [0, -0.75, -0.5]])
ROWS = "O 0.0 0.0 0.125\nH 0.0 0.75 -0.5\nH 0.0 -0.75 -0.5\n"
WATER = "3\nwater\n" + ROWS


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, **settings):
        path = tmp_path / "my water.xyz"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_molecule(str(path), **settings)

    return write_and_read


def assert_is_water(molecule):
    assert (molecule.symbols, molecule.n_up, molecule.n_down) == (("O", "H", "H"), 5, 5)
    np.testing.assert_allclose(molecule.positions * ANGSTROM, POSITIONS, atol=1e-7)


def with_labels(*labels):
    rows = [f"{label} {x} {y} {z}" for label, (x, y, z) in zip(labels, POSITIONS, strict=True)]
    return "\n".join(["3", "", *rows])


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding",
    ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252", "shift_jis"],
)
def test_encodings_and_line_ends(read, encoding, line_end):
    text = WATER.replace("water", "104.5° … wide").replace("\n", line_end)
    assert_is_water(read(text.encode(encoding)))


LAYOUTS = {
    "case": with_labels("o", "h", "H"),
    "atomic numbers": with_labels("8", "1", "1.0"),
    "labels": with_labels("O1", "H_a", "H2b"),
    "isotopes": with_labels("18O", "D", "T"),
    "more isotopes": with_labels("¹⁷O", "H(Iso=2)", "H-3"),
    "element names": with_labels("Oxygen", "HYDROGEN", "hydrogen"),
    "row numbers": with_labels("1 O", "2 H", "3 H"),
    "nuclear charges": with_labels("O 8.0", "H 1.0", "H 1.0"),
    "fortran": WATER.replace("0.125", "1.25D-01").replace("0.0 ", "0.1-100 "),
    "mathematica": WATER.replace("0.125", "1.25*^-1"),
    "typography": WATER.replace("-", "\N{MINUS SIGN}").replace(" ", "\N{NO-BREAK SPACE}"),
    "decimal commas": WATER.replace(".", ","),
    "commas": WATER.replace(" ", ","),
    "spreadsheet": "3;;;\nwater;;;\n" + ROWS.replace(".", ",").replace(" ", ";"),
    "extra columns": "3\n\n" + ROWS.replace("\n", " -0.4 1 0 0 0 fixed\n"),
    "remarks": "3 atoms\n\n" + ROWS.replace("\n", " # H 0 0 0\n"),
    "blank lines": "\n\n3\n\n\n" + ROWS.replace("\n", "\n\n"),
    "trailing notes": WATER + "1595.1 3657.0 3756.2 1.0\nO\tO\nDipole 0 0 1.85\n2 runs agree\n\x1a",
    "no comment": "3\n" + ROWS,
    "numeric comment": "3\n1 0.5 -76.4 0.01\n" + ROWS,
    "comment with odd breaks": "3\na\x0cb\x85c\u2028d\n" + ROWS,
    "no header": ROWS,
    "title only": "H2O from a table\n" + ROWS,
    "a cell that is off": '3\nLattice="9 0 0 0 9 0 0 0 9" pbc="F F F"\n' + ROWS,
    "column order": "3\nProperties=forces:R:3:pos:R:3:Z:I:1\n"
    "1 1 1 0 0 0.125 8\n2 2 2 0 0.75 -0.5 1\n3 3 3 0 -0.75 -0.5 1",
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(read, layout):
    molecule = read(LAYOUTS[layout])
    assert_is_water(molecule)
    assert molecule.name == "my_water"


@pytest.mark.parametrize(
    ("comment", "charge", "spin"),
    [
        ("0 3", 0, 2),
        ("+1, 2", 1, 1),
        ("-1 2 the anion", -1, 1),
        ("charge=1", 1, 1),
        ("Charge = 1 Multiplicity = 4", 1, 3),
        ('energy=-75.1 total_charge="2.0" mult=3', 2, 2),
        ("water, charge: 2+, spin: 2.", 2, 2),
        ("charge 1, multiplicity 2", 1, 1),
        ('{"charge": -1, "uhf": 3}', -1, 3),
        ("1,2-shift", 0, 0),
        ("mulliken_charge=0.3 step=2", 0, 0),
    ],
)
def test_charge_and_spin_in_the_comment(read, comment, charge, spin):
    molecule = read(f"3\n{comment}\n{ROWS}")
    assert (molecule.charge, molecule.spin) == (charge, spin)


@pytest.mark.parametrize(
    ("comment", "unit"),
    [
        ("units=bohr", "bohr"),
        ("Unit: a.u.", "bohr"),
        ("water (Bohr)", "bohr"),
        ("coordinates in bohr", "bohr"),
        ("r = 1.8 bohr", "angstrom"),
        ("converted from bohr to angstrom", "angstrom"),
        ("energy_units=au", "angstrom"),
    ],
)
def test_unit_in_the_comment(read, comment, unit):
    scale = ANGSTROM if unit == "angstrom" else 1
    np.testing.assert_allclose(read(f"3\n{comment}\n{ROWS}").positions * scale, POSITIONS)


def test_settings_beat_the_file(read):
    assert_is_water(read(f"3\ncharge=1 mult=2 units=bohr\n{ROWS}", charge=0, unit="Angstrom"))
    assert_is_water(read(f"3\ncharge=0.5 mult=0\n{ROWS}", charge=0, spin=0))
    assert read(f"3\n0 3\n{ROWS}", charge=0).spin == 2


def test_says_what_it_took_and_what_it_left(read):
    text = "\n".join(describe(read(f"3\n1 2\n{ROWS}computed on Monday\n", spin=3)))
    assert "my water.xyz, line 2" in text
    assert "from system.spin, instead of 1" in text
    assert "line 6 ('computed on Monday')" in text


def test_warns_of_loose_words_until_a_setting_decides(read):
    text = f"3\ntriplet dication\n{ROWS}"
    charge_warning, spin_warning = geometry_warnings(read(text))
    assert "system.charge" in charge_warning
    assert "system.spin" in spin_warning
    assert geometry_warnings(read(text, charge=2, spin=2)) == []


def test_frames(read):
    text = f"1\n1 1\nLi 0 0 0\n\n{WATER}"
    assert read(text, frame=0).n_electrons == 2
    assert_is_water(read(text, frame=1))
    assert_is_water(read(text, frame=-1))
    with pytest.raises(InputError, match=r"system\.frame is 2.*holds 2 frames"):
        read(text, frame=2)


BROKEN = {
    "line 1: the file declares 2 atoms and holds 3": f"2\n\n{ROWS}",
    "declares 4 atoms and holds 3": f"4\n\n{ROWS}",
    "line 6.*declares 4 atoms and holds 3": f"4\n\n{ROWS}the end",
    "declares 2 atoms and holds 3": f"2\n{ROWS}",
    "declares 3 atoms and holds 4": WATER + "a note\nHx 1 1 1",
    "line 6: the file declares 3 atoms and holds 1": WATER + "3\n\nO 0 0 0",
    r"holds 2 frames.*system\.frame": WATER + WATER,
    "line 4: expected an element": WATER.replace(" 0.75 ", " "),
    "line 4: '0.7S' is not a finite number": WATER.replace(" 0.75 ", " 0.7S "),
    "line 3: '1e999' is not a finite": WATER.replace("0.125", "1e999"),
    "line 3: unknown element 'OW'": with_labels("OW", "H", "H"),
    "line 5.*ghost": with_labels("O", "H", "X"),
    "line 3.*may number the rows": with_labels("1 8", "2 1", "3 1"),
    "line 3.*freeze flag": with_labels("O -1", "H 0", "H 0"),
    "line 1: 'O.O' is not": ROWS.replace("O 0.0 0.0", "O O.O O.O"),
    "doublet.*line 2": f"3\n0 2\n{ROWS}",
    "line 2: the multiplicity is '0'": f"3\n0 0\n{ROWS}",
    "line 2 contradicts itself": f"3\nmult=3 spin=0\n{ROWS}",
    "line 2: convert nm": f"3\nunits=nm\n{ROWS}",
    "line 2: it is periodic, but has no lattice": f'3\nLattice="9 0 0 0 9 0"\n{ROWS}',
    "periodic in only some directions": f'3\npbc="F F T"\n{ROWS}',
    "line 6: periodic": WATER + "VEC1 9 0 0",
    "line 3: Properties declares 5 columns": f"3\nProperties=id:I:1:species:S:1:pos:R:3\n{ROWS}",
    "no column 'pos'": f"3\nProperties=species:S:1:forces:R:3\n{ROWS}",
    "no atoms": "",
    "limit of 500": "999999\n\nH 0 0 0",
    "not a text file": b"\x89HDF\r\n\x1a\n\0\0\x08\x08\x01",
    "limit of 100000 lines": WATER * 20_001,
    "limit of 10 MB": b" " * 10_000_001,
}


@pytest.mark.parametrize("message", BROKEN)
def test_refuses(read, message):
    with pytest.raises(InputError, match=message) as error:
        read(BROKEN[message])
    assert "my water.xyz" in str(error.value)


def test_missing_file_and_folder(tmp_path):
    (tmp_path / "water.xyz").write_text(WATER)
    with pytest.raises(InputError, match=r"no file.*Did you mean 'water\.xyz'"):
        read_molecule(str(tmp_path / "watr.xyz"))
    with pytest.raises(InputError, match="cannot read"):
        read_molecule(tmp_path)
