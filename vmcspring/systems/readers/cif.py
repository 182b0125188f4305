"""CIF and magnetic CIF: a cell, its symmetry, and the sites whose images are its atoms."""

import dataclasses
import functools
from collections import Counter
from collections.abc import Sequence

import numpy as np

from vmcspring.errors import InputError
from vmcspring.systems import limits
from vmcspring.systems.geometry import (
    Geometry,
    Stated,
    Statements,
    cell_from_parameters,
    in_angstrom,
)
from vmcspring.systems.readers import cif_contents, space_groups
from vmcspring.systems.readers.cif_block import Block, read_blocks
from vmcspring.systems.readers.cif_contents import Site
from vmcspring.systems.readers.frames import Frame
from vmcspring.systems.readers.space_groups import SAME_PLACE, Symmetry, separations

_FRACTIONAL = [f"_atom_site_fract_{axis}" for axis in "xyz"]
_CARTESIAN = [f"_atom_site_cartn_{axis}" for axis in "xyz"]
_LENGTHS = [f"_cell_length_{axis}" for axis in "abc"]
_ANGLES = [f"_cell_angle_{name}" for name in ("alpha", "beta", "gamma")]
_MODULATION = r"_cell_wave_vector|_space_group_symop_(?:magn_)?ssg|_space_group_(?:magn_)?ssg"
_SPLIT_SITE = 0.4  # angstrom; images closer than any bond are alternative places of one atom
_VOLUME_ROUNDING = 0.01  # relative
# A coordinate such as 0.3333 stands for the fraction, which keeps the crystal's symmetry exact.
_ROUNDED_SIXTHS = {round(k / 6, digits): k / 6 for k in range(-6, 7) for digits in (3, 4, 5)}


@dataclasses.dataclass(frozen=True)
class _Crystal:
    """The atoms that one set of operations makes of the sites."""

    symmetry: Symmetry
    symbols: list[str]
    fractions: np.ndarray  # [n_atoms, 3]
    multiplicities: list[int]  # of each site
    repeated_labels: list[str]  # of the sites that are images of earlier ones

    @property
    def formula(self) -> str:
        return " ".join(f"{symbol}{count}" for symbol, count in Counter(self.symbols).items())

    def contains(self, symbols: Sequence[str], fractions: np.ndarray, vectors: np.ndarray) -> bool:
        is_at = separations(fractions, self.fractions, vectors) < SAME_PLACE
        return bool((is_at & np.equal.outer(symbols, self.symbols)).any(axis=1).all())

    def same_atoms(self, other: "_Crystal", vectors: np.ndarray) -> bool:
        same_count = len(self.symbols) == len(other.symbols)
        return same_count and self.contains(other.symbols, other.fractions, vectors)

    def has_symmetry(self, symmetry: Symmetry, vectors: np.ndarray) -> bool:
        """Whether every operation maps the atoms on themselves."""
        by_operation = symmetry.images(self.fractions).swapaxes(0, 1)
        return all(self.contains(self.symbols, images, vectors) for images in by_operation)


def find_frames(text: str, source: str) -> list[Frame]:
    """Return a frame for each data block that lists atoms."""
    blocks = read_blocks(text, source)
    frames = [
        Frame(functools.partial(_read, block), f"data_{block.name}")
        for block in blocks
        if any(tag.startswith("_atom_site_") for tag in block.columns)
    ]
    if not frames:
        raise InputError(f"{source} is a CIF file, but lists no atoms of a periodic cell.")
    return frames


