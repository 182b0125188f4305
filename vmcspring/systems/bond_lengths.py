"""Whether the distances between nuclei suggest that bohr and angstrom are mixed up.

Lengths here are in angstrom. A pair's "stretch" is its distance over its sum of covalent radii.
"""

import functools
from collections.abc import Sequence

import numpy as np
from ase.data import atomic_numbers, covalent_radii
from ase.units import Bohr

from vmcspring.systems.geometry import BOHR_PER_UNIT
from vmcspring.systems.molecule import Molecule, pair_distances
from vmcspring.systems.names import MOLECULES

# The stretch of a molecule's tightest bond runs from 0.77 (N2) to 1.38 (Mg2).
SHORTEST_BOND = 0.7
LONGEST_BOND = 1.4
_IMPLAUSIBLY_SHORT = 0.5  # a stretch that is no bond in any unit or on any potential curve
_HYDROGEN_RADIUS = 0.39  # the tabulated 0.31 would put H2+ and hydrogen chains outside that range
_NOBLE_GASES = {"He", "Ne", "Ar", "Kr", "Xe", "Rn"}
# How far a bond at equilibrium may be from a known length, as the least and the greatest factor.
_FROM_SAME_MOLECULE = 0.97, 1.02  # lopsided, because the G2 set's MP2 bonds err on the long side
_FROM_SAME_ELEMENTS = 0.94, 1.06
_FROM_RADII_OF_HYDRIDE = 0.85, 1.05
_FROM_RADII = 0.8, 1.05  # the bond may be a multiple one, as in BeO
_HYDROGEN_CATIONS = {2: 1.057, 3: 0.873}  # the bonds of H2+ and H3+, by their number of atoms

Pair = frozenset[str]


def radii(symbols: Sequence[str]) -> np.ndarray:
    """Covalent radii [n_atoms]."""
    return np.array(
        [_HYDROGEN_RADIUS if s == "H" else covalent_radii[atomic_numbers[s]] for s in symbols]
    )


def stretches(symbols: Sequence[str], distances: np.ndarray) -> np.ndarray:
    """Divide distances [n_atoms, n_atoms] by the sums of covalent radii."""
    return distances / np.add.outer(radii(symbols), radii(symbols))


def distances_of(molecule: Molecule) -> np.ndarray:
    """Distances [n_atoms, n_atoms] to the nearest images, with infinity on the diagonal."""
    return pair_distances(molecule.positions, molecule.cell) * Bohr


def unit_warning(molecule: Molecule) -> str | None:
    """Warn if the atoms have no usual bond in the unit that was used, and would in the other."""
    symbols, unit = molecule.symbols, molecule.origins.input_unit
    distances = distances_of(molecule)
    first, second = divmod(int(stretches(symbols, distances).argmin()), len(symbols))
    stretch = stretches(symbols, distances)[first, second]
    finding = (
        f"Atoms {first + 1} ({symbols[first]}) and {second + 1} ({symbols[second]}) are "
        f"{distances[first, second] / Bohr / BOHR_PER_UNIT[unit]:.4g} {unit} apart"
    )
    if unit == "bohr" and stretch < SHORTEST_BOND:
        # Compressed hydrogen, such as a chain with a spacing of 1 bohr, is a usual model.
        is_model = set(symbols) == {"H"} and stretch > _IMPLAUSIBLY_SHORT
        if is_model and not _is_at_equilibrium(molecule, distances / Bohr):
            return None
        return (
            f"{finding}, too close for a bond. "
            "If the coordinates are in angstrom, set system.unit=angstrom."
        )
    if stretch < _IMPLAUSIBLY_SHORT:
        return f"{finding}, too close for a bond. Check the coordinates and their unit."
    # The atoms of a crystal, or of a noble gas, may lie much further apart than a bond.
    expects_bond = molecule.cell is None and not {symbols[first], symbols[second]} & _NOBLE_GASES
    is_unbonded = unit == "angstrom" and expects_bond and stretch > LONGEST_BOND
    if is_unbonded and _is_molecule_in_bohr(molecule, distances * Bohr):
        return (
            f"{finding}, and no pair is close enough for a bond. "
            "If the coordinates are in bohr, set system.unit=bohr."
        )
    return None


