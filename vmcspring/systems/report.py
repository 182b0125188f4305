"""What a run tells the user about its molecule."""

import dataclasses

import numpy as np
from ase.units import Bohr

from vmcspring.systems import bond_lengths
from vmcspring.systems.bond_lengths import LONGEST_BOND, SHORTEST_BOND
from vmcspring.systems.geometry import BOHR_PER_UNIT
from vmcspring.systems.molecule import Molecule
from vmcspring.systems.references import reference_energy


def describe(molecule: Molecule) -> list[str]:
    """Return lines that give the geometry, the electrons, and where each choice came from."""
    origins = molecule.origins
    rows = [*zip(molecule.symbols, molecule.positions_bohr, strict=True)]
    rows += zip("abc", molecule.cell.vectors if molecule.cell else (), strict=False)
    scale = BOHR_PER_UNIT[origins.input_unit]
    return [
        f"{'Cell' if molecule.cell else 'Molecule'} {molecule.name}: {origins.geometry}",
        f"Geometry in {origins.input_unit} ({origins.unit}):",
        *(
            f"  {label:<2} {x / scale:z12.6f} {y / scale:z12.6f} {z / scale:z12.6f}"
            for label, (x, y, z) in rows
        ),
        *_describe_cell(molecule),
        f"Electrons: {molecule.n_electrons} ({molecule.n_up} up, {molecule.n_down} down)",
        *(
            f"Pseudopotential of {p.symbol}: {p.family}, in place of {p.core_electrons} electrons"
            for p in molecule.potentials
        ),
        f"Charge: {molecule.charge} ({origins.charge})",
        f"Spin, N_up - N_down: {molecule.spin} ({origins.spin})",
        *origins.notes,
    ]


def _describe_cell(molecule: Molecule) -> list[str]:
    if (cell := molecule.cell) is None:
        return []
    repeats = ", as {} x {} x {} given cells".format(*cell.supercell) * (cell.copies > 1)
    radius = cell.radius_per(molecule.n_electrons)
    return [
        f"Periodic along a, b and c{repeats}; r_s = {radius:.4g} bohr",
        "Twist: {:g}, {:g}, {:g}".format(*cell.twist) + ", so psi is complex" * molecule.is_complex,
    ]


def geometry_warnings(molecule: Molecule) -> list[str]:
    """Return reasons to think that this is not the molecule the user meant."""
    found = _unit_warning(molecule), _image_warning(molecule), _charge_warning(molecule)
    return [*filter(None, found), *molecule.origins.doubts]


def _image_warning(molecule: Molecule) -> str | None:
    if not (molecule.cell and molecule.symbols):
        return None
    distance = 2 * molecule.cell.lattice.inradius
    if distance >= SHORTEST_BOND * 2 * _largest_radius(molecule):
        return None
    return (
        f"Each atom is {distance:.3g} bohr from its own image, too close for a bond. Check "
        "system.cell and its unit."
    )


def _charge_warning(molecule: Molecule) -> str | None:
    if not (molecule.cell and molecule.charge):
        return None
    return (
        f"The cell has a charge of {molecule.charge}, which a uniform background cancels. Its "
        "energy is not that of a free ion, and cannot be compared with another charge's."
    )


def _unit_warning(molecule: Molecule) -> str | None:
    if len(molecule.symbols) < 2 or molecule.origins.is_unit_certain:
        return None
    # A geometry with a reference energy is meant. Most references are for all electrons.
    is_diatomic = len(molecule.symbols) == 2 and sum(molecule.core_electrons) % 2 == 0
    if is_diatomic and reference_energy(dataclasses.replace(molecule, potentials=())):
        return None
    return bond_lengths.unit_warning(molecule)


def _largest_radius(molecule: Molecule) -> float:
    """The largest covalent radius among the atoms, in bohr."""
    return bond_lengths.radii(molecule.symbols).max() / Bohr


def is_in_a_box(molecule: Molecule) -> bool:
    """Whether the cell holds one molecule, whose images are far beyond any bond."""
    if not (molecule.cell and molecule.symbols):
        return False
    size = np.linalg.norm(molecule.positions[:, None] - molecule.positions, axis=-1).max()
    return bool(2 * molecule.cell.lattice.inradius - size > 4 * _largest_radius(molecule))


def has_usual_bond(molecule: Molecule) -> bool:
    """Whether the tightest pair of atoms is as far apart as in a bond near equilibrium."""
    stretches = bond_lengths.stretches(molecule.symbols, bond_lengths.distances_of(molecule))
    return bool(SHORTEST_BOND <= stretches.min(initial=np.inf) <= LONGEST_BOND)


def with_certain_unit(molecule: Molecule) -> Molecule:
    """Return the molecule, marked so that its bond lengths draw no warning about the unit."""
    origins = dataclasses.replace(molecule.origins, is_unit_certain=True)
    return dataclasses.replace(molecule, origins=origins)
