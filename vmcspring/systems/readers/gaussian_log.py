"""Gaussian's output: each table of positions, with the charge and multiplicity then in force."""

import dataclasses
import re

from vmcspring.systems.elements import read_element
from vmcspring.systems.geometry import Geometry, Stated, Statements, periodic_error
from vmcspring.systems.readers.comment import multiplicity_statement, whole_statement
from vmcspring.systems.readers.frames import Frame, check_count
from vmcspring.systems.readers.text import Line, read_integer, read_position, split_long_file

_TITLE = re.compile(r"\s*(Input|Z-Matrix|Standard) orientation:\s*")
# The lines for a fragment or for ONIOM's model system do not describe the whole.
_STATE = re.compile(r"\s*Charge\s*=\s*(\S+)\s+Multiplicity\s*=\s*(\S+)(?!.*(?:fragment|system))")
_REAL_SYSTEM = re.compile(r"\s*Charge\s*=\s*(\S+)\s+Multiplicity\s*=\s*(\S+).*real\s+system")
_COUNT = re.compile(r"\s*NAtoms=\s*(\d+)\s+NActive=")
_ALTERED_NUCLEUS = re.compile(r"\s*\w+(?:-Bq\b|[\w.-]*\([^)]*\bZnuc\s*=)", re.IGNORECASE)
_DUMMY, _CELL_VECTOR = -1, -2  # in the column of atomic numbers
_GHOST_TYPE = "1000"


@dataclasses.dataclass
class _Table:
    title: Line
    statements: Statements
    rows: list[Line] | None  # None if the file ends before the table does
    count: Line | None = None

    def same_as(self, other: "_Table") -> bool:
        def summary(table: _Table) -> list[object]:
            state = (table.statements.charge, table.statements.spin)
            return [getattr(s, "value", s) for s in state] + [r.fields for r in table.rows or []]

        return summary(self) == summary(other)

    def read(self, origin: str) -> Geometry:
        if self.rows is None:
            raise self.title.error("this table is cut off. Choose another with system.frame.")
        symbols, coordinates = [], []
        for number, row in enumerate(self.rows, start=1):
            fields = row.fields
            if len(fields) not in (5, 6) or fields[0] != str(number):
                raise row.error(f"expected the row of centre {number}, not {row.quoted()}.")
            element = read_integer(fields[1], row)
            if element == _CELL_VECTOR:
                raise periodic_error(row.where)
            if fields[2:-3] == [_GHOST_TYPE]:
                raise row.error(f"centre {number} is a ghost atom, which is not supported.")
            if element != _DUMMY:
                symbols.append(read_element(fields[1], row.where))
                coordinates.append(read_position(fields[-3:], row))
        if self.count:
            declared = read_integer(_COUNT.findall(self.count.text)[0], self.count)
            check_count(declared, len(symbols), self.count.where)
        return Geometry(symbols, coordinates, origin, self.statements)


def find_frames(text: str, source: str) -> list[Frame]:
    lines = split_long_file(text, source)
    tables: list[_Table] = []
    state = Statements()
    awaits_standard = False
    for index, line in enumerate(lines):
        if found := _REAL_SYSTEM.match(line.text) or _STATE.match(line.text):
            state = Statements(
                charge=whole_statement(found[1], "charge", line.where),
                spin=multiplicity_statement(found[2], line.where),
            )
            awaits_standard = False
        elif title := _TITLE.fullmatch(line.text):
            # A standard orientation right after an input orientation is that geometry, rotated.
            if not (title[1] == "Standard" and awaits_standard):
                table = _find_table(lines, index, state)
                if not (tables and table.same_as(tables[-1])):
                    tables.append(table)
            awaits_standard = title[1] != "Standard"
        elif line.text.lstrip().startswith("SCF Done"):
            awaits_standard = False
        elif tables and _COUNT.match(line.text):
            tables[-1].count = tables[-1].count or line
        elif _ALTERED_NUCLEUS.match(line.text):
            raise line.error("ghost atoms and altered nuclear charges are not supported.")
    return [Frame(table.read) for table in tables]


def _find_table(lines: list[Line], start: int, state: Statements) -> _Table:
    """A table is its title, a heading between two rules, the rows, and a third rule."""
    rules: list[int] = []
    for index in range(start + 1, len(lines)):
        if lines[index].text.lstrip().startswith("---"):
            rules.append(index)
            if len(rules) == 3:
                break
    else:
        return _Table(lines[start], state, None)
    in_bohr = any("bohr" in line.text.lower() for line in lines[rules[0] : rules[1]])
    unit = Stated("bohr" if in_bohr else "angstrom", f"from {lines[start].where}")
    rows = [line for line in lines[rules[1] + 1 : rules[2]] if line.fields]
    return _Table(lines[start], dataclasses.replace(state, unit=unit), rows)
