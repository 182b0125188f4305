"""What a source says about a molecule, before settings and defaults are applied."""

import dataclasses
from collections.abc import Sequence
from typing import Any, Generic, TypeVar

import numpy as np
from ase.units import Bohr

from vmcspring.errors import InputError
from vmcspring.systems import limits
from vmcspring.systems.cell import Cell
from vmcspring.systems.potential import Potential

BOHR_PER_UNIT = {"bohr": 1.0, "angstrom": 1 / Bohr}
UNIT_BY_SPELLING = dict.fromkeys(
    ("bohr", "bohrs", "b", "au", "a.u.", "a.u", "a0", "atomic", "atomic_unit"), "bohr"
) | dict.fromkeys(("angstrom", "angstroms", "ang", "angs", "a", "å", "ångström"), "angstrom")

T = TypeVar("T")
GUESSED_SPIN = "the lowest possible, by default"
FULL_OCCUPANCY = 0.999  # of a crystal's site, allowing for rounding


@dataclasses.dataclass(frozen=True)
class Stated(Generic[T]):
    """A value that a source states, and words for where it does so."""

    value: T
    origin: str
    presumes_neutral: bool = False  # a spin that may be the neutral molecule's, even for an ion


@dataclasses.dataclass(frozen=True)
class Unusable:
    """A statement that cannot be used. Its message is raised unless a setting overrides it."""

    message: str


@dataclasses.dataclass(frozen=True)
class Statements:
    """The unit, charge, spin and lattice of a source. None is what the source does not state."""

    unit: Stated[str] | Unusable | None = None
    charge: Stated[int] | Unusable | None = None
    spin: Stated[int] | Unusable | None = None
    # Loose mentions, such as "cation" in a title, keyed by "unit", "charge" or "spin".
    hints: dict[str, str] = dataclasses.field(default_factory=dict)
    lattice: Stated[Any] | Unusable | None = None  # periodic vectors [3, 3], in the atoms' unit


@dataclasses.dataclass(frozen=True)
class Geometry:
    """The atoms of one frame as a reader found them, and what its source states about them."""

    symbols: Sequence[str]
    coordinates: Sequence[Sequence[float]]  # [n_atoms, 3], in the source's own unit
    origin: str
    statements: Statements = dataclasses.field(default_factory=Statements)
    name: str = ""
    unit_is_fixed: bool = False  # the unit is known for certain, so system.unit does not apply
    notes: tuple[str, ...] = ()  # choices made in reading an unusual layout
    warnings: tuple[str, ...] = ()  # reasons to think that another molecule was meant
    potentials: tuple[Potential, ...] = ()
    cell: Cell | None = None  # in bohr; a file's own cell is in `statements.lattice`


def in_angstrom(file_format: str) -> Stated[str]:
    return Stated("angstrom", f"as always in {file_format}")


def merge_statements(
    statements: Sequence[Stated[T] | Unusable], setting: str, where: str
) -> Stated[T] | Unusable | None:
    """Merge a source's statements about one setting. If they differ, the result is unusable."""
    values = set()
    for statement in statements:
        if isinstance(statement, Unusable):
            return statement
        values.add(statement.value)
    if len(values) > 1:
        return Unusable(
            f"{where} contradicts itself on the {setting}. Correct it or set system.{setting}."
        )
    return statements[0] if statements else None


def ignored_request(where: str, what: str) -> str:
    """Return the warning that a file asks for something, such as a solvent, that is not read."""
    return f"{where} asks for {what}. Only the atoms as listed, charge and spin are read from it."


def choose_frame(n_frames: int, frame: int | None, where: str) -> int:
    """Return the index of the frame to read. Among several, the user has to choose."""
    if frame is None and n_frames > 1:
        raise InputError(
            f"{where} holds {n_frames} frames. Choose one with system.frame: "
            "0 is the first and -1 the last."
        )
    if frame is not None and not -n_frames <= frame < n_frames:
        raise InputError(
            f"system.frame is {frame}, but {where} holds {n_frames} "
            f"frame{'s' * (n_frames > 1)}. 0 is the first and -1 the last."
        )
    return (frame or 0) % n_frames


def stated_lattice(
    vectors: Any, is_periodic: Sequence[bool], where: str
) -> Stated[Any] | Unusable | None:
    """Turn ASE's `cell` (nine numbers or None) and `pbc` flags into a statement."""
    if not any(is_periodic):
        return None
    advice = "For an isolated molecule, turn pbc off."
    if not all(is_periodic):
        return Unusable(
            f"{where}: the cell is periodic in only some directions, and vmcspring's Coulomb sum "
            "is for all three. For a chain or a slab, leave vacuum between its copies, and turn "
            f"pbc on everywhere or set system.cell. {advice}"
        )
    if vectors is None or np.size(vectors) != 9 or not np.reshape(vectors, (3, 3)).any(1).all():
        return Unusable(f"{where}: it is periodic, but has no lattice. Set system.cell. {advice}")
    return Stated(np.reshape(vectors, (3, 3)).tolist(), f"from {where}")


def cell_from_parameters(parameters: Sequence[float], where: str) -> np.ndarray:
    """Return lattice vectors [3, 3] for a, b, c, alpha, beta and gamma, with a along x."""
    from ase.geometry import cellpar_to_cell  # slow to import

    lengths, angles = np.array(parameters[:3]), np.array(parameters[3:])
    spans_volume = 2 * angles.max() < angles.sum() < 360 - 1e-6
    if not (spans_volume and lengths.min() > 0 and lengths.max() < limits.MAX_COORDINATE_BOHR):
        raise InputError(
            f"{where}: no cell has the lengths {lengths.tolist()} and the angles {angles.tolist()}."
        )
    return cellpar_to_cell(parameters)


def partly_filled_error(where: str, occupant: str) -> InputError:
    return InputError(
        f"{where} has a site that is only partly filled, by {occupant}. A simulation needs whole "
        "atoms, so write one ordered arrangement."
    )


def periodic_error(where: str) -> InputError:
    return InputError(
        f"{where}: periodic cells are read only from CIF, POSCAR, extended XYZ and ase.Atoms. "
        "Convert it, as with `ase convert`. For an isolated molecule, remove the cell."
    )
