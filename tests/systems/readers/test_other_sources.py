import pickle

import ase.build
import ase.io
import numpy as np
import pytest
from pyscf import gto

from vmcspring.errors import InputError
from vmcspring.systems import read_molecule

ANGSTROM = 0.52917721  # per bohr
HYDROXIDE = """hydroxide
  program           3D

  2  1  0  0  0  0  0  0  0  0999 V2000
    0.0000    0.0000    0.0000 O   0  0
    0.0000    0.0000    0.9600 H   0  0
  1  2  1  0
M  CHG  1   1  -1
M  END
$$$$
"""
GAUSSIAN_LOG = """ Charge = -1 Multiplicity = 1
 Input orientation:
 ------
 Center     Atomic      Atomic             Coordinates (Angstroms)
 Number     Number       Type             X           Y           Z
 ------
      1          8           0        0.000000    0.000000    0.000000
      2          1           0        0.000000    0.000000    0.960000
 ------
 SCF Done:  E(RHF) =  -75.3     A.U. after   10 cycles
"""
CHEMICAL_JSON = """{"atoms": {"elements": {"number": [8, 1]}, "coords": {"3d": [0,0,0,0,0,0.96]}},
"properties": {"totalCharge": -1, "totalSpinMultiplicity": 1}}"""


@pytest.mark.parametrize(
    ("name", "file_format"),
    [
        ("m.xyz", "extxyz"),
        ("m.pdb", "proteindatabank"),
        ("m.gjf", "gaussian-in"),
        ("m.gen", "gen"),
        ("m.xsf", "xsf"),
        ("coord", "turbomole"),
    ],
)
def test_reads_what_ase_writes(tmp_path, name, file_format):
    atoms = ase.build.molecule("CH3OH")
    ase.io.write(tmp_path / name, atoms, format=file_format)
    molecule = read_molecule(tmp_path / name)
    assert list(molecule.symbols) == atoms.get_chemical_symbols()
    np.testing.assert_allclose(molecule.positions * ANGSTROM, atoms.positions, atol=1e-3)


@pytest.mark.parametrize(
    ("name", "text", "settings"),
    [
        ("m.sdf", HYDROXIDE, {}),
        ("m.sdf", HYDROXIDE.replace("0.96", "0.50") + HYDROXIDE, {"frame": 1}),
        ("m.mol", HYDROXIDE.replace("M  CHG  1   1  -1\n", "").replace("O   0  0", "O   0  5"), {}),
        ("m.com", "# HF\n\ntitle\n\n-1 1\nO 0. 0. 0.\nH 0. 0. 0.96\n\n", {}),
        ("m.com", "# HF units=bohr\n\ntitle\n\n-1 1\nO 0. 0. 0.\nH 0. 0. 1.814137\n\n", {}),
        ("m.log", GAUSSIAN_LOG, {}),
        ("m.cjson", CHEMICAL_JSON, {}),
        ("coord", "$coord\n0 0 0 o\n0 0 1.814137 h\n$eht charge=-1\n$end\n", {"unit": "bohr"}),
        ("coord", "$coord angs\n0 0 0 o\n0 0 0.96 h\n$eht charge=-1\n$end\n", {}),
    ],
)
def test_keeps_the_charge_and_unit_of_other_formats(tmp_path, name, text, settings):
    (tmp_path / name).write_text(text)
    molecule = read_molecule(tmp_path / name, **settings)
    assert (molecule.symbols, molecule.charge, molecule.spin) == (("O", "H"), -1, 0)
    assert molecule.positions[1, 2] * ANGSTROM == pytest.approx(0.96)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("m.sdf", (2 * HYDROXIDE).encode(), "2 frames"),
        ("m.sdf", HYDROXIDE.replace("3D", "2D").encode(), "2D drawing"),
        ("m.sdf", b"nonsense", "cannot be read as sdf"),
        ("m.pdb", b"nonsense", "no geometry"),
        ("m.cif", b"data_x", "periodic"),
        ("m.traj", pickle.dumps([1, 2]), "no format that vmcspring knows"),
    ],
)
def test_refuses_files(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_molecule(tmp_path / name)


def test_ase_atoms_keep_charge_and_spin_also_through_a_file(tmp_path):
    atoms = ase.build.molecule("O2")  # comes with a magnetic moment on each atom
    atoms.set_initial_charges([1, 1])
    ase.io.write(tmp_path / "o2.xyz", atoms)
    for molecule in read_molecule(atoms), read_molecule(tmp_path / "o2.xyz"):
        assert (molecule.n_up, molecule.n_down) == (8, 6)
        np.testing.assert_allclose(molecule.positions * ANGSTROM, atoms.positions, atol=1e-7)
    atoms.info.update(charge=-1, multiplicity=2)
    assert read_molecule(atoms).n_up == 9


@pytest.mark.parametrize("unit", ["angstrom", "Bohr", "AU"])
def test_pyscf_mole(unit):
    mole = gto.M(atom="O1 0 0 0; H 0 0 1.5", unit=unit, charge=1, spin=-2)
    molecule = read_molecule(mole)
    assert (molecule.n_up, molecule.n_down) == mole.nelec
    np.testing.assert_allclose(molecule.positions, mole.atom_coords(), atol=1e-12)


def test_a_molecule_passes_through_and_takes_settings():
    water = read_molecule("H2O")
    assert read_molecule(water) is water
    assert read_molecule(water, charge=1) == read_molecule("H2O+")


def test_refuses_objects():
    for source, message in [
        (ase.build.fcc111("Al", (1, 1, 1), vacuum=5), "periodic in only some"),
        (ase.Atoms(), "no atoms"),
        (ase.Atoms("X"), "ghost"),
        (gto.Mole(atom="He 0 0 0"), "build"),
        (gto.M(atom="He 0 0 0; ghost-He 0 0 3"), "ghost"),
        (gto.M(atom="Mg 0 0 0", basis="gth-szv", pseudo="gth-pade"), "GTH pseudopotentials"),
    ]:
        with pytest.raises(InputError, match=message):
            read_molecule(source)
