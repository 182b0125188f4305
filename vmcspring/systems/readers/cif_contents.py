"""The sites that a CIF lists, and all else that it states of how many atoms its cell holds."""

import dataclasses
import math
import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence

import numpy as np
from ase import units
from ase.data import atomic_masses, atomic_numbers

from vmcspring.systems.elements import ELEMENTS
from vmcspring.systems.geometry import FULL_OCCUPANCY, partly_filled_error
from vmcspring.systems.readers.cif_block import Block

# Atoms per formula unit, by which a rounded formula such as Li0.33 may be off.
_FORMULA_ROUNDING = 0.02
# Factor by which a stated density may be off. A missing operation halves a general site's atoms.
_DENSITY_TOLERANCE = 1.3
_GRAMS_PER_CUBIC_CM = 1e-27 * units.kg  # in atomic mass units per cubic angstrom
_SYMBOL_AND_COUNT = re.compile(r"([A-Z][a-z]?) *(\d*\.?\d*)")
_BRACKETED = re.compile(r"\(([^()]*)\)(\d*\.?\d*)")
_HYDROXIDE_OR_WATER = re.compile(r"O-?[HW]", re.IGNORECASE)  # as mineralogists label them
_PLACEHOLDER = re.compile(r"Bq|Cg|Va|Ph|D[Uu]M?")  # ghost, centroid, vacancy, phenyl, dummy
_TAGS_THAT_NAME_SITES = (
    "_atom_site_aniso_label",
    "_atom_site_moment_label",
    "_geom_bond_atom_site_label_1",
    "_geom_bond_atom_site_label_2",
)


@dataclasses.dataclass(frozen=True)
class Site:
    label: str
    symbol: str
    coordinates: np.ndarray  # [3], as the file gives them
    multiplicity: float | None  # the number of its images in the cell, if that is stated


def read_sites(block: Block, coordinate_tags: Sequence[str]) -> list[Site]:
    """Return the sites that hold an atom, and refuse any that holds part of one."""
    tags = [tag for tag in block.columns if re.match("_atom_site_(?!aniso|moment)", tag)]
    count = len(block.column(*coordinate_tags))
    columns = {tag: block.column(tag) for tag in tags if len(block.column(tag)) == count}
    if not columns.keys() & {"_atom_site_label", "_atom_site_type_symbol"}:
        raise block.error("has no _atom_site_label or _atom_site_type_symbol for its sites.")
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    elements = stated_formula(block).keys()
    sites = (_read_site(block, row, coordinate_tags, elements) for row in rows)
    return [site for site in sites if site]


def _read_site(
    block: Block, row: Mapping[str, str], coordinate_tags: Sequence[str], elements: Collection[str]
) -> Site | None:
    atom_type = row.get("_atom_site_type_symbol", "")
    label = row.get("_atom_site_label") or atom_type

    def number(*names: str) -> float | None:
        text = next(filter(None, (row.get(f"_atom_site_{name}") for name in names)), "")
        return block.as_number(text, f"the {names[0]} of site {label}") if text else None

    occupancy = number("occupancy")
    if row.get("_atom_site_calc_flag", "").lower() == "dum" or occupancy == 0:
        return None
    symbol = _element_of_type(atom_type) if atom_type else _element_of_label(label, elements)
    if symbol is None:
        raise block.error(
            f"has a site {(atom_type or label)[:40]!r}, which names no one element. Write its "
            "usual symbol."
        )
    if occupancy is not None and occupancy < FULL_OCCUPANCY:
        raise partly_filled_error(block.where, label)
    if occupancy is not None and occupancy > 1 / FULL_OCCUPANCY:
        raise block.error(f"gives site {label} the occupancy {occupancy:g}, which is over 1.")
    if hydrogens := number("attached_hydrogens"):
        raise block.error(
            f"attaches {hydrogens:g} hydrogen{'s' * (hydrogens > 1)} to site {label}, and gives "
            "them no coordinates. List them as sites, and set _atom_site_attached_hydrogens to 0."
        )
    coordinates = [
        block.as_number(row.get(tag, ""), f"{tag} of site {label}") for tag in coordinate_tags
    ]
    multiplicity = number("symmetry_multiplicity", "site_symmetry_multiplicity")
    wyckoff = row.get("_atom_site_wyckoff_symbol") or row.get("_atom_site_wyckoff_label", "")
    if not multiplicity and (digits := re.match(r"\d+", wyckoff)):  # as in 4a
        multiplicity = int(digits[0])
    return Site(label, symbol, np.array(coordinates), multiplicity or None)


def _element_of_type(atom_type: str) -> str | None:
    """The element of an atom type, such as Na, NA or Fe3+."""
    symbol = re.split("[^A-Za-z]", atom_type)[0].capitalize()
    return "H" if symbol == "D" else symbol if symbol in ELEMENTS else None


def _element_of_label(label: str, elements_in_formula: Collection[str]) -> str | None:
    """The element of a label such as Li1 or SrA. NA1 may be Na or N, so the formula decides."""
    letters = re.split("[^A-Za-z]", label)[0]
    if letters[1:3].islower() and letters[2:3].islower():  # a word, such as Wat for water
        return None
    readings = {_element_of_type(letters[:length]) for length in (1, 2)} - {None}
    if confirmed := readings & set(elements_in_formula):
        readings = set(confirmed)
    elif _PLACEHOLDER.fullmatch(letters):
        return None
    if letters[:2] in readings:
        return letters[:2]
    return readings.pop() if len(readings) == 1 else None


