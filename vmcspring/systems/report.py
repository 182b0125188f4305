"""What a run tells the user about its molecule."""

import dataclasses

import numpy as np
from ase.data import covalent_radii

from vmcspring.systems.geometry import BOHR_PER_UNIT
from vmcspring.systems.molecule import Molecule, pair_distances
from vmcspring.systems.references import reference_energy

_BOHR_PER_ANGSTROM = BOHR_PER_UNIT["angstrom"]
_NOBLE_GASES = (2, 10, 18, 36, 54, 86)

# A molecule's tightest bond, in sums of covalent radii, runs from 0.77 (N2) to 1.38 (Mg2).
# Mixing up the units scales it by 1.89, which is just more than that range spans.
_SHORTEST_BOND, _LONGEST_BOND = 0.7, 1.4
_IMPLAUSIBLY_SHORT = 0.5
# The tabulated 0.31 angstrom would put ordinary H2+ and hydrogen chains outside that range.
_HYDROGEN_RADIUS = 0.39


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
    found = _distance_warning(molecule), _image_warning(molecule), _charge_warning(molecule)
    return [*filter(None, found), *molecule.origins.doubts]


def _image_warning(molecule: Molecule) -> str | None:
    if not (molecule.cell and molecule.symbols):
        return None
    distance = 2 * molecule.cell.lattice.inradius
    if distance >= _SHORTEST_BOND * 2 * _radii(molecule).max():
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


def _nuclei_alone(molecule: Molecule) -> Molecule:
    """Without pseudopotentials, under which fewer geometries have a reference."""
    is_diatomic = len(molecule.symbols) == 2 and sum(molecule.core_electrons) % 2 == 0
    return dataclasses.replace(molecule, potentials=()) if is_diatomic else molecule


def _radii(molecule: Molecule) -> np.ndarray:
    charges = molecule.atomic_numbers
    return np.where(charges == 1, _HYDROGEN_RADIUS, covalent_radii[charges]) * _BOHR_PER_ANGSTROM


def _stretches(molecule: Molecule) -> np.ndarray:
    """Distances [n_atoms, n_atoms] in sums of covalent radii."""
    radii = _radii(molecule)
    return pair_distances(molecule.positions, molecule.cell) / (radii[:, None] + radii[None])


def is_in_a_box(molecule: Molecule) -> bool:
    """Whether it is a molecule in a cell, with all its images far beyond any bond."""
    if not (molecule.cell and molecule.symbols):
        return False
    size = np.linalg.norm(molecule.positions[:, None] - molecule.positions, axis=-1).max()
    return bool(2 * molecule.cell.lattice.inradius - size > 4 * _radii(molecule).max())


def has_usual_bond(molecule: Molecule) -> bool:
    return bool(_SHORTEST_BOND <= _stretches(molecule).min(initial=np.inf) <= _LONGEST_BOND)


def with_certain_unit(molecule: Molecule) -> Molecule:
    origins = dataclasses.replace(molecule.origins, is_unit_certain=True)
    return dataclasses.replace(molecule, origins=origins)


def _distance_warning(molecule: Molecule) -> str | None:
    is_known = molecule.origins.is_unit_certain or reference_energy(_nuclei_alone(molecule))
    if len(molecule.symbols) < 2 or is_known:
        return None
    charges, stretches = molecule.atomic_numbers, _stretches(molecule)
    distances = pair_distances(molecule.positions, molecule.cell)
    first, second = divmod(int(stretches.argmin()), len(charges))
    stretch = stretches[first, second]

    unit = molecule.origins.input_unit
    finding = (
        f"Atoms {first + 1} ({molecule.symbols[first]}) and {second + 1} "
        f"({molecule.symbols[second]}) are {distances[first, second] / BOHR_PER_UNIT[unit]:.4g} "
        f"{unit} apart"
    )
    if unit == "bohr" and stretch < _SHORTEST_BOND:
        return (
            f"{finding}, too close for a bond. "
            "If the coordinates are in angstrom, set system.unit=angstrom."
        )
    if stretch < _IMPLAUSIBLY_SHORT:
        return f"{finding}, too close for a bond. Check the coordinates and their unit."
    expects_bond = charges[first] not in _NOBLE_GASES and charges[second] not in _NOBLE_GASES
    expects_bond &= molecule.cell is None  # a crystal's atoms may lie much further apart
    bonded_only_in_bohr = _LONGEST_BOND < stretch < _LONGEST_BOND * _BOHR_PER_ANGSTROM
    if unit == "angstrom" and expects_bond and bonded_only_in_bohr:
        return (
            f"{finding}, and no pair is close enough for a bond. "
            "If the coordinates are in bohr, set system.unit=bohr."
        )
    return None
