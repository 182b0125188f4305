"""A periodic cell in the free text of an XYZ file. Whatever looks like one is read or refused."""

import re
from collections.abc import Sequence
from typing import Any

from vmcspring.systems.geometry import (
    BOHR_PER_UNIT,
    UNIT_BY_SPELLING,
    Stated,
    Unusable,
    cell_from_parameters,
    stated_lattice,
)
from vmcspring.systems.readers.text import Line, are_numbers, find_number, read_position

# i-PI writes "CELL(abcABC): 4 4 4 90 90 90 Step: 0 positions{angstrom} cell{atomic_unit}".
IPI_POSITIONS_UNIT = re.compile(r"\b(?:positions|x_centroid)\{(\w+)\}")
_IPI_CELL = re.compile(r"CELL[({]abcABC[)}]:((?:\s+[\d.]+){6}).*\bcell\{(\w+)\}")
_FLAGS = dict.fromkeys(("t", "true", "1"), True) | dict.fromkeys(("f", "false", "0"), False)
# The value of a key of extended XYZ: in quotes, in brackets, or a single word.
_VALUE = r"""\s*=\s*("[^"]*"|'[^']*'|\[\s*\[.*?]\s*]|\[[^]]*]|{[^}]*}|\S*)"""
_CELL_IN_WORDS = re.compile(
    # A keyword, perhaps with a remark in brackets, and words such as "vectors" after it,
    r"(?<![a-z])(?:(?:unit|super)?cell|box|lattice|alat|periodic|pbc|vector1)(?:[({]\w+[)}])?"
    r"(?:[\W_]*+(?:vec|param|const|size|len|dim|matrix|side|ang|bohr|abc|a\b|of\b|is\b)[a-z]*+)*+"
    # and then a decimal number, an assigned one, or three in a row.
    r"(?:[^\w.]*+\d*\.\d|\s*[=:]\W*\d|(?:[\Wx]++\d+){3})"
    r"|(?-i:\ba *= *\d[\d.]*\W+b *= *\d[\d.]*\W+c *= *\d)|%PBC",
    re.IGNORECASE,
)
_LIKELY_ANGLES = 30, 150  # degrees; the range of a usual cell's angles


def read_cell(comment: Line) -> Stated[Any] | Unusable | None:
    """Return the lattice vectors of a comment line, in the unit of its atoms."""
    flags, vectors = _value("pbc", comment), _value("lattice", comment)
    if flags is None and vectors is None:
        return _ipi_cell(comment) or unread_cell([comment])
    # In extended XYZ, a lattice is periodic unless pbc says otherwise.
    words = ["t"] if flags is None else re.findall(r"\w+", flags.lower())
    if len(words) not in (1, 3) or not set(words) <= _FLAGS.keys():
        return Unusable(f'{comment.where}: pbc must be "T T T" for a cell, or "F F F" for none.')
    numbers = [find_number(field) for field in re.findall(r"""[^\s,"'\[\]{}]+""", vectors or "")]
    is_periodic = [_FLAGS[word] for word in words]
    return stated_lattice(None if None in numbers else numbers, is_periodic, comment.where)


def is_isolated(comment: Line) -> bool:
    """Whether the comment turns pbc off, so that any cell in the file is only a box."""
    return _value("pbc", comment) is not None and read_cell(comment) is None


def unread_cell(lines: Sequence[Line]) -> Unusable | None:
    """Refuse lines that seem to give a cell, in a form whose unit or order is not certain."""
    text = " ".join(line.text for line in lines)
    if not (_CELL_IN_WORDS.search(text) or _are_cell_numbers(text.lstrip("# ").split())):
        return None
    line = next((line for line in lines if _CELL_IN_WORDS.search(line.text)), lines[0])
    return Unusable(
        f"{line.where} seems to state a periodic cell, in {line.quoted()}. Give its vectors as "
        'system.cell, or in the comment line as Lattice="...". For an isolated molecule, put '
        'pbc="F F F" there.'
    )


def _value(key: str, comment: Line) -> str | None:
    found = re.search(rf"(?<![\w-]){key}{_VALUE}", comment.text, re.IGNORECASE)
    return found[1] if found else None


def _ipi_cell(comment: Line) -> Stated[Any] | None:
    cell, positions = _IPI_CELL.search(comment.text), IPI_POSITIONS_UNIT.search(comment.text)
    if not (cell and positions and {cell[2], positions[1]} <= UNIT_BY_SPELLING.keys()):
        return None
    vectors = cell_from_parameters(read_position(cell[1].split(), comment), comment.where)
    cell_unit, atoms_unit = (BOHR_PER_UNIT[UNIT_BY_SPELLING[u]] for u in (cell[2], positions[1]))
    return Stated((vectors * cell_unit / atoms_unit).tolist(), f"from {comment.where}")


def _are_cell_numbers(fields: list[str]) -> bool:
    """Tell three lengths, lengths and angles, or three vectors, from a step, time and energy."""
    if len(fields) not in (3, 6, 9) or not are_numbers(fields):
        return False
    numbers = [find_number(field) or 0 for field in fields]
    if len(numbers) == 9:
        return True
    lengths, angles = numbers[:3], numbers[3:]
    if angles:
        return (
            min(lengths) > 0
            and _LIKELY_ANGLES[0] <= min(angles) <= max(angles) <= _LIKELY_ANGLES[1]
        )
    starts_with_step = fields[0].isdecimal() and len(set(lengths)) == 3
    return min(lengths) > 1 and not starts_with_step
