"""The Hartree-Fock determinant that suits a system."""

from vmcspring.physics.mean_field.crystal import Crystal
from vmcspring.physics.mean_field.hartree_fock import HartreeFock
from vmcspring.physics.mean_field.plane_waves import PlaneWaves
from vmcspring.systems import Molecule

MeanField = HartreeFock | Crystal | PlaneWaves


def mean_field_of(molecule: Molecule, basis: str) -> MeanField:
    """The mean field of a molecule, a crystal or the electron gas.

    An unsuitable basis is refused at once, but the equations are solved only on first use.
    """
    if molecule.cell is None:
        return HartreeFock(molecule, basis)
    return Crystal(molecule, basis) if molecule.symbols else PlaneWaves(molecule)