def stated_formula(block: Block) -> dict[str, float]:
    """Atoms per formula unit, by element. Empty if the block has no formula that can be read."""

    def multiplied_out(group: re.Match[str]) -> str:
        parts = _SYMBOL_AND_COUNT.findall(group[1])
        return "".join(f"{s}{float(n or 1) * float(group[2] or 1):f} " for s, n in parts)

    text = block.text("_chemical_formula_sum", "_chemical_formula_structural")
    if not re.fullmatch(r"(?:[\s(]|(?:[A-Z][a-z]? *|\))(?:\d+\.?\d*|\.\d+)?+)++", text):
        return {}
    while _BRACKETED.search(text):
        text = _BRACKETED.sub(multiplied_out, text)
    formula: dict[str, float] = {}
    for name, count in _SYMBOL_AND_COUNT.findall(text):
        if (symbol := _element_of_type(name)) is None:
            return {}
        formula[symbol] = formula.get(symbol, 0) + float(count or 1)
    return {symbol: count for symbol, count in formula.items() if count}


def states_every_count(block: Block) -> bool:
    """Whether a formula and Z fix the number of atoms of each element."""
    return bool(stated_formula(block) and block.number("_cell_formula_units_z"))


def multiplicity_conflict(
    sites: Sequence[Site], multiplicities: Sequence[int], n_operations: int
) -> str | None:
    """Name a site whose stated multiplicity is not its number of images."""
    pairs = [pair for pair in zip(sites, multiplicities, strict=True) if pair[0].multiplicity]
    # Under this tag, SHELXL-97 writes the number of operations that leave the site in place.
    if all(site.multiplicity == n_operations / found for site, found in pairs):
        return None
    for site, found in pairs:
        if site.multiplicity != found:
            return f"the multiplicity {site.multiplicity:g} for site {site.label}, not {found}"
    return None


def count_conflict(
    block: Block, sites: Sequence[Site], counts: Counter[str], volume: float
) -> str | None:
    """Name a statement of the block that the `counts` of each element in its cell contradict."""
    conflict = _formula_conflict(block, counts) or _atom_type_conflict(block, counts)
    if conflict or states_every_count(block):
        return conflict
    # These signs are less reliable, so a formula and Z overrule them.
    return _absent_site(block, sites, counts) or _density_conflict(block, counts, volume)


def _formula_conflict(block: Block, counts: Counter[str]) -> str | None:
    formula, units_in_cell = stated_formula(block), block.number("_cell_formula_units_z")
    is_divisible = not units_in_cell or math.gcd(*counts.values()) % units_in_cell == 0
    if not formula:
        return None if is_divisible else f"Z = {units_in_cell:g} formula units"

    def holds(copies: float) -> bool:
        misses = (
            counts[symbol] / copies - formula.get(symbol, 0) for symbol in {*counts, *formula}
        )
        return all(abs(miss) <= _FORMULA_ROUNDING for miss in misses)

    text = block.text("_chemical_formula_sum", "_chemical_formula_structural")
    if not units_in_cell:
        return None if holds(counts.total() / sum(formula.values())) else f"the formula {text!r}"
    # pymatgen, and so the Materials Project, gives the whole cell's formula beside Z.
    is_whole_cell = is_divisible and block.has("_symmetry_|_space_group_") and holds(1)
    if holds(units_in_cell) or is_whole_cell:
        return None
    atoms = units_in_cell * sum(formula.values())
    return f"the formula {text!r} and Z = {units_in_cell:g}, which are {atoms:g} atoms"


def _atom_type_conflict(block: Block, counts: Counter[str]) -> str | None:
    stated: dict[str | None, float] = {}
    types, numbers = block.column("_atom_type_symbol"), block.column("_atom_type_number_in_cell")
    for atom_type, text in zip(types, numbers if all(numbers) else (), strict=False):
        symbol = _element_of_type(atom_type)
        stated[symbol] = stated.get(symbol, 0) + block.as_number(text, "_atom_type_number_in_cell")
    for symbol, number in stated.items():
        if symbol and round(number) != counts[symbol]:
            return f"{number:g} atoms of {symbol} in _atom_type_number_in_cell"
    return None


def _absent_site(block: Block, sites: Sequence[Site], counts: Counter[str]) -> str | None:
    labels = {label.lower() for label in block.column("_atom_site_label")}
    for tag in _TAGS_THAT_NAME_SITES if labels else ():
        for label in filter(None, block.column(tag)):
            if label.lower() not in labels:
                return f"a site {label} in {tag}, which has no coordinates"
    if stated_formula(block):
        return None
    for symbol in map(_element_of_type, block.column("_atom_type_symbol")):
        if symbol and not counts[symbol]:
            return f"the atom type {symbol}, which has no site"
    for site in sites:
        if site.symbol == "O" and _HYDROXIDE_OR_WATER.match(site.label) and not counts["H"]:
            return f"hydroxide or water at site {site.label}, whose hydrogens have no sites"
    return None


def _density_conflict(block: Block, counts: Counter[str], volume: float) -> str | None:
    density = block.number("_exptl_crystal_density_diffrn")
    if not density:
        return None
    # The stated volume goes with the stated density, even if the user has changed a length since.
    stated_mass = density * _GRAMS_PER_CUBIC_CM * (block.number("_cell_volume") or volume)
    mass = sum(count * atomic_masses[atomic_numbers[symbol]] for symbol, count in counts.items())
    deuterated_mass = mass + counts["H"]
    if mass / _DENSITY_TOLERANCE < stated_mass < deuterated_mass * _DENSITY_TOLERANCE:
        return None
    return f"a density of {density:g} g/cm^3, not {density * mass / stated_mass:.3g}"
