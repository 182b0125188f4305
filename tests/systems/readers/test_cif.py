import ase.io
import numpy as np
import pytest
from ase.spacegroup import crystal

from tests.systems.readers.formats import ANGSTROM, assert_same_crystal, read
from vmcspring.errors import InputError
from vmcspring.systems import count_frames, geometry_warnings, read_molecule
from vmcspring.systems.readers.space_groups import named_settings

FCC = ("x,y,z", "x,y+1/2,z+1/2", "x+1/2,y,z+1/2", "x+1/2,y+1/2,z")
HEXAGONAL = (3.2, 3.2, 5.2, 90, 90, 120)
SALT_SITES = "Na1 0 0 0\nF1 0.5 0.5 0.5"
SALT = crystal(["Na", "F"], [(0, 0, 0), (0.5, 0.5, 0.5)], spacegroup=225, cellpar=3 * [4.6])
MAGNESIUM = crystal("Mg", [(1 / 3, 2 / 3, 1 / 4)], spacegroup=194, cellpar=HEXAGONAL)
FORMULA = "_chemical_formula_sum 'F Na'\n"
FOUR_UNITS = FORMULA + "_cell_formula_units_Z 4\n"


def cif(sites=SALT_SITES, group="", operations=(), tags="", columns="", cell=(4.6, 4.6, 4.6)):
    names = "length_a", "length_b", "length_c", "angle_alpha", "angle_beta", "angle_gamma"
    text = "data_crystal\n" + tags
    text += "".join(f"_cell_{name} {value}\n" for name, value in zip(names, cell, strict=False))
    if group:
        text += f"_symmetry_space_group_name_H-M '{group}'\n"
    if operations:
        text += "loop_\n_symmetry_equiv_pos_as_xyz\n" + "".join(f"'{op}'\n" for op in operations)
    columns = ["label", "fract_x", "fract_y", "fract_z", *columns.split()]
    return text + "loop_\n" + "".join(f"_atom_site_{name}\n" for name in columns) + sites + "\n"


def with_column(name, first, second, **keys):
    sites = f"Na1 0 0 0 {first}\nF1 0.5 0.5 0.5 {second}"
    return cif(sites, columns=name, **{"group": "Fm-3m"} | keys)


ALL_EIGHT = "\n".join(
    f"{symbol} {x} {y} {z}"
    for symbol, (x, y, z) in zip(SALT.symbols, SALT.get_scaled_positions(), strict=True)
)
MAGNETIC = """loop_
_parent_propagation_vector.id
_parent_propagation_vector.kxkykz
k1 [0 0 1]
loop_
_space_group_symop_magn_operation.xyz
x,y,z,+1
x,y+1/2,z+1/2,-1
loop_
_space_group_symop_magn_centering.xyz
x,y,z,+1
x+1/2,y+1/2,z,-1
"""
SPELLINGS_OF_SALT = {
    "operations": cif(operations=FCC),
    "rows on one line": cif(SALT_SITES.replace("\n", " "), operations=FCC),
    "a row on two lines": cif(SALT_SITES.replace(" 0.5 ", "\n \n0.5 "), operations=FCC),
    "loop_ and tag on one line": cif(operations=FCC).replace("loop_\n", "loop_ "),
    "remarks": cif(operations=FCC).replace("\n", " # Å\n"),
    "uncertainties": cif(group="Fm-3m").replace("4.6", "4.600(3)"),
    "capitals": cif("Li1 0 0 0\nF1 .5 .5 .5", operations=FCC).upper().replace("LI", "Na"),
    "tags with dots": cif(group="Fm-3m").replace("_cell_", "_cell.").replace("site_", "site."),
    "a text field": cif(group="Fm-3m", tags="_publ_section_title\n;\ndata_x loop_ Müller\n;\n"),
    "a block without atoms": "data_global\n_journal_year 1990\n" + cif(group="Fm-3m"),
    **{name: cif(group=name) for name in ("F m 3 m", "F 4/m -3 2/m", "F4/m-32/m")},
    "number": cif(tags="_space_group_IT_number 225\n"),
    "Hall symbol": cif(tags="_space_group_name_Hall '-F 4 2 3'\n"),
    "name and enough operations": cif(group="Fm-3m", operations=FCC),
    "name, identity and all atoms": cif(ALL_EIGHT, "Fm-3m", ["x,y,z"]),
    "operations and all atoms": cif(ALL_EIGHT, operations=FCC),
    "unknown name with operations": cif(group="unheard of", operations=FCC),
    "magnetic operations": cif(tags=MAGNETIC),
    "formula and Z": cif(group="Fm-3m", tags=FOUR_UNITS),
    "pymatgen's formula": cif(ALL_EIGHT, "P 1", tags=FOUR_UNITS.replace("F Na", "Na4 F4")),
    "brackets": cif(
        group="Fm-3m", tags="_chemical_formula_sum '(Na F)2'\n_cell_formula_units_Z 2\n"
    ),
    "density": cif(group="Fm-3m", tags="_exptl_crystal_density_diffrn 2.87\n"),
    "multiplicities": with_column("symmetry_multiplicity", 4, 4),
    "SHELXL's multiplicities": with_column("symmetry_multiplicity", 48, 48),
    "types": with_column("type_symbol", "NA", "F1-"),
    "unknown occupancy": with_column("occupancy", "?", "1.0(0)"),
    "labels with letters": cif("NaA 0 0 0\nFB2 0.5 0.5 0.5", "Fm-3m"),
    "labels in capitals": cif("NA1 0 0 0\nF1 0.5 0.5 0.5", "Fm-3m", tags=FORMULA),
    "dummy": with_column("calc_flag", "d", "d\nH1 .1 .2 .3 dum"),
    "empty site": with_column("occupancy", 1, "1\nH1 .1 .2 .3 0"),
    "Cartesian": cif("Na 0 0 0\nF 2.3 2.3 2.3", "Fm-3m").replace("fract", "Cartn"),
}


