import numpy as np
import pytest
from pyscf import gto

from vmcspring.analysis.density import Density
from vmcspring.analysis.density_files import write_cube
from vmcspring.systems import read_molecule


@pytest.mark.parametrize(("ecp", "charges"), [({}, [9, 1]), ({"F": "ccecp"}, [7, 1])])
def test_a_cube_states_the_charge_that_its_electrons_see(tmp_path, ecp, charges):
    iodata = pytest.importorskip("iodata")
    mole = gto.M(atom="F 0 0 0; H 0 0 0.92", ecp=ecp, verbose=0)
    density = Density(read_molecule(mole), "sto-3g", mole, np.array(2 * [np.eye(mole.nao)]), {}, {})
    write_cube(density, tmp_path / "m.cube", spin=False, spacing=1)
    cube = iodata.load_one(tmp_path / "m.cube")
    assert (cube.atnums.tolist(), cube.atcorenums.tolist()) == ([9, 1], charges)
    np.testing.assert_allclose(cube.atcoords, mole.atom_coords(), atol=1e-6)
