"""XCrySDen's XSF: sections that each start with a keyword, in angstrom."""

import functools
import re
from collections.abc import Sequence

from vmcspring.systems.elements import read_element
from vmcspring.systems.geometry import Geometry, Statements, in_angstrom, periodic_error
from vmcspring.systems.readers.frames import Frame, check_count
from vmcspring.systems.readers.text import Line, read_integer, read_position, split_long_file

_KEYWORD = re.compile(
    r"ANIMSTEPS|ATOMS|MOLECULE|POLYMER|SLAB|CRYSTAL|(?:PRIM|CONV)(?:VEC|COORD)|(?:BEGIN|END)_.*",
    re.IGNORECASE,
)


def find_frames(text: str, source: str) -> list[Frame]:
    sections: list[tuple[str, Line, list[Line]]] = []
    for line in split_long_file(text, source):
        if line.fields and _KEYWORD.fullmatch(line.fields[0]):
            sections.append((line.fields[0].upper(), line, []))
        elif line.fields and sections:
            sections[-1][2].append(line)
        elif line.fields:
            raise line.error(f"an XSF file starts with a keyword like ATOMS, not {line.quoted()}.")
    headers = {keyword: header for keyword, header, _ in sections}
    has_cell = headers.keys() & {"PRIMVEC", "CONVVEC"} and "MOLECULE" not in headers
    if has_cell or headers.keys() & {"POLYMER", "SLAB", "CRYSTAL"}:
        raise periodic_error(source)
    wanted = "ATOMS" if "ATOMS" in headers else "PRIMCOORD"
    frames = [
        Frame(functools.partial(_read, rows, wanted == "PRIMCOORD"))
        for keyword, _, rows in sections
        if keyword == wanted
    ]
    if steps := headers.get("ANIMSTEPS"):
        check_count(read_integer(steps.fields[-1], steps), len(frames), steps.where, "step")
    return frames


def _read(rows: Sequence[Line], is_counted: bool, origin: str) -> Geometry:
    if is_counted and rows:
        check_count(read_integer(rows[0].fields[0], rows[0]), len(rows) - 1, rows[0].where)
        rows = rows[1:]
    for row in rows:
        if len(row.fields) not in (4, 7):
            raise row.error(
                f"expected an element, three coordinates and perhaps a force, not {row.quoted()}."
            )
    return Geometry(
        [read_element(row.fields[0], row.where) for row in rows],
        [read_position(row.fields[1:4], row) for row in rows],
        origin,
        Statements(in_angstrom("an XSF file")),
    )
