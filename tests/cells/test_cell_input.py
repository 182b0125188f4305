import json

import ase.io
import numpy as np
import pytest
from ase.build import bulk
from ase.units import Bohr

from tests.cells.systems import FCC, OTHER_VECTORS, gas, gas_keys, lithium_hydride_keys
from vmcspring import InputError, Molecule, read_molecule
from vmcspring.campaigns.scans.runner import Scan
from vmcspring.campaigns.twists.grid import symmetries, weighted_twists
from vmcspring.config.comparison import differences
from vmcspring.config.loading import override
from vmcspring.config.resolve import resolve
from vmcspring.phases.verdict.start import open_shell, spin_guessed
from vmcspring.systems import geometry_warnings, reference_energy

SALT = bulk("LiH", "rocksalt", 4.061)
CIF = """data_salt
_cell_length_a 4.061(1)
_cell_length_b 4.061
_cell_length_c 4.061
_cell_angle_alpha 90
_cell_angle_beta 90
_cell_angle_gamma 90
_symmetry_space_group_name_H-M 'F m -3 m'
_publ_author_name 'Müller'
loop_
_atom_site_label
_atom_site_fract_x
_atom_site_fract_y
_atom_site_fract_z
_atom_site_occupancy
Li1 0 0 0 1.0
H1 0.5 0.5 0.5 1.0
"""


def settings_of(keys):
    return resolve(override({}, keys))[0]


