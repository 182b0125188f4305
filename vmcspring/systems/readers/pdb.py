"""The Protein Data Bank's format. Its columns are fixed; the slices here count them from 0."""

import functools
import re
from collections.abc import Sequence

from ase.data import atomic_numbers

from vmcspring.systems.elements import ELEMENTS, find_element, read_element
from vmcspring.systems.geometry import Geometry, Stated, Statements, in_angstrom, periodic_error
from vmcspring.systems.readers.frames import Frame, check_count
from vmcspring.systems.readers.text import (
    Line,
    are_numbers,
    find_number,
    read_position,
    split_long_file,
)

_SERIAL, _NAME, _LOCATION = slice(6, 11), slice(12, 16), slice(16, 17)
_RESIDUE_NAME, _RESIDUE, _OCCUPANCY = slice(17, 20), slice(21, 27), slice(54, 60)
_ELEMENT_AND_CHARGE = re.compile(r"([A-Za-z]{1,2})?\s*(\d?[+-]|[+-]\d|0)?", re.ASCII)
# Names such as CA and HO are usual for carbon and hydrogen. CL and SI are not.
_USUAL_NAME = re.compile(r"(?!CL|SI)[HCNOSP][A-Z]")


def find_frames(text: str, source: str) -> list[Frame]:
    """Return a frame for each model, and within it for each alternate location."""
    lines = split_long_file(text, source)
    models: list[list[Line]] = [[]]
    for line in lines:
        if line.text.startswith(("ATOM", "HETATM")):
            models[-1].append(line)
        elif re.match(r"\s*(?:atom|hetatm)\s*\d", line.text, re.IGNORECASE):
            raise line.error("ATOM and HETATM must be in capitals, at the start of the line.")
        elif line.text.startswith(("MODEL", "END", "HEADER", "TITLE", "COMPND", "CRYST1")):
            models.append([])
    rows = [row for model in models for row in model]
    _check_other_records(lines, rows)
    frames = []
    for model in filter(None, models):
        locations = sorted({row.text[_LOCATION].strip() for row in model} - {""})
        for location in locations or [""]:
            label = f"alternate location {location}" if locations[1:] else ""
            frames.append(Frame(functools.partial(_read, model, location), label))
    return frames


def _check_other_records(lines: Sequence[Line], rows: Sequence[Line]) -> None:
    """Refuse a crystal, and any sign that the file has more atoms than `rows`."""
    serials = {row.text[_SERIAL].strip().lstrip("0") for row in rows}
    for line in lines:
        text = line.text
        if text.startswith("CRYST1"):
            # A unit cube is how PDB says that there is no crystal, and some programs write zeros.
            if {find_number(field) for field in text.split()[1:4]} not in ({0}, {1}):
                raise periodic_error(line.where)
        elif re.match("MTRIX[123]", text) and text[59:60] != "1":
            identity = [float(text[5] == axis) for axis in "1234"]
            if [find_number(field) for field in text.split()[2:6]] != identity:
                raise line.error("MTRIX asks for copies of the atoms. List every atom instead.")
        elif text.startswith("MASTER") and text[50:55].strip().isdecimal():
            # Some writers count only the first model, or leave hydrogens out.
            check_count(max(int(text[50:55]), len(rows)), len(rows), line.where)
        elif text.startswith("CONECT"):
            for serial in re.findall(r"\d{1,5}", text[6:70]):
                if int(serial) and serial.lstrip("0") not in serials:
                    raise line.error(f"CONECT names atom {serial}, which the file does not list.")


