"""From the `system.*` settings to a Molecule: a setting beats the source, which beats a default."""

import dataclasses
import os
import re
from pathlib import Path
from typing import TypeVar

from ase.data import atomic_numbers

from vmcspring.errors import InputError, suggest
from vmcspring.systems import limits
from vmcspring.systems.ecp import choose_potentials
from vmcspring.systems.elements import hund_spin
from vmcspring.systems.geometry import (
    BOHR_PER_UNIT,
    GUESSED_SPIN,
    UNIT_BY_SPELLING,
    Geometry,
    Stated,
    Unusable,
)
from vmcspring.systems.molecule import Molecule, Origins, count_electrons, whole_number
from vmcspring.systems.names import find_named, unknown_name_error, yields_to_file
from vmcspring.systems.periodic import CellSettings, gas_geometry, in_cell, is_gas
from vmcspring.systems.readers import files, xyz
from vmcspring.systems.readers.frames import Frame, ParsedSource, read_frame
from vmcspring.systems.readers.objects import read_object
from vmcspring.systems.readers.text import Line, are_numbers
from vmcspring.systems.report import with_certain_unit

T = TypeVar("T")
# The keys of `system` that `read_molecule` takes.
READING_KEYS = ("unit", "charge", "spin", "frame", "ecp", *CellSettings._fields)


def read_molecule(
    source: object,
    *,
    unit: str | None = None,
    charge: int | None = None,
    spin: int | None = None,
    frame: int | None = None,
    ecp: object = None,
    cell: object = None,
    supercell: object = None,
    twist: object = None,
    electrons: int | None = None,
    rs: float | None = None,
) -> Molecule:
    """Build a Molecule, or raise InputError with the setting or line at fault.

    Args:
        source: a name, a path, inline text, an `ase.Atoms`, a PySCF `Mole` or a `Molecule`.
        unit: "angstrom" or "bohr". Unset: what the file declares, else angstrom. Names, `Mole`
            and `Molecule` know their unit and ignore it.
        charge: the net charge. Unset: what the source states, else 0.
        spin: N_up - N_down. Unset: what the source states, else Hund's rule for an atom, else
            the lowest spin.
        frame: which geometry of a file that holds several. 0 is the first and -1 the last.
        ecp: a family of pseudopotentials, or one for each element as in "Si:ccecp,Cl:bfd".
            Unset: those of a `Mole` or `Molecule`, else none.
        cell: three lengths or three vectors, in `unit`. Unset: that of a periodic source.
        supercell: how often to repeat the cell along each vector.
        twist: three fractions of the simulation cell's reciprocal vectors.
        electrons: of the source "electron_gas".
        rs: its radius per electron, in bohr.
    """
    unit = None if unit is None else _canonical_unit(unit)
    charge = None if charge is None else whole_number(charge, "system.charge")
    spin = None if spin is None else whole_number(spin, "system.spin")
    frame = None if frame is None else whole_number(frame, "system.frame")
    electrons = None if electrons is None else whole_number(electrons, "system.electrons")
    periodic = CellSettings(cell, supercell, twist, electrons, rs)
    parsed = parse_source(source)
    geometry = read_frame(parsed.frames, frame, parsed.where)
    own = geometry.potentials
    potentials = own if ecp is None else choose_potentials(geometry.symbols, ecp, own)
    is_unchanged = isinstance(source, Molecule) and charge in (None, source.charge) and spin is None
    if is_unchanged and potentials == own and not periodic.given:
        return source  # type: ignore[return-value]
    geometry = dataclasses.replace(geometry, potentials=potentials)
    molecule = _resolve(geometry, unit, charge, spin, periodic)
    if isinstance(source, Molecule) and source.origins.is_unit_certain:
        return with_certain_unit(molecule)
    return molecule


def count_frames(source: object) -> int:
    """Return how many geometries `source` holds, so that `frame` can run over range(count)."""
    return len(parse_source(source).frames)


