"""The atoms of Gaussian's input: Cartesian rows, Z-matrix rows or both, with their variables."""

import math
import re
from collections.abc import Sequence

import numpy as np

from vmcspring.systems import limits
from vmcspring.systems.elements import ELEMENTS, find_element, read_element
from vmcspring.systems.geometry import periodic_error
from vmcspring.systems.readers.rows import Atoms
from vmcspring.systems.readers.text import Line, are_numbers, find_number, read_number
from vmcspring.systems.readers.zmatrix import place_atom

_HEADING = re.compile(r"(?:variables|constants)\s*:?", re.IGNORECASE)
# A name and its value, then perhaps a flag, or the steps of a scan.
_DEFINITION = re.compile(
    r"([a-z]\w*)[\s=,]+([-+.\d][^\s,]*)(?:\s+[a-z]|(?P<scan>\s+(?:s\s+)?\d+\s+[-+.\d]+))?", re.I
)
_FREEZE_CODE = re.compile(r"0|-\d+")
_LAYER = re.compile(r"[hml]|high|medium|low", re.IGNORECASE)


def split_fields(line: Line) -> list[str]:
    """Spaces, commas and slashes separate. Parameters, as in C(Fragment=1), are dropped."""
    return re.findall(r"[^\s,/]+", re.sub(r"\([^()]*\)", "", line.text))


def read_atoms(
    lines: Sequence[Line], later_sections: Sequence[Sequence[Line]], *, in_radians: bool
) -> Atoms:
    end = next((i for i, line in enumerate(lines) if _HEADING.fullmatch(line.text)), len(lines))
    rows = lines[:end]
    limits.check_atom_count(len(rows), lines[0].where)
    variables, notes = _read_variables(lines[end:], later_sections)
    if later_sections:
        _refuse_stray_atom(later_sections[0][0], rows)

    labels: list[str] = []
    symbols: list[str | None] = []
    positions: list[np.ndarray] = []
    is_oriented_freely = False
    for row in rows:
        label, fields = _split_row(row, variables)
        symbols.append(_read_label(label, row))
        if len(fields) == 4 and _FREEZE_CODE.fullmatch(fields[0]):
            fields = fields[1:]
        if len(fields) == 3:
            if is_oriented_freely:
                raise row.error(
                    f"{row.quoted()} is either a broken Z-matrix row, or a Cartesian row after "
                    "rows that leave the axes open. Give all atoms in one form."
                )
            positions.append(np.array([_value(field, variables, row) for field in fields]))
        else:
            fields = _zmatrix_fields(fields, len(positions), row)
            is_oriented_freely |= len(fields) < 6
            references = [_reference(field, labels, row) for field in fields[::2]]
            values = [_value(field, variables, row) for field in fields[1::2]]
            if in_radians:
                values[1:] = map(math.degrees, values[1:])
            positions.append(place_atom(positions, references, values, row))
        labels.append(label.partition("-")[0].lower())
    if None in symbols:
        notes += ("Dummy atoms only help to place the others, and are left out.",)
    return Atoms(
        [symbol for symbol in symbols if symbol],
        [place.tolist() for symbol, place in zip(symbols, positions, strict=True) if symbol],
        notes,
    )


def _read_variables(
    below_atoms: Sequence[Line], later_sections: Sequence[Sequence[Line]]
) -> tuple[dict[str, float], tuple[str, ...]]:
    """Read the variables and constants, from below their headings or from the next two sections."""
    lines = [line for line in below_atoms if not _HEADING.fullmatch(line.text)]
    for section in later_sections[:2]:
        entries = [line for line in section if not _HEADING.fullmatch(line.text)]
        if not all(_DEFINITION.fullmatch(line.text) for line in entries):
            break
        lines += entries
    variables: dict[str, float] = {}
    notes: tuple[str, ...] = ()
    for line in lines:
        definition = _DEFINITION.fullmatch(line.text)
        if not definition:
            raise line.error(f"expected a variable and its value, not {line.quoted()}.")
        value = read_number(definition[2], line)
        if variables.setdefault(definition[1].lower(), value) != value:
            raise line.error(f"the variable {definition[1]!r} already has another value.")
        if definition["scan"]:
            notes = ("A scanned variable is taken at its first value.",)
    return variables, notes