def _read(block: Block, origin: str) -> Geometry:
    block = dataclasses.replace(block, where=origin)
    if block.has(_MODULATION):
        raise block.error(
            "is a modulated structure, which has no cell. Write a periodic supercell."
        )
    if len(set(block.column("_atom_site_pdbx_pdb_model_num"))) > 1:
        raise block.error("holds several models. Save the one you want as a file of its own.")
    is_fractional = bool(block.column(*_FRACTIONAL))
    sites = cif_contents.read_sites(block, _FRACTIONAL if is_fractional else _CARTESIAN)
    limits.check_atom_count(len(sites), origin)
    unit = in_angstrom("a CIF file")
    if not is_fractional and not block.has("_cell_(?:length|angle)"):  # a molecule
        positions = [site.coordinates.tolist() for site in sites]
        return Geometry([site.symbol for site in sites], positions, origin, Statements(unit))

    vectors = _read_cell(block)
    if not is_fractional and block.has("_atom_sites_(?:cartn|fract)_tran_"):
        raise block.error("has Cartesian axes of its own. Save it with fractional coordinates.")
    to_fractions = _exact_sixths if is_fractional else functools.partial(np.linalg.solve, vectors.T)
    sites = [dataclasses.replace(s, coordinates=to_fractions(s.coordinates)) for s in sites]
    crystal = _fill_cell(block, sites, vectors)

    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    if crystal.repeated_labels:
        notes = (f"Images of earlier sites count once: {', '.join(crystal.repeated_labels)}.",)
    if block.has("_atom_site_moment"):
        warnings = (
            f"The magnetic moments in {origin} are not read. Check it, and set system.spin.",
        )
    return Geometry(
        crystal.symbols,
        (crystal.fractions @ vectors).tolist(),
        origin,
        Statements(unit, lattice=Stated(vectors.tolist(), f"from {origin}")),
        notes=notes,
        warnings=warnings,
    )


def _exact_sixths(fractions: np.ndarray) -> np.ndarray:
    return np.array([_ROUNDED_SIXTHS.get(fraction, fraction) for fraction in fractions])


def _read_cell(block: Block) -> np.ndarray:
    """Return the lattice vectors [3, 3] in angstrom. By CIF's rules, an absent angle is 90."""
    if absent := [tag for tag in _LENGTHS if tag not in block.columns]:
        raise block.error(f"has no {absent[0]}, so its periodic cell is unknown.")
    parameters = [
        block.as_number(block.text(tag), tag) if tag in block.columns else 90.0
        for tag in _LENGTHS + _ANGLES
    ]
    vectors = cell_from_parameters(parameters, block.where)
    absent = [tag for tag in _ANGLES if tag not in block.columns]
    volume = block.number("_cell_volume") if absent else None
    if volume and abs(np.linalg.det(vectors) / volume - 1) > _VOLUME_ROUNDING:
        raise block.error(f"has no {absent[0]}, and 90 degrees contradicts its _cell_volume.")
    return vectors


def _fill_cell(block: Block, sites: Sequence[Site], vectors: np.ndarray) -> _Crystal:
    """Apply the listed operations, or else those of the named space group."""
    operations = block.column(
        "_space_group_symop_magn_operation_xyz",
        "_space_group_symop_operation_xyz",
        "_symmetry_equiv_pos_as_xyz",
    )
    group, settings = _named_group(block)
    if group and not operations:
        if not settings:
            raise block.error(
                f"lists no symmetry operations, and {group} is unknown or contradicts itself. "
                "Save it with its operations, or in P 1."
            )
        return _in_only_possible_setting(block, sites, vectors, settings)

    centrings = block.column("_space_group_symop_magn_centering_xyz")
    listed = space_groups.listed_symmetry(operations, centrings, block.where)
    if not operations:
        listed = dataclasses.replace(listed, name="no symmetry operations or space group")
    crystal = _apply(block, sites, vectors, listed)
    if not crystal.has_symmetry(listed, vectors):
        raise block.error(
            "lists symmetry operations that do not form a group, so one is missing or wrong."
        )
    conflict = _conflict(block, sites, vectors, crystal)
    # The named group may have operations that the list lacks. They must add no atoms.
    wider = [each for each in settings if each.fits(vectors) and listed.is_part_of(each)]
    is_confirmed = cif_contents.states_every_count(block) and not conflict
    if wider and not is_confirmed and not any(crystal.has_symmetry(s, vectors) for s in wider):
        raise block.error(
            f"names {group}, which has {len(wider[0].operations)} symmetry operations, and lists "
            f"only {len(listed.operations)}. The others would add atoms to {crystal.formula}. "
            "List them all or none, or name the group that is meant."
        )
    if conflict:
        raise conflict
    return crystal