def parse_source(source: object) -> ParsedSource:
    """Split `source` into frames. `read_molecule` takes the result, and parses nothing again."""
    if isinstance(source, ParsedSource):
        return source
    found, where = _identify(source), "system.molecule"
    if isinstance(found, Path):
        return files.parse_file(found)
    if isinstance(found, str):
        return ParsedSource(xyz.find_frames(found, where, from_file=False), where)
    return ParsedSource([Frame(lambda _: found)], where)


def _canonical_unit(unit: object) -> str:
    spelling = str(unit).strip().lower()
    if spelling not in UNIT_BY_SPELLING:
        raise InputError(
            f"system.unit must be 'angstrom' or 'bohr', not {unit!r}."
            f"{suggest(spelling, BOHR_PER_UNIT)}"
        )
    return UNIT_BY_SPELLING[spelling]


def _identify(source: object) -> Geometry | Path | str:
    """Return the geometry of a name or an object, the path of a file, or inline text."""
    if isinstance(source, os.PathLike):
        return Path(os.fsdecode(source))
    if not isinstance(source, str):
        return read_object(source)
    if is_gas(source):
        return gas_geometry()
    named = find_named(source)
    if named and not (
        yields_to_file(named) and files.exists(Path(source)) and Path(source).is_file()
    ):
        return named
    text = str(source)
    if not text.strip():
        raise InputError("system.molecule is empty. Give a name, a geometry file or inline text.")
    if len(text) > limits.MAX_FILE_BYTES:
        raise InputError(
            f"system.molecule is over the limit of {limits.MAX_FILE_BYTES} characters."
        )
    if files.exists(Path(text)) or _looks_like_path(text):
        return Path(text)
    if not re.search(r"[;\n\r]|[\s,][^\s,a-z]*\d", text.strip(), re.IGNORECASE):
        raise unknown_name_error(text)
    return text


def _looks_like_path(text: str) -> bool:
    if len(text) > limits.MAX_LINE_LENGTH or re.search(r"[;\n\r]", text):
        return False
    fields = Line(text, "").fields
    has_coordinates = len(fields) > 2 and are_numbers(fields[1:3])
    return not has_coordinates and bool(re.search(r"[/\\]|\.[A-Za-z]\w*\s*$", text))


def _resolve(
    geometry: Geometry,
    unit: str | None,
    charge: int | None,
    spin: int | None,
    periodic: CellSettings,
) -> Molecule:
    """Choose the unit, cell, charge and spin, and record where each came from."""
    cell_unit, notes = unit or "angstrom", tuple[str, ...]()
    if geometry.unit_is_fixed and unit is not None:
        unit = None
        if periodic.cell is None:
            notes = ("system.unit does not apply: this geometry has its own unit.",)
    chosen_unit = _choose("unit", unit, geometry.statements.unit)
    atoms_unit = chosen_unit.value if chosen_unit else "angstrom"
    cell_unit = cell_unit if geometry.unit_is_fixed else atoms_unit
    geometry = in_cell(geometry, periodic, atoms_unit, cell_unit)
    statements, notes = geometry.statements, geometry.notes + notes
    chosen_charge = _choose("charge", charge, statements.charge)
    is_other_ion = isinstance(statements.charge, Stated) and charge not in (
        None,
        statements.charge.value,
    )
    stated_spin, spin_warnings = _spin_of_ion(geometry, chosen_charge.value if chosen_charge else 0)
    chosen_spin = _choose("spin", spin, stated_spin)
    chosen = {"unit": chosen_unit, "charge": chosen_charge, "spin": chosen_spin}
    given = {"unit": unit, "charge": charge, "spin": spin}
    # A warning that ends in the advice to set a key is dropped once that key is set.
    answered = tuple(f"set system.{name}." for name, value in given.items() if value is not None)
    warnings = tuple(
        warning for warning in geometry.warnings + spin_warnings if not warning.endswith(answered)
    )
    warnings += tuple(
        f"{statements.hints[setting]}, which is too loose to set the {setting} by. "
        f"Check it, and set system.{setting}."
        for setting, value in chosen.items()
        if value is None and setting in statements.hints
    )

    chosen_unit = chosen_unit or Stated("angstrom", "the default")
    chosen_charge = chosen_charge or Stated(0, "neutral by default")
    core = sum(p.core_electrons * geometry.symbols.count(p.symbol) for p in geometry.potentials)
    electrons = geometry.cell.gas_electrons if geometry.cell else 0
    if geometry.symbols:
        electrons = count_electrons(
            geometry.symbols, chosen_charge.value, chosen_charge.origin, core
        )
    chosen_spin = chosen_spin or _default_spin(geometry, electrons, core)
    scale = BOHR_PER_UNIT[chosen_unit.value]
    return Molecule(
        tuple(geometry.symbols),
        tuple((x * scale, y * scale, z * scale) for x, y, z in geometry.coordinates),
        chosen_charge.value,
        chosen_spin.value,
        "" if is_other_ion and geometry.unit_is_fixed else geometry.name,
        Origins(
            geometry="inline text" if geometry.origin == "system.molecule" else geometry.origin,
            unit=chosen_unit.origin,
            charge=chosen_charge.origin,
            spin=chosen_spin.origin,
            input_unit=chosen_unit.value,
            notes=notes,
            doubts=warnings,
        ),
        geometry.potentials,
        geometry.cell,
    )


