"""Molfiles, V2000 and V3000, and the SD files that string them together."""

import functools
import itertools
import re
from collections.abc import Sequence

from vmcspring.errors import InputError
from vmcspring.systems.elements import find_element, read_element
from vmcspring.systems.geometry import (
    Geometry,
    Stated,
    Statements,
    Unusable,
    in_angstrom,
    merge_statements,
    periodic_error,
)
from vmcspring.systems.readers.comment import multiplicity_statement, whole_statement
from vmcspring.systems.readers.frames import Frame, check_count
from vmcspring.systems.readers.text import Line, read_integer, read_position, split_long_file
from vmcspring.systems.readers.valence import BondedAtom

_COUNTS_LINE = re.compile(r"[\d\s]+V[23]000")
_ATOM_ROW = re.compile(r"\s*(?:[-+.\d][-+.\deE]*\s+){3}[^\d\s+-]")
_BOND_ROW = re.compile(r"[\d\s]+")
_DOUBLET_CODE = 4  # among the atom block's charge codes, 1 to 7 for +3 to -3
# Groups that only annotate atoms which are all listed. The others describe polymers.
_PLAIN_GROUPS = ("SUP", "MUL", "DAT", "GEN", "COM", "MIX", "FOR")
_QUERIES = re.compile(r"M  (?:ALS|RGP|LIN|V30 (?:LINKNODE|BEGIN (?:RGROUP|TEMPLATE)))|G  ")
_DATA_ITEM = re.compile(r">.*<(?:pubchem_)?(?:total_|net_|spin_)?(charge|multiplicity)>", re.I)
_CELL_ITEM = re.compile(r">.*<(?:(?:unit_?)?cell|lattice)(?:_?(?:param|vec|len)\w*)?>", re.I)


def find_frames(text: str, source: str) -> list[Frame]:
    records: list[list[Line]] = [[]]
    for line in split_long_file(text, source):
        if line.text.startswith("$$$$"):
            records.append([])
        else:
            records[-1].append(line)
    return [
        Frame(functools.partial(_read, record))
        for record in records
        if any(line.text.strip() for line in record)
    ]


def _read(record: Sequence[Line], origin: str) -> Geometry:
    # Three lines of header, unless an editor has added or dropped a blank one.
    marked = [i for i, line in enumerate(record[:8]) if _COUNTS_LINE.match(line.text)]
    start = marked[0] if marked else 3
    if len(record) <= start or not re.match(r"\s*\d", record[start].text):
        raise InputError(f"{origin} cannot be read as sdf: its fourth line must count the atoms.")
    end = next((i for i, line in enumerate(record) if re.match(r"M\s+END", line.text)), None)
    counts, table, data = record[start], record[start + 1 : end], record[end:] if end else []
    for line in table:
        if _QUERIES.match(line.text):
            raise line.error(f"{line.quoted()} stands for atoms that are not listed. List them.")
    for line in record[start + 1 :]:
        if _COUNTS_LINE.match(line.text):
            raise line.error("a second molecule starts here. Put a line $$$$ before its header.")
        if _CELL_ITEM.match(line.text):
            raise periodic_error(line.where)
    atoms = _read_v3000(counts, table) if "V3000" in counts.text else _read_v2000(counts, table)
    if start >= 2 and record[start - 2].text[20:22] == "2D" and len(atoms) > 1:
        raise InputError(f"{origin} is a 2D drawing. Export it in 3D, with all its hydrogens.")

    formal_charges = [atom.charge for atom in atoms]
    formal = Stated(
        sum(formal_charges), f"from the formal charges in {origin}", not any(formal_charges)
    )
    charges: list[Stated[int] | Unusable] = [formal] if any(formal_charges) else []
    spins = []
    for header, value in itertools.pairwise(data):
        if (item := _DATA_ITEM.match(header.text)) and item[1].lower() == "charge":
            charges.append(whole_statement(value.text.strip(), "charge", value.where))
        elif item:
            spins.append(multiplicity_statement(value.text.strip(), value.where))
    spin = _spin(atoms, spins, origin)
    warnings: tuple[str, ...] = ()
    if not data:
        warnings += (f"{origin} has no 'M  END' line, so charges and radicals may be cut off.",)
    if missing := sum(atom.implicit_hydrogens() for atom in atoms):
        finding = f"{origin} leaves {missing} hydrogen{'s' * (missing > 1)} implicit"
        warnings += (f"{finding}, and none are added.",)
        # By setting system.spin, the user confirms that the listed atoms are a whole radical.
        spin = Unusable(
            f"{finding}, going by its bonds. Export it with all its hydrogens. If the atoms that "
            "it lists are the whole molecule, set system.spin."
        )
    return Geometry(
        [atom.symbol for atom in atoms],
        [atom.position for atom in atoms],
        origin,
        Statements(
            in_angstrom("a molfile"), merge_statements(charges, "charge", origin) or formal, spin
        ),
        warnings=warnings,
    )


