"""A solid's Hartree-Fock, against PySCF's own for the whole supercell from an antiferromagnet."""

import numpy as np
import pytest
from pyscf.pbc.scf import UHF

from vmcspring import read_molecule
from vmcspring.physics.mean_field import crystal

BASIS = "6-31g"


def chain(atoms, spacing, copies, twist):
    """Hydrogen atoms in a line, given as `copies` of a shorter cell."""
    given = atoms // copies
    text = "; ".join(f"H {spacing * atom} 0 0" for atom in range(given))
    cell = {"cell": [spacing * given, 7, 7], "supercell": [copies, 1, 1], "twist": [twist, 0, 0]}
    return read_molecule(text, unit="bohr", **cell)


@pytest.mark.parametrize(
    ("atoms", "spacing", "copies", "twist"),
    [(6, 3.6, 6, 0), (4, 1.8, 1, 0), (4, 1.8, 4, 0), (4, 3.6, 2, 0.5), (4, 3.6, 4, 0.2)],
)
def test_a_chain_finds_the_antiferromagnet(atoms, spacing, copies, twist):
    whole = chain(atoms, spacing, 1, twist)
    cell = crystal.given_cell(whole, BASIS)
    is_odd = np.arange(cell.nao) // (cell.nao // atoms) % 2
    start = np.array([np.diag(is_odd), np.diag(1 - is_odd)]) * atoms / cell.nao
    oracle = UHF(cell, whole.cell.wavevector).density_fit().set(chkfile=None).run(start)

    molecule = chain(atoms, spacing, copies, twist)
    bands = crystal.solve(molecule, BASIS)
    assert bands.converged and bands.energy == pytest.approx(oracle.e_tot, abs=1e-5)

    # The orbitals that pretraining fits have the same spin densities, in one order or the other.
    field, points = crystal.Crystal(molecule, BASIS), molecule.positions
    orbitals = np.abs(np.asarray(field.orbitals(field.solve()[0], points, molecule))) ** 2
    found = [block.sum(axis=1) for block in np.hsplit(orbitals, 2)]
    functions = cell.pbc_eval_gto("GTOval", points, kpt=whole.cell.wavevector)
    exact = np.einsum("pm,smn,pn->sp", functions, oracle.make_rdm1(), functions.conj()).real
    np.testing.assert_allclose(np.sort(found, axis=0), np.sort(exact, axis=0), atol=2e-3)