def _spin_of_ion(
    geometry: Geometry, charge: int
) -> tuple[Stated[int] | Unusable | None, tuple[str, ...]]:
    """Return the source's spin if it applies at this `charge`, and a warning if that is unsure."""
    own_charge, spin = geometry.statements.charge, geometry.statements.spin
    if isinstance(own_charge, Stated) and own_charge.value != charge:
        return None, ()
    if not (isinstance(spin, Stated) and charge) or (own_charge and not spin.presumes_neutral):
        return spin, ()
    if (sum(atomic_numbers[symbol] for symbol in geometry.symbols) - spin.value) % 2:
        return spin, ()  # the neutral molecule cannot have it
    if charge % 2:
        return None, ()  # the ion cannot have it
    is_kept = bool(own_charge) or not spin.presumes_neutral
    warning = (
        f"The spin {spin.value} {spin.origin} may be the neutral molecule's, and the charge is "
        f"{charge}. It is {'kept' if is_kept else 'set aside'}. Check it, and set system.spin."
    )
    could_matter = spin.value or len(geometry.symbols) == 1
    return spin if is_kept else None, (warning,) if could_matter else ()


def _choose(
    setting: str, explicit: T | None, stated: Stated[T] | Unusable | None
) -> Stated[T] | None:
    """Return the user's value of a setting, or else the source's, or None if neither has one."""
    if explicit is not None:
        origin = f"from system.{setting}"
        if isinstance(stated, Stated) and stated.value != explicit:
            origin += f", instead of {stated.value} {stated.origin}"
        return Stated(explicit, origin)
    if isinstance(stated, Unusable):
        raise InputError(stated.message)
    return stated


def _default_spin(geometry: Geometry, valence: int, core: int) -> Stated[int]:
    """Return an atom's ground-state spin, or the lowest possible one for anything else."""
    if len(geometry.symbols) > 1 or geometry.cell:
        return Stated(valence % 2, GUESSED_SPIN)
    if not all(potential.has_closed_core for potential in geometry.potentials):
        raise InputError(
            f"Set system.spin, for the {valence} valence electrons alone: this pseudopotential "
            f"may hold unpaired electrons of {geometry.symbols[0]} in its core."
        )
    electrons = valence + core
    spin = hund_spin(geometry.symbols[0], electrons)
    if spin is None:
        raise InputError(
            f"Set system.spin: vmcspring does not know the ground state of {geometry.symbols[0]} "
            f"with {electrons} electrons."
        )
    return Stated(spin, "by Hund's rule" if electrons <= 20 else "for the atom's ground state")
