"""Rows of atoms, "element x y z", with the extra columns that programs add."""

import dataclasses
import re
from collections.abc import Sequence

from ase.data import atomic_numbers

from vmcspring.systems.elements import find_element, read_element
from vmcspring.systems.geometry import periodic_error
from vmcspring.systems.readers.text import Line, are_numbers, find_number, read_number

_CELL_VECTOR = re.compile(r"tv|vec[123]", re.IGNORECASE)  # as Gaussian and ADF write them
_SHORT_LABEL = re.compile(r"[A-Za-z]{1,2}\d*[+-]?|\d{1,3}", re.ASCII)


@dataclasses.dataclass(frozen=True)
class Atoms:
    symbols: list[str]
    coordinates: list[list[float]]
    notes: tuple[str, ...] = ()


def looks_like_atom(line: Line) -> bool:
    """Whether a line holds an atom, even a misspelled one, and so must not be skipped as a note."""
    fields = _without_row_number(line.fields)
    if len(fields) < 3 or not are_numbers(fields[1:3]):
        return False
    if find_element(fields[0]):
        return True
    return len(fields) > 3 and bool(_SHORT_LABEL.fullmatch(fields[0])) and are_numbers(fields[3:4])


def refuse_cell_vector(line: Line) -> None:
    fields = line.fields
    if len(fields) == 4 and _CELL_VECTOR.fullmatch(fields[0]) and are_numbers(fields[1:]):
        raise periodic_error(line.where)


def read_rows(lines: Sequence[Line]) -> Atoms:
    """Read one atom from each line. Columns after the coordinates are ignored."""
    rows = [_without_row_number(line.fields) for line in lines]
    symbols = []
    for line, row in zip(lines, rows, strict=True):
        refuse_cell_vector(line)
        if len(row) < 4:
            raise line.error(f"expected an element and three coordinates, not {line.quoted()}.")
        symbols.append(read_element(row[0], line.where))
        _refuse_second_atom(line, row)
    notes: tuple[str, ...] = ()
    if all(len(row) > 4 and are_numbers(row[1:5]) for row in rows):
        _refuse_unclear_columns(lines[0], rows)
        if [find_number(row[1]) for row in rows] == [atomic_numbers[s] for s in symbols]:
            rows = [[row[0], *row[2:]] for row in rows]
            notes = ("The column after the element is read as its nuclear charge, as in GAMESS.",)
    coordinates = [
        [read_number(field, line) for field in row[1:4]]
        for line, row in zip(lines, rows, strict=True)
    ]
    return Atoms(symbols, coordinates, notes)


def _without_row_number(fields: list[str]) -> list[str]:
    numbered = len(fields) > 4 and fields[0].isdecimal() and find_number(fields[1]) is None
    return fields[1:] if numbered and find_element(fields[1]) else fields


def _refuse_second_atom(line: Line, row: list[str]) -> None:
    """A lost line break must not turn an atom into extra columns."""
    for start in range(4, len(row) - 3):
        label, position = row[start], row[start + 1 : start + 4]
        after_numbered_atom = start == 4 and row[0].isdecimal() and label.isdecimal()
        is_label = after_numbered_atom or find_number(label) is None
        if is_label and find_element(label) and are_numbers(position):
            raise line.error(f"{line.quoted()} seems to hold two atoms. Give each its own line.")


def _refuse_unclear_columns(line: Line, rows: list[list[str]]) -> None:
    """Refuse tables in which the three numbers after the first column may not be the position."""
    if len(rows) == 1:
        return  # a lone atom is the same anywhere
    if [row[0] for row in rows] == [str(number + 1) for number in range(len(rows))]:
        suspicion = "the first column may number the rows rather than give atomic numbers"
    elif all(row[1] in ("0", "-1") and all("." in field for field in row[2:5]) for row in rows):
        suspicion = "the second column may be a freeze flag rather than x"
    else:
        return
    raise line.error(f"{suspicion}. Keep only the element and three coordinates on each line.")