@pytest.mark.parametrize(
    ("name", "kind"),
    [("a.cif", "cif"), ("POSCAR", "vasp"), ("POSCAR_2", "vasp"), ("a.xyz", "extxyz")],
)
@pytest.mark.parametrize(
    ("encoding", "end"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")]
)
def test_files_give_the_cell_however_they_are_saved(tmp_path, name, kind, encoding, end):
    ase.io.write(path := tmp_path / name, SALT, format=kind)
    path.write_bytes((path.read_text() + "\n").replace("\n", end).encode(encoding))
    found = read_molecule(path)
    assert found.symbols == ("Li", "H")
    assert found.cell.lattice.volume * Bohr**3 == pytest.approx(4.061**3 / 4)
    bond = found.cell.lattice.shortest(found.positions[1] - found.positions[0])
    assert np.linalg.norm(bond) * Bohr == pytest.approx(2.0305)
    assert not geometry_warnings(found)


def test_a_cif_is_filled_by_its_space_group_and_must_be_ordered(tmp_path):
    (path := tmp_path / "salt.cif").write_text(CIF, "utf-8")
    assert read_molecule(path).formula == "Li4H4"
    assert not geometry_warnings(read_molecule(path))
    path.write_text(CIF.replace("0.5 1.0", "0.5 0.9"), "utf-8")
    with pytest.raises(InputError, match="only partly filled, by H"):
        read_molecule(path)
    ase.io.write(tmp_path / "salt.xyz", atoms := ase.io.read(path))
    for source in (atoms, tmp_path / "salt.xyz"):
        with pytest.raises(InputError, match="only partly filled"):
            read_molecule(source)


def test_a_supercell_repeats_only_a_stated_spin_and_says_so():
    metal = bulk("Li")
    assert read_molecule(read_molecule(metal), supercell="2,2,2").spin == 0
    metal.set_initial_magnetic_moments([1])
    assert "ferromagnet" in geometry_warnings(read_molecule(metal, supercell="2,1,1"))[0]
    assert not geometry_warnings(read_molecule(metal, supercell="2,1,1", spin=0))


def test_an_atom_in_a_box_is_warned_of_its_guessed_spin():
    keys = {"system.molecule": "C 0 0 0", "system.cell": "8,8,8"}
    assert "system.spin=2" in spin_guessed(settings_of(keys))


def test_a_box_without_pbc_stays_a_molecule_and_a_slab_needs_a_decision():
    text = '2\nLattice="9 0 0 0 9 0 0 0 9" pbc="{}"\nH 0 0 0\nH 0 0 0.74\n'
    assert read_molecule(text.format("F F F")).cell is None
    with pytest.raises(InputError, match="periodic in only some directions"):
        read_molecule(text.format("T T F"))
    assert read_molecule(text.format("T T F"), cell="9,9,9") == read_molecule(text.format("T T T"))


def test_units_supercells_and_saving():
    boxed = read_molecule("H2", cell="10,10,12", unit="bohr", twist="1/3,0,0")
    assert np.diag(boxed.cell.vectors).tolist() == [10, 10, 12] and boxed.is_complex
    assert np.array_equal(boxed.positions, read_molecule("H2").positions)
    assert reference_energy(boxed) is None
    iron = bulk("Li", "bcc", 3.4)
    iron.set_initial_magnetic_moments([1])
    large = read_molecule(iron, supercell="2x1x3")
    assert (len(large.symbols), large.spin, large.cell.copies) == (6, 6, 6)
    assert read_molecule(large, supercell=[2, 1, 3], cell=iron.cell[:]).same_system(large)
    for system in (boxed, large, gas()):
        assert Molecule.from_dict(json.loads(json.dumps(system.to_dict()))) == system


def test_another_cell_takes_the_atoms_along_unless_it_is_the_same_lattice():
    own = read_molecule(SALT)
    np.testing.assert_allclose(
        read_molecule(SALT, cell=1.1 * SALT.cell).positions, 1.1 * own.positions, atol=1e-12
    )
    assert read_molecule(SALT, cell=OTHER_VECTORS @ SALT.cell).same_nuclei(own)


REFUSED = {
    "needs system.electrons": {"system.molecule": "electron_gas", "system.rs": 1},
    "system.rs must be": gas_keys(rs=0),
    "system.rs is for system.molecule=electron_gas": {"system.rs": 2},
    "system.twist needs a periodic cell": {"system.twist": "0.5,0,0"},
    "three positive lengths": {"system.cell": "4,4"},
    "no volume": {"system.cell": "1,0,0,0,1,0,1,1,0"},
    "so must their images": {"system.molecule": "H 0 0 0; H 3 0 0", "system.cell": "3,3,3"},
    "system.supercell must be": lithium_hydride_keys(supercell="2,0,1"),
    "more than the limit": lithium_hydride_keys(supercell="1000,1000,1000"),
    "raise system.electrons": gas_keys(supercell="2,1,1"),
    "not system.charge": gas_keys(charge=1),
    "uniform field, has no meaning": gas_keys(field="0,0,0.01"),
    "dipole has no meaning": gas_keys() | {"inference.observables": "dipole"},
    "inference.forces is not built": lithium_hydride_keys() | {"inference.forces": True},
    "density_matrix is not built": lithium_hydride_keys() | {"inference.density_matrix": True},
    "excited states, is not built": gas_keys() | {"states.count": 2},
    "the gas has none": gas_keys() | {"sampler.jumps": 1},
    "ferminet is not periodic": gas_keys() | {"model.name": "ferminet"},
    "structure_factor needs a periodic cell": {"inference.observables": "structure_factor"},
    "needs a real psi": gas_keys(twist="0.1,0,0") | {"dmc.iterations": 100},
    "kfac cannot train a complex psi": gas_keys(twist="0.1,0,0") | {"train.optimizer": "kfac"},
}


@pytest.mark.parametrize("cause", REFUSED)
def test_what_cannot_be_done_is_refused_by_name(cause):
    with pytest.raises(InputError, match=cause):
        settings_of(REFUSED[cause])


def test_every_change_of_a_cell_is_another_run():
    first = settings_of(gas_keys())
    for key, value in {"rs": 3, "electrons": 38, "twist": "0.5,0,0"}.items():
        other = settings_of(gas_keys(**{key: value}))
        assert f"system.{key}" in differences(first, other) and other.name != first.name
    boxed = settings_of({"system.molecule": "H2", "system.cell": "9,9,9"})
    assert boxed.name != settings_of({"system.molecule": "H2"}).name


def test_an_open_shell_and_a_charged_cell_are_warned_of():
    assert open_shell(settings_of(gas_keys())) is None
    assert open_shell(settings_of(gas_keys(7, spin=7))) is None
    assert "7 or 19 electrons of one spin" in open_shell(settings_of(gas_keys(16)))
    assert "4 or 12" in open_shell(settings_of(gas_keys(twist="0.5,0.5,0")))
    assert "uniform background" in geometry_warnings(read_molecule(SALT, charge=2))[0]


def test_symmetry_shortens_a_grid_of_twists():
    def weights(molecule, *grid):
        return sorted(weighted_twists(molecule, grid, symmetries(molecule)).values())

    assert weights(gas(), 2, 2, 2) == [1 / 8, 1 / 8, 3 / 8, 3 / 8]
    assert weights(gas(twist=[1 / 8] * 3), 4, 4, 4) == [1 / 8, 1 / 8, 3 / 8, 3 / 8]
    assert weights(read_molecule(bulk("Si")), 2, 2, 2) == [1 / 8, 3 / 8, 4 / 8]
    crooked = read_molecule("Li 0 0 0; H 1.9 0.3 0.1", cell=2 * FCC)
    assert weights(crooked, 3, 1, 1) == pytest.approx([1 / 3, 2 / 3])


def test_a_scan_varies_rs_or_the_lattice(tmp_path):
    def cells(keys, values):
        scan = Scan(override({}, keys | {"workdir": str(tmp_path)}), values)
        seeds = {scan.config_of(point)["seed"] for point in scan.points.values()}
        assert len(seeds) == len(scan.points)
        return [point.molecule for point in scan.points.values()]

    assert cells(gas_keys(rs=None), "rs=1,2")[1] == cells(gas_keys(rs="{x}"), "x=2")[0] == gas()
    small, large = cells(
        {"system.molecule": SALT, "system.cell": "0,{h},{h},{h},0,{h},{h},{h},0"}, "h=2,3"
    )
    np.testing.assert_allclose(large.positions, 1.5 * small.positions, atol=1e-12)
    (distorted,) = cells(lithium_hydride_keys(cell="0,{h},{h},{h},0,{h},{h},{h},0"), "h=2")
    assert "the atoms stay" in geometry_warnings(distorted)[0] and not geometry_warnings(small)
    with pytest.raises(InputError, match=r"placeholder \{a}"):
        cells(gas_keys(rs="{a}"), "b=1")
