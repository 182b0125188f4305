"""A bare list of atoms: inline text as PySCF takes it, or an XYZ file without its header."""

import re
from collections.abc import Sequence

from vmcspring.systems import limits
from vmcspring.systems.elements import find_element
from vmcspring.systems.geometry import Geometry, Statements
from vmcspring.systems.readers.comment import read_comment
from vmcspring.systems.readers.rows import read_rows
from vmcspring.systems.readers.text import Line, are_numbers
from vmcspring.systems.readers.zmatrix import read_zmatrix

# What may stand above the atoms, as in the input of Psi4: "0 1", "units bohr", "charge=1".
_HEADER = re.compile(r"[+-]?\d+[\s,]+\d+|units?\s+\S+|[a-z_]+\s*=.*", re.IGNORECASE)


def read_atom_list(lines: Sequence[Line], origin: str, *, from_file: bool) -> Geometry:
    """Read a list of atoms. A title or extra columns are accepted only in a file."""
    entries = [entry for line in lines for entry in _split_entries(line) if entry.text.strip()]
    header: list[Line] = []
    for entry in entries:
        is_title = from_file and not header and _is_title(entry)
        if entry.fields and not is_title and not _HEADER.fullmatch(entry.content):
            break
        header.append(entry)
    rows = [entry for entry in entries[len(header) :] if entry.fields]
    limits.check_atom_count(len(rows), origin)
    if len(rows[0].fields) == 1:
        atoms = read_zmatrix(rows)
    else:
        atoms = read_rows(rows)
        for row in rows:
            if len(row.fields) > 4 and not from_file and not atoms.notes:
                raise row.error(f"expected an element and three coordinates, not {row.quoted()}.")
    notes = atoms.notes
    if header and header[0].fields and not _HEADER.fullmatch(header[0].content):
        notes += (f"{header[0].where} is read as a title: {header[0].quoted()}.",)
    return Geometry(atoms.symbols, atoms.coordinates, origin, _read_header(header), notes=notes)


def _split_entries(line: Line) -> list[Line]:
    """Semicolons separate atoms, unless they separate columns as in "H;0;0;0,74"."""
    entries = [entry for entry in line.content.split(";") if entry.strip()]
    cells = [entry.strip(' \t"') for entry in entries]
    if len(entries) < 2 or (len(cells) > 3 and are_numbers(cells[1:4])):
        return [line]
    return [Line(entry, f"{line.where}, entry {n}") for n, entry in enumerate(entries, start=1)]


def _is_title(line: Line) -> bool:
    """Whether a line is a title. A line that could be a mistyped atom does not count as one."""
    fields = line.fields
    if not fields or find_element(fields[0]):
        return False
    return sum(any(character.isdigit() for character in field) for field in fields[1:]) < 2


def _read_header(header: Sequence[Line]) -> Statements:
    statements = [read_comment(line) for line in header]
    return Statements(
        unit=next((s.unit for s in statements if s.unit), None),
        charge=next((s.charge for s in statements if s.charge), None),
        spin=next((s.spin for s in statements if s.spin), None),
        hints={setting: hint for s in statements for setting, hint in s.hints.items()},
        lattice=next((s.lattice for s in statements if s.lattice), None),
    )
