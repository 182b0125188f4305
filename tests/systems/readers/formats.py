"""Writing a small file, and measuring the molecule that is read from it."""

import numpy as np

from vmcspring.systems import read_molecule

ANGSTROM = 0.52917721  # per bohr


def read(path, text, **settings):
    path.write_text(text)
    return read_molecule(path, **settings)


def distance(molecule, first, second):
    return np.linalg.norm(molecule.positions[first] - molecule.positions[second]) * ANGSTROM


def assert_is_water(molecule, charge=0, spin=0):
    """Bonds of 1 angstrom, and 1.6 between the hydrogens: (0, +-0.8, 0.6), or 106.26 degrees."""
    assert (molecule.symbols, molecule.charge, molecule.spin) == (("O", "H", "H"), charge, spin)
    lengths = [distance(molecule, *pair) for pair in [(0, 1), (0, 2), (1, 2)]]
    np.testing.assert_allclose(lengths, [1, 1, 1.6], atol=1e-4)


def assert_same_crystal(found, atoms):
    """Compare with an `ase.Atoms`, whatever the order of the atoms and their periodic images."""
    assert sorted(found.symbols) == sorted(atoms.symbols)
    np.testing.assert_allclose(np.array(found.cell.vectors) * ANGSTROM, atoms.cell, atol=1e-6)
    for symbol, position in zip(atoms.symbols, atoms.positions / ANGSTROM, strict=True):
        distances = np.linalg.norm(found.cell.lattice.shortest(found.positions - position), axis=1)
        assert distances.min() < 1e-6 and found.symbols[distances.argmin()] == symbol
