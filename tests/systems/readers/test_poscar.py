import ase
import ase.io
import pytest
from ase.constraints import FixAtoms

from tests.systems.readers.formats import assert_same_crystal, read
from vmcspring.errors import InputError
from vmcspring.systems import count_frames, read_molecule

CRYSTAL = ase.Atoms(
    "LiH2",
    scaled_positions=[(0, 0, 0), (0.5, 0.5, 0.5), (0.5, 0, 0.25)],
    cell=[(4, 0, 0), (1, 4, 0), (0, 0, 6)],
    pbc=True,
)
DIRECT = "Direct\n0 0 0\n0.5 0.5 0.5\n0.5 0 0.25\n"
VECTORS = "4 0 0\n1 4 0\n0 0 6\n"
HALVED = "2 0 0\n0.5 2 0\n0 0 3\n"
VELOCITIES = 3 * "0.1 0.0 0.0\n"


def poscar(title="a crystal", cell="1.0\n" + VECTORS, elements="Li H\n", positions=DIRECT):
    return f"{title}\n{cell}{elements}1 2\n{positions}"


SPELLINGS = {
    "no title": poscar(""),
    "a number as the title": poscar("3"),
    "scale": poscar(cell="2 ! the lattice constant\n" + HALVED),
    "volume": poscar(cell="-96\n" + HALVED),
    "three scales": poscar(cell="1 2 3\n4 0 0\n1 2 0\n0 0 2\n"),
    "Cartesian": poscar(cell="2\n" + HALVED, positions="k\n0 0 0\n1.25 1 1.5\n1 0 0.75"),
    "potentials": poscar(elements="Li_sv/6a2f546d H/\n"),
    "elements in the title": poscar("Li H", elements=""),
    "formula in the title": poscar("Li1 H2", elements=""),
    "elements after the rows": poscar(elements="", positions="d\n0 0 0 Li\n.5 .5 .5 H\n.5 0 .25 H"),
    "flags": poscar(positions="Sel\nd\n0 0 0 F F F\n.5 .5 .5 T T T H\n.5 0 .25 F T F"),
    "velocities": poscar() + " \n" + VELOCITIES + "\n1\n1.0\n0.0 0.0 0.0 0.0\n" + 3 * VELOCITIES,
    "Cartesian velocities": poscar() + "Cartesian\n" + VELOCITIES,
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_spellings(tmp_path, name):
    assert_same_crystal(read(tmp_path / "crystal", SPELLINGS[name]), CRYSTAL)


def test_reads_what_ase_writes(tmp_path):
    atoms, squeezed = CRYSTAL.copy(), CRYSTAL.copy()
    atoms.set_constraint(FixAtoms([0]))
    atoms.set_momenta([(1, 0, 0)] * 3)
    ase.io.write(tmp_path / "CONTCAR", atoms)
    assert_same_crystal(read_molecule(tmp_path / "CONTCAR"), CRYSTAL)
    squeezed.positions *= 0.9
    ase.io.write(tmp_path / "XDATCAR", [CRYSTAL, squeezed])
    assert_same_crystal(read_molecule(tmp_path / "XDATCAR", frame=1), squeezed)


def step(number, positions=DIRECT):
    return positions.replace("Direct", f"Direct configuration= {number}")


OTHER = DIRECT.replace("0.25", "0.3")
TWO_GEOMETRIES = {
    "XDATCAR": poscar(positions=step(1, OTHER) + step(2)),
    "old XDATCAR": poscar(positions=(OTHER + DIRECT).replace("Direct", "")),
    "changing cell": poscar("Di", "2\n" + VECTORS, positions=step(1))
    + poscar("Di", positions=step(2)),
    "joined files": poscar(elements="Na F\n") + "\n" + VELOCITIES + poscar(),
    "joined without titles": poscar("", elements="Na F\n") + poscar(""),
}


@pytest.mark.parametrize("name", TWO_GEOMETRIES)
def test_a_second_geometry_is_a_frame(tmp_path, name):
    with pytest.raises(InputError, match="2 frames"):
        read(tmp_path / "XDATCAR", TWO_GEOMETRIES[name])
    assert count_frames(tmp_path / "XDATCAR") == 2
    assert_same_crystal(read_molecule(tmp_path / "XDATCAR", frame=1), CRYSTAL)


REFUSED = {
    "names no elements": poscar("Li H salt", elements=""),
    "old POSCAR layout": poscar("H2 Li1", elements=""),
    "fractional atom": poscar(elements="Li H.75\n"),
    "declares 2 elements and holds 1": poscar(elements="Li\n"),
    "declares 3 atoms and holds 2": poscar().removesuffix("0.5 0 0.25\n"),
    "declares 3 atoms and holds 4": poscar() + "0 0 0.5\n",
    "labelled Li": poscar().replace("0.25", "0.25 Li"),
    "three numbers": poscar().replace("0 0.25", "0"),
    "expected a scale": poscar(cell="0\n" + VECTORS),
    "Direct or Cartesian": poscar(positions=DIRECT.replace("Direct", "angstrom")),
    "header of a POSCAR": poscar() + poscar(cell=VECTORS),
    "too short": "title\n1.0\n",
}


@pytest.mark.parametrize("message", REFUSED)
def test_refuses(tmp_path, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path / "POSCAR", REFUSED[message])