def _spin(
    atoms: Sequence[BondedAtom], from_data: list[Stated[int] | Unusable], origin: str
) -> Stated[int] | Unusable | None:
    """Return the spin of the radical centres, which must agree with the SD file's data items."""
    centres = [atom.radical for atom in atoms if atom.radical]
    if any(not 1 <= multiplicity <= 3 for multiplicity in centres):
        raise InputError(f"{origin}: RAD must be 0, 1 (singlet), 2 (doublet) or 3 (triplet).")
    n_open = sum(multiplicity > 1 for multiplicity in centres)
    if n_open > 1:
        return merge_statements(from_data, "spin", origin) or Unusable(
            f"{origin} marks {n_open} radical centres, but not how their spins couple. Set "
            f"system.spin, which is {sum(centres) - len(centres)} if all are parallel."
        )
    marked = [Stated(max(centres) - 1, f"from the radical marked in {origin}")] if centres else []
    return merge_statements([*marked, *from_data], "spin", origin)


def _read_v2000(counts: Line, table: Sequence[Line]) -> list[BondedAtom]:
    n_atoms, n_bonds = _columns_of_three(counts, 2)
    rows = list(itertools.takewhile(lambda line: _ATOM_ROW.match(line.text), table))
    rest = table[len(rows) :]
    if len(rows) < n_atoms and rest and not re.match(r"[\d\s]*$|[A-Z]  ", rest[0].text):
        raise rest[0].error(f"expected three coordinates and an element, not {rest[0].quoted()}.")
    check_count(n_atoms, len(rows), counts.where)
    atoms = {number: _v2000_atom(row) for number, row in enumerate(rows, start=1)}
    bonds = [line for line in rest if line.text.strip()]
    bonds = list(itertools.takewhile(lambda line: _BOND_ROW.fullmatch(line.text), bonds))
    check_count(n_bonds, len(bonds), counts.where, "bond")
    for bond in bonds:
        *ends, kind = _columns_of_three(bond, 3)
        for number in ends:
            _atom(atoms, number, bond).bonds.append(kind)
    _read_properties(rest, atoms)
    return list(atoms.values())


def _columns_of_three(line: Line, count: int) -> list[int]:
    """Read integers of width 3, which touch from 100 on, or else ones between spaces."""
    fields = [line.text[3 * index : 3 * index + 3] for index in range(count)]
    if not all(re.fullmatch(r"  \d| \d\d|\d{3}", field) for field in fields):
        fields = [*line.text.split(), *[""] * count][:count]
    return [read_integer(field.strip(), line) for field in fields]


def _v2000_atom(row: Line) -> BondedAtom:
    fields = row.text.split()
    # After the element: mass, charge, three columns for stereochemistry and queries, valence.
    code, valence = (read_integer(fields[i], row) if fields[i:] else 0 for i in (5, 9))
    if not 0 <= code <= 7:
        raise row.error(f"the charge code is {code}, but must be from 0 to 7. Use 'M  CHG'.")
    return BondedAtom(
        read_element(fields[3], row.where),
        read_position(fields[:3], row),
        charge=4 - code if code else 0,
        radical=2 if code == _DOUBLET_CODE else 0,
        valence={0: None, 15: 0}.get(valence, valence),
    )


