"""The Hartree-Fock determinant that suits a system."""

from vmcspring.mean_field.crystal import Crystal
from vmcspring.mean_field.hartree_fock import HartreeFock
from vmcspring.mean_field.plane_waves import PlaneWaves
from vmcspring.systems import Molecule

MeanField = HartreeFock | Crystal | PlaneWaves


def mean_field_of(molecule: Molecule, basis: str) -> MeanField:
    """It refuses an unfit basis at once, and is solved when first asked."""
    if molecule.cell is None:
        return HartreeFock(molecule, basis)
    return Crystal(molecule, basis) if molecule.symbols else PlaneWaves(molecule)