def _is_molecule_in_bohr(molecule: Molecule, distances: np.ndarray) -> bool:
    """Tell a mix-up from bonds that are stretched on purpose, by the `distances` read as bohr.

    People stretch all bonds at once only if they are of one kind, as in N2, H2O or a ring of
    hydrogens. Such a geometry is suspect only if reading it as bohr gives the equilibrium.
    """
    kinds = _bonds(molecule.symbols, distances)
    if len(kinds) > 1:
        return True
    is_user_sure = molecule.origins.unit.startswith("from system.unit")
    return not is_user_sure and _is_at_equilibrium(molecule, distances)


def _is_at_equilibrium(molecule: Molecule, distances: np.ndarray) -> bool:
    """Whether a molecule with one kind of bond has its equilibrium length, at these `distances`."""
    bonds = _bonds(molecule.symbols, distances)
    if len(bonds) != 1:
        return False
    ((pair, lengths),) = bonds.items()
    known, (least, greatest) = _equilibrium_lengths(molecule, pair)
    # Unlike separate H2 molecules, a chain or ring of hydrogens is studied at every spacing.
    is_hydrogen_model = pair == {"H"} and 3 < len(molecule.symbols) < 2 * len(lengths)
    return not is_hydrogen_model and least * min(known) <= min(lengths) <= greatest * max(known)


def _equilibrium_lengths(molecule: Molecule, pair: Pair) -> tuple[list[float], tuple[float, float]]:
    """Return the best known lengths of a bond between `pair`, and how far they may be off."""
    symbols = sorted(molecule.symbols)
    if pair == {"H"} and molecule.charge == 1 and len(symbols) in _HYDROGEN_CATIONS:
        return [_HYDROGEN_CATIONS[len(symbols)]], _FROM_SAME_MOLECULE
    alike = [(atoms, bonds[pair]) for atoms, bonds in _known_molecules() if pair in bonds]
    if own := [length for atoms, lengths in alike if atoms == symbols for length in lengths]:
        return own, _FROM_SAME_MOLECULE
    if others := [min(lengths) for _, lengths in alike]:
        # A diatomic molecule has the highest bond order that its elements can have.
        return [min(others)] if len(symbols) == 2 else others, _FROM_SAME_ELEMENTS
    return [2 * radii(list(pair)).mean()], _FROM_RADII_OF_HYDRIDE if "H" in pair else _FROM_RADII


def _bonds(symbols: Sequence[str], distances: np.ndarray) -> dict[Pair, list[float]]:
    """Return the lengths of the bonds, by their pair of elements."""
    stretch = stretches(symbols, distances)
    # Beside a compressed bond, atoms that only share a neighbour are close too.
    is_bonded = stretch < LONGEST_BOND * min(1, stretch.min())
    bonds: dict[Pair, list[float]] = {}
    for first, second in np.argwhere(np.triu(is_bonded)):
        pair = frozenset((symbols[first], symbols[second]))
        bonds.setdefault(pair, []).append(distances[first, second])
    return bonds


@functools.cache
def _known_molecules() -> list[tuple[list[str], dict[Pair, list[float]]]]:
    """The sorted atoms and the bonds of our named molecules, and of ASE's G2 set."""
    from ase.collections import g2  # slow to import

    geometries = [(atoms.get_chemical_symbols(), atoms.positions) for atoms in g2]
    geometries += [
        (named.symbols, np.array(named.coordinates) * BOHR_PER_UNIT[named.unit] * Bohr)
        for named in MOLECULES.values()
    ]
    return [
        (sorted(symbols), _bonds(symbols, pair_distances(positions)))
        for symbols, positions in geometries
    ]