@pytest.mark.parametrize("name", SPELLINGS_OF_SALT)
def test_spellings(tmp_path, name):
    salt = read(tmp_path / "m.txt", SPELLINGS_OF_SALT[name])
    assert_same_crystal(salt, SALT)
    assert geometry_warnings(salt) == []


@pytest.mark.parametrize("group", ["P6_3/mmc", "P 63/m 2/m 2/c", "P6(3)/mmc"])
@pytest.mark.parametrize("site", ["0.3333 0.6667", "0.333 0.666", "0.33 0.67"])
def test_a_rounded_site_lands_on_its_special_position(tmp_path, group, site):
    text = cif(f"Mg1 {site} 0.25", group, cell=HEXAGONAL)
    assert_same_crystal(read(tmp_path / "m.cif", text), MAGNESIUM)


@pytest.mark.parametrize(
    ("group", "tags", "setting"),
    [
        ("F d -3 m :1", "", 1),
        ("F d -3 m S", "", 1),
        ("F d -3 m :2", "", 2),
        ("F d -3 m Z", "", 2),
        ("Fd-3m (origin choice 2)", "", 2),
        ("Fd-3m", "_space_group_IT_coordinate_system_code 2\n", 2),
        ("Fd-3m", "_chemical_formula_sum Si\n_cell_formula_units_Z 8\n", 1),
        ("Fd-3m", "_chemical_formula_sum Si\n_cell_formula_units_Z 16\n", 2),
    ],
)
def test_the_name_or_the_counts_choose_the_origin(tmp_path, group, tags, setting):
    found = read(tmp_path / "m.cif", cif("Si 0 0 0", group, tags=tags))
    assert_same_crystal(
        found, crystal("Si", [(0, 0, 0)], spacegroup=227, setting=setting, cellpar=3 * [4.6])
    )


@pytest.mark.parametrize(("cell", "setting"), [(HEXAGONAL, 1), ((4, 4, 4, 55, 55, 55), 2)])
def test_the_cell_chooses_hexagonal_or_rhombohedral_axes(tmp_path, cell, setting):
    found = read(tmp_path / "m.cif", cif("Li 0 0 0", "R -3 m", cell=cell))
    assert_same_crystal(
        found, crystal("Li", [(0, 0, 0)], spacegroup=166, setting=setting, cellpar=cell)
    )


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_full_symbol_gives_the_operations_that_spglib_has():
    import spglib

    def as_set(rotations, shifts):
        pairs = zip(np.round(rotations), np.round(24 * np.array(shifts)) % 24, strict=True)
        return {(*rotation.ravel(), *shift) for rotation, shift in pairs}

    for hall_number in range(1, 531):
        group = spglib.get_spacegroup_type(hall_number)
        # In other axes, the glide "e" can stand for two settings.
        if "e" in group.international_full:
            continue
        table = spglib.get_symmetry_from_database(hall_number)
        settings = named_settings(group.international_full, group.number, "")
        matrices = [np.array([op.float_seitz() for op in each.operations]) for each in settings]
        found = [as_set(each[:, :3, :3], each[:, :3, 3]) for each in matrices]
        assert as_set(table["rotations"], table["translations"]) in found, group


