"""XYZ files: frames of an atom count, a comment line and the atoms."""

import dataclasses
import functools
import re
from collections.abc import Sequence

from vmcspring.systems import limits
from vmcspring.systems.elements import find_element
from vmcspring.systems.geometry import Geometry, Statements
from vmcspring.systems.readers.comment import read_comment
from vmcspring.systems.readers.comment_cell import is_isolated, unread_cell
from vmcspring.systems.readers.extended_xyz import Columns, find_columns
from vmcspring.systems.readers.frames import Frame
from vmcspring.systems.readers.inline import read_atom_list
from vmcspring.systems.readers.rows import looks_like_atom, read_rows, refuse_cell_vector
from vmcspring.systems.readers.text import Line, are_numbers, skipped_note, split_lines

# The count, perhaps followed by words as in "3 atoms", or by a spreadsheet's empty cells.
_COUNT = re.compile(r'"?\+?(\d{1,9})(?:\.0*)?"?(?:[\s,;"]*|\s+[^\d\s+.,-].*)', re.ASCII)


@dataclasses.dataclass(frozen=True)
class _FrameLines:
    comment: Line | None
    columns: Columns | None
    rows: list[Line]
    trailing_notes: list[Line]


def find_frames(text: str, source: str, *, from_file: bool) -> list[Frame]:
    """Split XYZ text into frames. Text without an atom count is one bare list of atoms."""
    lines = split_lines(text, source)
    start = _find_first_count(lines)
    if start is None:
        return [Frame(functools.partial(read_atom_list, lines, from_file=from_file))]
    preamble = [line for line in lines[:start] if line.text.strip()]
    frames = []
    while start < len(lines):
        found, start = _split_frame(lines, start)
        frames.append(Frame(functools.partial(_read_frame, found, preamble)))
    return frames


def _count(line: Line) -> int | None:
    """Return the number of atoms that a line declares, or None if it is no count."""
    match = _COUNT.fullmatch(line.content)
    return int(match[1]) if match and not looks_like_atom(line) else None


def _find_first_count(lines: Sequence[Line]) -> int | None:
    for index, line in enumerate(lines):
        if looks_like_atom(line) or ";" in line.content.rstrip('; "'):
            return None
        if _count(line) is not None:
            following = lines[index + 1].fields if index + 1 < len(lines) else []
            # A Z-matrix of atomic numbers starts like a count: "8", then "1 1 0.96".
            is_zmatrix = len(following) == 3 and following[0].isdecimal() and following[1] == "1"
            return None if is_zmatrix and "." in following[2] else index
    return None


def _split_frame(lines: Sequence[Line], start: int) -> tuple[_FrameLines, int]:
    """Return the frame whose count is at `start`, and where the next one starts."""
    count_line = lines[start]
    declared = _count(count_line) or 0
    limits.check_atom_count(declared, count_line.where)
    comment = lines[start + 1] if start + 1 < len(lines) else None
    columns = find_columns(comment) if comment else None
    is_atom = columns.fits if columns else looks_like_atom

    end = start + 2
    while end < len(lines) and (is_atom(lines[end]) or not _starts_frame(lines, end)):
        end += 1
    body = [line for line in lines[start + 2 : end] if line.fields]
    for line in body:
        refuse_cell_vector(line)
    if comment and not columns and _is_first_atom(comment, body):
        body, comment = [comment, *body], None

    held = sum(is_atom(line) for line in body)
    rows, rest = body[:declared], body[declared:]
    # If the number of lines is right, the loop below names the broken line instead.
    if held > declared or len(rows) < declared:
        raise count_line.error(
            f"the file declares {declared} atom{'s' * (declared > 1)} and holds {held}. "
            "Correct the count or the list of atoms."
        )
    for line in rows:
        if not is_atom(line) and not columns and (rest or not find_element(line.fields[0])):
            raise line.error(
                f"expected an element and three coordinates, not {line.quoted()}. "
                f"The file declares {declared} atom{'s' * (declared > 1)} and holds {held}."
            )
    return _FrameLines(comment, columns, rows, rest), end


def _starts_frame(lines: Sequence[Line], index: int) -> bool:
    """Whether a line is an atom count, rather than a note that starts with a number."""
    if _count(lines[index]) is None:
        return False
    if len(lines[index].fields) == 1:
        return True  # even with no atoms after it: a frame that was cut off is an error
    return any(looks_like_atom(line) for line in lines[index + 1 : index + 3])


def _is_first_atom(comment: Line, body: Sequence[Line]) -> bool:
    """Whether the comment line was left out, so that an atom stands in its place."""
    if not looks_like_atom(comment) or len(comment.fields) < 4:
        return False
    if not body:
        return True
    # Trajectories have comments of bare numbers, such as step, time and energies.
    fields, next_fields = comment.fields, body[0].fields
    if fields[0].isdecimal():
        return next_fields[0].isdecimal() and len(fields) == len(next_fields)
    return find_element(fields[0]) is not None and are_numbers(fields[1:4])


def _read_frame(frame: _FrameLines, preamble: Sequence[Line], origin: str) -> Geometry:
    if frame.columns and frame.comment:
        atoms = frame.columns.read_atoms(frame.rows)
        statements = frame.columns.read_statements(frame.comment, frame.rows, origin)
    else:
        atoms = read_rows(frame.rows)
        statements = read_comment(frame.comment) if frame.comment else Statements()
    if statements.lattice is None and not (frame.comment and is_isolated(frame.comment)):
        others = [*preamble, *frame.trailing_notes]
        statements = dataclasses.replace(statements, lattice=unread_cell(others))
    notes = skipped_note(preamble) + atoms.notes + skipped_note(frame.trailing_notes)
    if frame.comment is None:
        notes += (f"{frame.rows[0].where} is read as an atom, not as the comment.",)
    return Geometry(atoms.symbols, atoms.coordinates, origin, statements, notes=notes)
