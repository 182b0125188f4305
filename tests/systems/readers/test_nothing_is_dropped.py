"""A cell or a second geometry is read or refused, in every format."""

import ase
import pytest

from tests.systems.readers import test_gaussian, test_libraries, test_molfile, test_pdb
from tests.systems.readers.formats import assert_is_water, assert_same_crystal, read
from tests.systems.readers.test_small_formats import COORD, ROWS, extended
from vmcspring.errors import InputError

WATER = test_libraries.WATER


@pytest.mark.parametrize(
    "comment",
    [
        "CELL{H}: 9 0 0 0 9 0 0 0 9",
        "# CELL(abcABC): 9.0 9.0 9.0 90.0 90.0 90.0 Step: 0",
        'cell="9 0 0 0 9 0 0 0 9"',
        'Properties=species:S:1:pos:R:3 cell="[[9, 0, 0], [0, 9, 0], [0, 0, 9]]"',
        "Lattice: 9 0 0 0 9 0 0 0 9",
        "ice, lattice constant a = 9.0",
        "box 9 9 9",
        "unit cell (angstrom): 9x9x9",
        "a=9 b=9 c=9",
        "9.0 9.0 9.5",
        "9 9 9 90 90 120",
        "9 0 0 0 9 0 0 0 9",
        'Lattice="9 0 0 0 9 0 0 0 9" pbc=yes',
    ],
)
def test_a_cell_in_a_comment_needs_a_decision(tmp_path, comment):
    with pytest.raises(InputError, match=r"line 2.*cell"):
        read(tmp_path / "m.xyz", f"3\n{comment}\n{WATER}")
    assert read(tmp_path / "m.xyz", f"3\n{comment}\n{WATER}", cell="9,9,9").cell
    assert read(tmp_path / "m.xyz", f'3\npbc="F F F" {comment}\n{WATER}').cell is None


@pytest.mark.parametrize(
    "comment",
    ["cut from cell 2", "from the lattice, E = -76.4", "A=27.9 B=14.5 C=9.3", "10 5.0 -76.4"],
)
def test_other_comments_state_no_cell(tmp_path, comment):
    assert read(tmp_path / "m.xyz", f"3\n{comment}\n{WATER}").cell is None


def test_the_cell_of_ipi_has_its_own_unit(tmp_path):
    comment = "# CELL(abcABC): 4.0 5.0 6.0 90 90 60 Step: 0 positions{atomic_unit} cell{angstrom}"
    found = read(tmp_path / "m.xyz", f"2\n{comment}\nH 0 0 0\nH 0 0 1.8897261")
    atoms = ase.Atoms("H2", [(0, 0, 0), (0, 0, 1)], cell=(4, 5, 6, 90, 90, 60))
    assert_same_crystal(found, atoms)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("m.xyz", f"3\n\n{WATER}Vector1 9 0 0\nVector2 0 9 0\nVector3 0 0 9\n"),
        ("m.xyz", f"3\n\n{WATER}9.1 0 0\n0.0 9.1 0\n0.0 0 9.1\n"),
        ("m.xyz", f"cell 9.0\n3\n\n{WATER}"),
        ("coord", f"{COORD}$cell\n9 9 9 90 90 90\n$end\n"),
        ("m.xsf", f"PRIMVEC\n9 0 0\n0 9 0\n0 0 9\nATOMS\n{ROWS}"),
        ("m.gjf", test_gaussian.job() + "Tv 9 0 0\n"),
        ("m.sdf", test_molfile.v2000() + "> <cell>\n9 9 9 90 90 90\n"),
        ("m.mol2", test_libraries.mol2() + "@<TRIPOS>CRYSIN\n9 9 9 90 90 90 1 1\n"),
        ("m.molden", "[Molden Format]\n[Cell] Angs\n9 0 0\n0 9 0\n0 0 9\n"),
    ],
)
def test_a_cell_elsewhere_is_refused(tmp_path, name, text):
    with pytest.raises(InputError, match="periodic cell"):
        read(tmp_path / name, text)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("m.sdf", 2 * test_molfile.v2000(), "second molecule"),
        ("m.molden", 2 * "[Molden Format]\n[Atoms] AU\nH 1 1 0 0 0\n", "several geometries"),
        ("m.xyz", extended("pbc=T", ":occupancy:R:1", (1, 1, 0.5)), "partly filled"),
        ("m.txt", "\n\n1 0.0 0.0 0.0\n" + 3 * "1 0.2 0.2 0.2\n" + "1 1.0 0.0 0.0 0.0\n", "cube"),
    ],
)
def test_refuses(tmp_path, name, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path / name, text)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("m.gjf", test_gaussian.job() + test_gaussian.job(test_gaussian.IN_BOHR, "units=au")),
        ("m.gjf", test_gaussian.job() + f"product\n\n0 1\n{WATER}"),
        ("m.pdb", 2 * ("COMPND    water\n" + test_pdb.water())),
    ],
)
def test_joined_files_are_frames(tmp_path, name, text):
    with pytest.raises(InputError, match="2 frames"):
        read(tmp_path / name, text)
    assert_is_water(read(tmp_path / name, text, frame=1))