def _named_group(block: Block) -> tuple[str, list[Symmetry]]:
    """Return words for the space group that the block names, if any, and its possible settings."""
    hall = block.text("_space_group_name_hall", "_symmetry_space_group_name_hall")
    name = block.text(
        "_space_group_name_h-m_alt",
        "_symmetry_space_group_name_h-m",
        "_space_group_name_h-m_full",
        "_space_group_name_h-m_ref",
        "_space_group_name_h-m",
    )
    number = block.text("_space_group_it_number", "_symmetry_int_tables_number")
    if settings := hall and space_groups.hall_settings(hall):
        return f"the space group {name or hall!r}", settings
    if not (name or number):
        unread = hall or block.has("_space_group_(?:magn_n|generator)|_magnetic_space_group")
        return "its space group" if unread else "", []
    settings = space_groups.named_settings(
        name,
        int(number) if number.isdecimal() else None,
        block.text("_space_group_it_coordinate_system_code")[:1],
    )
    words = [repr(name)] * bool(name) + [f"number {number}"] * bool(number)
    return f"the space group {', '.join(words)}", settings


def _in_only_possible_setting(
    block: Block, sites: Sequence[Site], vectors: np.ndarray, settings: Sequence[Symmetry]
) -> _Crystal:
    """A group's name may leave its origin or axes open. The cell and the counts may settle them."""
    possible, errors = [], []
    for setting in [each for each in settings if each.fits(vectors)] or settings[:1]:
        try:
            crystal = _apply(block, sites, vectors, setting)
        except InputError as error:
            errors.append(error)
            continue
        if conflict := _conflict(block, sites, vectors, crystal):
            errors.append(conflict)
        else:
            possible.append(crystal)
    if not possible:
        raise errors[0]
    first, *others = possible
    for other in others:
        if not first.same_atoms(other, vectors):
            raise block.error(
                "lists no symmetry operations, and its space group has settings that give "
                f"different crystals: {first.formula} in '{first.symmetry.name}', and "
                f"{other.formula} in '{other.symmetry.name}'. Name the setting in that way, or "
                "save the file with its operations."
            )
    return first


def _apply(
    block: Block, sites: Sequence[Site], vectors: np.ndarray, symmetry: Symmetry
) -> _Crystal:
    """Return the images of all sites, and refuse atoms that fall on each other."""
    if not symmetry.fits(vectors):
        raise block.error(
            f"has a cell whose lengths and angles lack the symmetry of {symmetry.name}. "
            "Correct them, or list all atoms in P 1."
        )
    owners: list[Site] = []  # of each atom
    fractions = np.empty((0, 3))
    multiplicities, repeated_labels = [], []
    for site in sites:
        orbit = symmetry.orbit(site.coordinates, vectors)
        multiplicities.append(len(orbit))
        if (gap := separations(orbit[:1], orbit[1:], vectors).min(initial=np.inf)) < _SPLIT_SITE:
            raise block.error(
                f"puts images of site {site.label} only {gap:.2g} angstrom apart. Give its "
                "coordinates more digits, or if it is disordered, write one ordered arrangement."
            )
        overlaps = np.nonzero(separations(orbit, fractions, vectors) < SAME_PLACE)[1]
        if not len(overlaps):
            owners += [site] * len(orbit)
            fractions = np.vstack([fractions, orbit])
            limits.check_atom_count(len(owners), block.where)
        elif (earlier := owners[overlaps[0]]).symbol == site.symbol:
            repeated_labels.append(site.label)
        else:
            raise block.error(
                f"puts site {site.label} on site {earlier.label} or one of its symmetry images, "
                "so two elements share a place. Correct the coordinates, or keep one of them."
            )
    symbols = [site.symbol for site in owners]
    return _Crystal(symmetry, symbols, fractions, multiplicities, repeated_labels)


def _conflict(
    block: Block, sites: Sequence[Site], vectors: np.ndarray, crystal: _Crystal
) -> InputError | None:
    """Return the error for a statement of the block that the crystal's atoms contradict."""
    statement = cif_contents.count_conflict(
        block, sites, Counter(crystal.symbols), np.linalg.det(vectors)
    ) or cif_contents.multiplicity_conflict(
        sites, crystal.multiplicities, len(crystal.symmetry.operations)
    )
    if statement is None:
        return None
    return block.error(
        f"states {statement}. But with {crystal.symmetry.name}, its sites make {crystal.formula}. "
        "Add the missing sites or symmetry operations, or correct that statement."
    )
