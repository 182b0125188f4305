"""VASP's POSCAR, CONTCAR and XDATCAR: a header with the cell and the counts, then positions.

An XDATCAR repeats the positions for each step, and the header too if the cell changes.
"""

import dataclasses
import functools
import itertools
import re
from collections.abc import Sequence

import numpy as np

from vmcspring.errors import InputError
from vmcspring.systems import limits
from vmcspring.systems.elements import ELEMENTS, read_element
from vmcspring.systems.geometry import Geometry, Stated, Statements, in_angstrom
from vmcspring.systems.readers.frames import Frame, check_count
from vmcspring.systems.readers.text import (
    Line,
    are_numbers,
    read_integer,
    read_position,
    skipped_note,
    split_long_file,
)

_NUMBER = r"[ \t]*[-+]?\.?\d\S*"
# A title, the scale, three vectors, perhaps the elements, their counts, and the kind of positions.
HEADER = (
    rf".*\n{_NUMBER}.*\n(?:{_NUMBER}(?:[ \t]{_NUMBER}){{2}}(?:[ \t]+[^\s\d+-].*|[ \t]*)\n){{3}}"
    r"(?:[ \t]*[a-z].*\n)?[ \t]*\d[ \t\d]*(?:[!#].*)?\n[ \t]*(?:s.*\n[ \t]*)?"
    r"[dck][a-z]*[ \t]*(?:[^\s\d.+-].*)?$"
)
_LONGEST_HEADER = 9  # lines
_STEP = re.compile(r"configuration *=|konfig *=", re.IGNORECASE)


@dataclasses.dataclass(frozen=True)
class _Header:
    title: Line
    scale: Line
    vectors: Sequence[Line]
    elements: Line | None  # VASP 4 has no such line
    counts: Line


def find_frames(text: str, source: str) -> list[Frame]:
    lines = split_long_file(text, source)
    header, index = _split_header(lines, 0, source)
    # Old XDATCARs have an empty line where others say "Direct configuration=".
    has_empty_separators = not lines[index].fields
    frames = []
    while index < len(lines):
        kind = lines[index]
        rows = list(itertools.takewhile(_is_row, itertools.islice(lines, index + 1, None)))
        start = index = index + 1 + len(rows)
        while index < len(lines) and not _starts_frame(lines, index, has_empty_separators):
            index += 1
        skipped = [line for line in lines[start:index] if line.fields]
        frames.append(Frame(functools.partial(_read, header, kind, rows, skipped)))
        if _starts_header(lines, index):
            header, index = _split_header(lines, index, source)
        elif skipped and index < len(lines):
            raise skipped[0].error(
                f"expected positions or the header of a POSCAR, not {skipped[0].quoted()}."
            )
    return frames


def _is_row(line: Line) -> bool:
    return len(line.fields) > 1 and are_numbers(line.fields[:2])


def _starts_header(lines: Sequence[Line], index: int) -> bool:
    text = "\n".join(line.text for line in lines[index : index + _LONGEST_HEADER])
    is_header = bool(re.match(HEADER, text, re.IGNORECASE | re.MULTILINE))
    return is_header and not _STEP.search(lines[index].text)


def _starts_frame(lines: Sequence[Line], index: int, has_empty_separators: bool) -> bool:
    """Velocities, which follow an empty line or the word Cartesian, are no frame."""
    line = lines[index]
    if _STEP.search(line.text) or line.content.lower() in ("d", "direct"):
        return True
    if has_empty_separators and not line.fields and any(map(_is_row, lines[index + 1 : index + 2])):
        return True
    return _starts_header(lines, index)


def _split_header(lines: Sequence[Line], start: int, source: str) -> tuple[_Header, int]:
    """Return the header at `start`, and the index of the line that says Direct or Cartesian."""
    if len(lines) < start + 8:
        raise InputError(f"{source} is too short for a POSCAR file. It may be cut off.")
    title, scale, *vectors = lines[start : start + 5]
    has_elements = not "".join(lines[start + 5].fields[:1]).isdecimal()
    elements, counts = lines[start + 5] if has_elements else None, lines[start + 5 + has_elements]
    index = start + 6 + has_elements
    is_selective = lines[index].content.lower().startswith("s")  # "Selective dynamics"
    if is_selective and index + 1 < len(lines):
        index += 1
    return _Header(title, scale, vectors, elements, counts), index