def _refuse_stray_atom(line: Line, rows: Sequence[Line]) -> None:
    """Refuse an atom just below the blank line that ends the molecule, as it would be dropped."""
    label, *fields = split_fields(line) or [""]
    if label.lower() == "tv":
        raise periodic_error(line.where)
    if not label[:1].isalpha() or not find_element(label.partition("-")[0]):
        return
    if any(label.lower() == f.lstrip("+-").lower() for r in rows for f in split_fields(r)[1:]):
        return  # a variable with a name like B1
    if len(fields) < 2 or not are_numbers(fields):
        return
    is_coordinate = label.upper() in ("B", "D") and all(f.isdecimal() for f in fields[:2])
    if not is_coordinate or "0" in fields[:2]:  # ModRedundant's "B 1 2" and "D 1 2 3 4"
        raise line.error(
            f"{line.quoted()} looks like an atom, but the blank line above it ends the molecule. "
            "Remove one or the other."
        )


def _split_row(row: Line, variables: dict[str, float]) -> tuple[str, list[str]]:
    """Return a row's label and position, without ONIOM's layer and link atom."""
    if row.text.startswith("@"):
        raise row.error(f"{row.quoted()} includes another file. Paste that file in.")
    if re.search(r"\bznuc\s*=", row.text, re.IGNORECASE):
        raise row.error("Znuc alters a nuclear charge, which is not supported.")
    columns = re.sub(r"\([^()]*\)", "", row.text).split()
    if len(columns) > 2 and any(re.fullmatch(r"[+-]?\d+,\d+", column) for column in columns):
        raise row.error(f"commas separate Gaussian's columns. Write {row.quoted()} with points.")
    label, *fields = split_fields(row) or [""]
    for index, field in enumerate(fields[3:], start=3):
        names_an_atom = index == 4 and not _FREEZE_CODE.fullmatch(fields[0])
        if _LAYER.fullmatch(field) and field.lower() not in variables and not names_an_atom:
            return label, fields[:index]
    return label, fields


def _read_label(label: str, row: Line) -> str | None:
    """Return the element of "C", "6", "C1a" or "C-CT--0.2", or None for a dummy atom."""
    name, _, atom_type = label.partition("-")
    if name.lower() == "tv" or label == "-2":
        raise periodic_error(row.where)
    if name.lower().startswith("bq") or atom_type.lower().startswith("bq") or name == "0":
        raise row.error(f"{label[:40]!r} is a ghost atom, which is not supported. Remove it.")
    if label == "-1" or re.fullmatch(r"x(?!e)\w*", name, re.IGNORECASE):
        return None
    # Any letters and digits may follow a symbol, but "nan" is a failed number, not sodium.
    if name.isalnum() and not find_element(name) and find_number(name) is None:
        for symbol in (name[:2].title(), name[:1].title()):
            if symbol in ELEMENTS:
                return symbol
    return read_element(name if atom_type else label, row.where)


def _zmatrix_fields(fields: list[str], n_earlier: int, row: Line) -> list[str]:
    """Return the pairs of an atom and a value, without the format code that may follow."""
    size = 2 * min(n_earlier, 3)
    if size == 6 and fields[6:] in (["1"], ["+1"], ["-1"]):
        raise row.error("a row of two bond angles is not supported. Give a dihedral or x, y, z.")
    if len(fields) < size or fields[size:] not in ([], ["0"]):
        raise row.error(
            f"expected an element and three coordinates, or row {n_earlier + 1} of a Z-matrix, "
            f"not {row.quoted()}."
        )
    return fields[:size]


def _reference(field: str, labels: Sequence[str], row: Line) -> int:
    """Return the index of the earlier atom that a Z-matrix row names, by its number or label."""
    numbers = [str(number + 1) for number in range(len(labels))]
    names = numbers if field.isdecimal() else labels
    if names.count(field.lower()) != 1:
        raise row.error(f"{field[:40]!r} must name exactly one earlier atom, in {row.quoted()}.")
    return names.index(field.lower())


def _value(field: str, variables: dict[str, float], row: Line) -> float:
    name = re.sub("^[+-]", "", field.lower())
    if name in variables:
        return -variables[name] if field.startswith("-") else variables[name]
    if name.isidentifier() and find_number(field) is None:
        raise row.error(f"the variable {name[:40]!r} has no value in the section below the atoms.")
    return read_number(field, row)