def _read(model: Sequence[Line], location: str, origin: str) -> Geometry:
    rows = _at_location(model, location)
    coordinates = [_position(row) for row in rows]
    elements, charges = zip(*map(_element_and_charge, rows), strict=True)
    is_aligned = all(_is_aligned(row.text[_NAME]) for row in rows)
    symbols = [
        read_element(element, row.where) if element else _element_of_name(row, is_aligned)
        for row, element in zip(rows, elements, strict=True)
    ]
    notes = []
    if not all(elements):
        notes.append("Where columns 77-78 give no element, it is taken from the atom's name.")
    if location:
        notes.append(f"Alternate location {location} is read.")
    if "H" not in symbols:
        notes.append(f"{origin} lists no hydrogens, and none are added.")
    warnings = [
        f"{row.where} has an occupancy below 1 and no alternate location. It counts in full."
        for row in rows
        if 0 < (find_number(row.text[_OCCUPANCY].strip()) or 1) < 1 and row.text[_LOCATION] == " "
    ]
    charge = Stated(sum(charges), f"from the formal charges in {origin}") if any(charges) else None
    statements = Statements(in_angstrom("a PDB file"), charge)
    return Geometry(
        symbols, coordinates, origin, statements, notes=tuple(notes), warnings=tuple(warnings[:1])
    )


def _at_location(model: Sequence[Line], location: str) -> list[Line]:
    """Keep one alternative of each residue: `location` if it has that one, or else its first."""
    in_residue: dict[str, set[str]] = {}
    for row in model:
        in_residue.setdefault(row.text[_RESIDUE], set()).update(row.text[_LOCATION].strip())

    def is_kept(row: Line) -> bool:
        own, letters = row.text[_LOCATION].strip(), in_residue[row.text[_RESIDUE]]
        return not own or own == (location if location in letters else min(letters))

    return [row for row in model if is_kept(row)]


def _position(row: Line) -> list[float]:
    text = row.text
    columns = [text[start : start + 8] for start in (30, 38, 46)]
    fields = [column.strip() for column in columns]
    spills_left = text[29:30].strip()
    spills_right = text[54:55].strip() and not re.fullmatch(r"\d{3}\.\d\d", text[_OCCUPANCY])
    is_cut_off = len(text.rstrip()) < 53
    # A number with no point and no digit in its last column has slid in from another field.
    is_shifted = any("." not in column and column.endswith(" ") for column in columns)
    if spills_left or spills_right or is_cut_off or is_shifted or not are_numbers(fields):
        raise row.error(f"the coordinates must fill columns 31-54, 8 each, in {row.quoted()}.")
    return read_position(fields, row)


def _element_and_charge(row: Line) -> tuple[str | None, int]:
    starts_early = re.fullmatch(" [A-Za-z]{2}", row.text[74:77])  # Si must not become iodine
    tail = row.text[75 if starts_early else 76 :].strip()
    if tail.isdecimal():  # old files number their lines here
        return None, 0
    found = _ELEMENT_AND_CHARGE.fullmatch(tail)
    if not found:
        raise row.error(f"columns 77-80 hold {tail[:20]!r}, not an element and a charge like O1-.")
    charge = found[2] or "0"
    return found[1], int(charge.strip("+-") or 1) * (-1 if "-" in charge else 1)


def _is_aligned(name: str) -> bool:
    """Whether an atom's name follows PDB's rule, with its element flush right in columns 13-14."""
    if name[0].isalpha():
        return " " not in name or name[:2].title() in ELEMENTS
    return name[1].isalpha()


def _element_of_name(row: Line, is_aligned: bool) -> str:
    """Tell " CA ", a carbon, from "CA  ", calcium, and refuse if the columns do not settle it."""
    name = row.text[_NAME]
    letters = re.sub(r"^[\s\d]*|[^A-Za-z].*", "", name)[:2]
    # D is deuterium, but DU is a dummy atom.
    short = None if letters.upper() == "DU" else find_element(letters[:1])
    long = letters.title() if letters[1:] and letters.title() in ELEMENTS else None
    if not (short and long):
        return long or short or read_element(name.strip(), row.where)
    if letters == long and atomic_numbers[long] <= 36:
        return long  # written as a symbol is: Cl, Na
    is_ion = row.text[_RESIDUE_NAME].strip() == letters  # an ion's residue has its name
    if is_aligned and " " not in name and name[0].isalpha():
        if short == "H":
            return short  # hydrogens' names of four characters start in column 13: HG11
    elif is_aligned and name[0].isalpha():
        return long
    elif is_aligned and _USUAL_NAME.fullmatch(letters) and not is_ion:
        return short
    raise row.error(
        f"the name {name.strip()!r} could be {short} or {long}. Give the element in columns 77-78."
    )