def _read(
    header: _Header, kind: Line, rows: Sequence[Line], skipped: Sequence[Line], origin: str
) -> Geometry:
    vectors = np.array([_three_numbers(line) for line in header.vectors])
    scale = _read_scale(header.scale, vectors)
    counts = [read_integer(field, header.counts) for field in header.counts.fields]
    if not counts or min(counts) < 0:
        raise header.counts.error(
            f"expected a count for each element, not {header.counts.quoted()}."
        )
    limits.check_atom_count(sum(counts), header.counts.where)
    # VASP takes any other word for Direct, but here it would more likely be a damaged line.
    if not re.match(r"$|[dck]|frac", kind.content, re.IGNORECASE):
        raise kind.error(f"expected Direct or Cartesian, not {kind.quoted()}.")
    check_count(sum(counts), len(rows), origin)
    positions = np.array([_three_numbers(row) for row in rows])
    if not kind.content.lower().startswith(("c", "k")):
        positions = positions @ vectors
    lattice = Stated((vectors * scale).tolist(), f"from {origin}")
    return Geometry(
        _read_symbols(header, counts, rows),
        (positions * scale).tolist(),
        origin,
        Statements(in_angstrom("a POSCAR file"), lattice=lattice),
        notes=skipped_note(skipped),
    )


def _leading_numbers(line: Line) -> list[float]:
    fields = itertools.takewhile(lambda field: are_numbers([field]), line.fields)
    return read_position(list(fields), line)


def _three_numbers(line: Line) -> list[float]:
    if len(numbers := _leading_numbers(line)) != 3:
        raise line.error(f"expected three numbers, not {line.quoted()}.")
    return numbers


def _read_scale(line: Line, vectors: np.ndarray) -> np.ndarray:
    """Return one factor, or one each for x, y and z. A negative number is the cell's volume."""
    scale, volume = np.array(_leading_numbers(line)), abs(np.linalg.det(vectors))
    if len(scale) == 1 and scale[0] < 0 < volume:
        return np.cbrt(-scale / volume)
    if len(scale) not in (1, 3) or scale.min() <= 0:
        raise line.error(f"expected a scale, three scales or minus a volume, not {line.quoted()}.")
    return scale


def _read_symbols(header: _Header, counts: Sequence[int], rows: Sequence[Line]) -> list[str]:
    """Return each atom's element, from the header or else from the symbols that end the rows."""
    labels = [_label(row) for row in rows]
    if header.elements:
        elements = [_element(name, header.elements) for name in header.elements.fields]
        check_count(len(counts), len(elements), header.counts.where, "element")
    elif all(labels):
        elements = [labels[min(sum(counts[:n]), len(rows) - 1)] for n in range(len(counts))]
    else:
        elements = _elements_in_title(header, counts)
    symbols = [symbol for symbol, count in zip(elements, counts, strict=True) for _ in range(count)]
    for row, label, symbol in zip(rows, labels, symbols, strict=True):
        if label and label != symbol:
            raise row.error(f"this atom is labelled {label}, and the counts make it {symbol}.")
    return symbols


def _label(row: Line) -> str:
    """The element after a row's position and its three flags of selective dynamics, or ""."""
    words = re.sub(r"^(?:[TF] ){3}", "", "".join(f"{field} " for field in row.fields[3:]))
    symbol = re.split("[^A-Za-z]", words)[0]
    return symbol if symbol in ELEMENTS else ""


def _element(name: str, line: Line) -> str:
    """The element of a potential's name, such as Li_sv or Li_sv/6a2f546d."""
    if "." in name:
        raise line.error(f"{name[:40]!r} is a fractional atom. Give whole ones.")
    return read_element(re.split("[_/]", name)[0], line.where)


def _elements_in_title(header: _Header, counts: Sequence[int]) -> list[str]:
    """By custom, the title of a VASP 4 file is "Li H", or with the counts "Li4 H4"."""
    words = header.title.fields
    symbols = [word.removesuffix(str(count)) for word, count in zip(words, counts, strict=False)]
    if len(words) != len(counts) or not set(symbols) <= set(ELEMENTS):
        raise header.counts.error(
            "this old POSCAR layout names no elements. Put their symbols above the counts."
        )
    return symbols