def test_each_block_is_a_frame(tmp_path):
    ase.io.write(path := tmp_path / "m.cif", [SALT, MAGNESIUM])
    assert_same_crystal(read_molecule(path, frame=1), MAGNESIUM)
    with pytest.raises(InputError, match="2 frames"):
        read(path, cif(group="Fm-3m") + cif(group="P1"))
    assert count_frames(path) == 2


def test_magnetic_moments_ask_for_the_spin(tmp_path):
    text = cif(tags=MAGNETIC + "loop_\n_atom_site_moment.label\nNa1\n")
    assert "system.spin" in geometry_warnings(read(tmp_path / "m.mcif", text))[0]
    assert geometry_warnings(read_molecule(tmp_path / "m.mcif", spin=0)) == []


def test_cartesian_sites_without_a_cell_are_a_molecule(tmp_path):
    molecule = read(
        tmp_path / "m.cif", cif("H 0 0 0\nH 0 0 0.74", cell=()).replace("fract", "Cartn")
    )
    assert molecule.cell is None
    assert molecule.positions[1, 2] * ANGSTROM == pytest.approx(0.74)


REFUSED = {
    "line 5.*Wrong number of values": cif(SALT_SITES + " fixed"),
    "'0.S' as _atom_site_fract_x of site F1": cif(SALT_SITES.replace("F1 0.5", "F1 0.S")),
    "_cell_length_a twice": cif(tags="_cell_length_a 5\n"),
    "no _cell_length_a": cif(cell=()),
    "'.' as _cell_angle_gamma": cif(cell=(4, 4, 4, 90, 90, "?")),
    "90 degrees contradicts": cif(tags="_cell_volume 80\n"),
    "no cell has": cif(cell=(4, 4, 4, 10, 10, 90)),
    "lack the symmetry of P 63/m m c": cif(group="P63/mmc"),
    "different crystals: Si8 in 'F d -3 m:1', and Si16": cif("Si 0 0 0", "Fd-3m"),
    "'C 1 21/c 1' is unknown": cif(group="C 1 21/c 1"),
    "number 225 is unknown or contradicts": cif(group="P1", tags="_space_group_IT_number 225\n"),
    "its space group is unknown": cif(tags="_space_group_magn.name_BNS P_Im-3m\n"),
    "192 symmetry operations, and lists only 1": cif(group="Fm-3m", operations=FCC[:1]),
    "do not form a group": cif(operations=FCC[:3]),
    "'x,y' is no symmetry operation": cif(operations=["x,y"]),
    "modulated": cif(tags="_cell_wave_vector_x 0.31\n"),
    "Z = 4, which are 8 atoms.*no symmetry operations": cif(tags=FOUR_UNITS),
    "Z = 4 formula units": cif(tags="_cell_formula_units_Z 4\n"),
    "formula 'F Na'.*make Na4": cif("Na1 0 0 0", "Fm-3m", tags=FORMULA),
    "multiplicity 4 for site Na1, not 1": with_column("symmetry_multiplicity", 4, 4, group=""),
    "multiplicity 8 for site F1": with_column("Wyckoff_symbol", "4a", "8c"),
    "4 atoms of Na": cif(tags="loop_ _atom_type_symbol _atom_type_number_in_cell Na 4 F 4\n"),
    "atom type H": cif(tags="loop_ _atom_type_symbol Na F H\n"),
    "site H1 in _atom_site_aniso_label": cif(tags="loop_ _atom_site_aniso_label Na1 F1 H1\n"),
    "density of 2.87": cif(tags="_exptl_crystal_density_diffrn 2.87\n"),
    "attaches 1 hydrogen to site F1": with_column("attached_hydrogens", 0, 1),
    "water at site OW1": cif("OW1 0 0 0"),
    "partly filled, by F1": with_column("occupancy", 1, 0.5),
    "occupancy 4": with_column("occupancy", 4, 4),
    "site F1 on site Na1": cif("Na1 0 0 0\nF1 0.5 0.5 0", operations=FCC),
    "images of site Na1 only 0.28": cif("Na1 0.03 0 0", "P-1"),
    "'NA1', which names no one element": cif("NA1 0 0 0"),
    "'Cg1', which names no one element": cif("Cg1 0 0 0"),
    "'Wat1', which names no one element": cif("Wat1 0 0 0"),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refuses(tmp_path, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path / "m.cif", REFUSED[message])