def _read_properties(lines: Sequence[Line], atoms: dict[int, BondedAtom]) -> None:
    if any(re.match(r"M\s+(?:CHG|RAD)", line.text) for line in lines):
        for atom in atoms.values():  # M CHG or M RAD supersedes all of the atom block's codes
            atom.charge = atom.radical = 0
    for line, following in zip(lines, [*lines[1:], None], strict=False):
        letter, name, *fields = line.text.split() if len(line.text.split()) > 1 else ["", ""]
        if letter == "A" and name.isdecimal() and following:
            atom = _atom(atoms, read_integer(name, line), line)
            if find_element(following.text.strip()) != atom.symbol:
                raise line.error(f"atom {name} stands for {following.quoted()}. List its atoms.")
        elif letter == "M" and name == "STY":
            for kind in fields[2::2]:
                _refuse_polymer(kind, line)
        elif letter == "M" and name in ("CHG", "ZCH", "RAD"):
            declared, *entries = [read_integer(field, line) for field in fields or [""]]
            if len(entries) != 2 * declared:
                raise line.error(f"{line.quoted()} must hold {declared} pairs of atom and value.")
            for number, value in zip(entries[::2], entries[1::2], strict=True):
                setattr(_atom(atoms, number, line), "radical" if name == "RAD" else "charge", value)


def _read_v3000(counts: Line, table: Sequence[Line]) -> list[BondedAtom]:
    atoms: dict[int, BondedAtom] = {}
    declared, n_rows, n_bonds, block = None, 0, 0, ""
    for line in _joined(table):
        fields = line.text.split()
        if fields[0] in ("BEGIN", "END"):
            block = fields[-1] if fields[0] == "BEGIN" else ""
        elif fields[0] == "COUNTS" and len(fields) > 2:
            declared, counts = [read_integer(field, line) for field in fields[1:3]], line
        elif block == "ATOM":
            atoms[read_integer(fields[0], line)] = _v3000_atom(line)
            n_rows += 1
        elif block == "BOND" and len(fields) > 3:
            kind, *ends = (read_integer(field, line) for field in fields[1:4])
            for number in ends:
                _atom(atoms, number, line).bonds.append(kind)
            n_bonds += 1
        elif block == "SGROUP" and fields[0].isdecimal() and fields[1:]:
            _refuse_polymer(fields[1][:3], line)
    if declared is None:
        raise counts.error("a V3000 molfile needs a line 'M  V30 COUNTS'.")
    check_count(declared[0], n_rows, counts.where)
    check_count(declared[1], n_bonds, counts.where, "bond")
    if len(atoms) < n_rows:
        raise counts.error("two of the atoms have the same number.")
    return list(atoms.values())


def _joined(table: Sequence[Line]) -> list[Line]:
    """Return V3000's entries without their prefix. A final "-" continues one on the next line."""
    entries: list[Line] = []
    for line in table:
        if entry := re.match(r"M\s+V30 (.*\S)", line.text):
            if entries and entries[-1].text.endswith("-"):
                entries[-1] = Line(entries[-1].text[:-1] + entry[1], entries[-1].where)
            else:
                entries.append(Line(entry[1], line.where))
    return entries


def _v3000_atom(row: Line) -> BondedAtom:
    fields = row.text.split()
    if len(fields) < 5:
        raise row.error(f"expected a number, an element and three coordinates, not {row.quoted()}.")
    pairs = re.findall(r"\b(CHG|RAD|VAL)=(\S*)", row.text.upper())
    keys = {key: read_integer(value, row) for key, value in pairs}
    return BondedAtom(
        read_element(fields[1].strip('"'), row.where),
        read_position(fields[2:5], row),
        charge=keys.get("CHG", 0),
        radical=keys.get("RAD", 0),
        valence=max(keys["VAL"], 0) if keys.get("VAL") else None,  # -1 means zero
    )


def _atom(atoms: dict[int, BondedAtom], number: int, line: Line) -> BondedAtom:
    if number not in atoms:
        raise line.error(f"{line.quoted()} names atom {number}, which the file does not list.")
    return atoms[number]


def _refuse_polymer(kind: str, line: Line) -> None:
    if kind.upper() not in _PLAIN_GROUPS:
        raise line.error(f"the group {kind!r} describes a polymer, which is not supported.")
