"""Turbomole's coord and control files, with the charge and spin that Turbomole or xtb states."""

import dataclasses
import functools
import re
from collections.abc import Sequence
from fractions import Fraction
from pathlib import Path

from ase.data import atomic_numbers

from vmcspring.systems.elements import read_element
from vmcspring.systems.geometry import (
    UNIT_BY_SPELLING,
    Geometry,
    Stated,
    Statements,
    Unusable,
    ignored_request,
    merge_statements,
    periodic_error,
)
from vmcspring.systems.readers.comment import whole_statement
from vmcspring.systems.readers.frames import Frame, check_count
from vmcspring.systems.readers.text import (
    Line,
    read_file_text,
    read_integer,
    read_position,
    split_long_file,
)

# For each setting: its key in $eht, and the groups that hold nothing but its value.
_STATED_IN = {"charge": ("charge", ("chrg", "charge")), "spin": ("unpaired", ("spin",))}
_OCCUPATIONS = ("closed", "open", "alpha", "beta", "spinor")  # as in "$closed shells"
# As in "e1u 1-3,5 ( 2 )": a representation, its shells, and the electrons in each orbital.
_SHELLS = re.compile(
    r"([abetgh])\S*\s+(\d+(?:-\d+)?(?:,\s*\d+(?:-\d+)?)*)\s*\(\s*(\d+(?:/[1-9]\d*|\.\d*)?)\s*\)"
)
_DEGENERACY = {"a": 1, "b": 1, "e": 2, "t": 3, "g": 4, "h": 5}
_SURROUNDINGS = {
    "point_charges": "point charges",
    "electrostatic": "an electric field",
    "cosmo": "a solvent",
}


@dataclasses.dataclass(frozen=True)
class _Group:
    """A data group: a line such as "$coord angs", and the rows up to the next $."""

    name: str
    header: Line
    rows: list[Line]

    @property
    def options(self) -> str:
        return self.header.content[len(self.name) + 1 :].lower()

    @property
    def text(self) -> str:
        return " ".join([self.options, *(row.content.lower() for row in self.rows)])


def find_frames(text: str, source: str, path: Path | None = None) -> list[Frame]:
    """Return a frame for each $coord. Given the file's `path`, read the control file beside it."""
    control = _control_of(path) if path else []
    return [
        Frame(functools.partial(_read, group, groups + control))
        for groups in _split_groups(text, source)
        for group in groups
        if group.name == "coord"
    ]


def _control_of(path: Path) -> list[_Group]:
    """Return the groups of the control file beside `path`, if that file refers to `path`."""
    control = path.with_name("control")
    if control == path or not control.expanduser().is_file():
        return []
    groups = _split_groups(read_file_text(control, "system.molecule"), str(control))[0]
    headers = " ".join(group.header.content for group in groups if group.name == "coord")
    named = re.search(r"\bfile\s*=\s*(\S+)", headers)
    return groups if path.name == (Path(named[1]).name if named else "coord") else []


def _split_groups(text: str, source: str) -> list[list[_Group]]:
    """The groups of each of the files that were joined into `text`."""
    parts: list[list[_Group]] = [[]]
    for line in split_long_file(text, source):
        if name := re.match(r"\$([\w-]*)", line.content):
            groups = parts[-1]
            if name[1].lower() == "coord" and any(group.name == "coord" for group in groups):
                # Files were joined, and what follows the last $end belongs to the next one.
                ends = [index for index, group in enumerate(groups) if group.name == "end"]
                cut = ends[-1] if ends else len(groups)
                parts[-1:] = [groups[:cut], groups[cut:]]
            parts[-1].append(_Group(name[1].lower(), line, []))
        elif line.fields and parts[-1]:
            parts[-1][-1].rows.append(line)
    return parts


def _read(coord: _Group, groups: Sequence[_Group], origin: str) -> Geometry:
    is_isolated = any(group.name == "periodic" and group.text.strip() == "0" for group in groups)
    for group in groups:
        if group.name in ("periodic", "cell", "lattice") and not is_isolated:
            raise periodic_error(group.header.where)
        if group.name == "atoms" and re.search(r"\bcharge\s*=", group.text):
            raise group.header.error("$atoms changes a nuclear charge, which is not supported.")
    unit = _read_options(coord)
    for row in coord.rows:
        # What may follow the element freezes it: "f", or the directions that are frozen.
        if len(row.fields) < 4 or not re.fullmatch("[fxyz]*", "".join(row.fields[4:]).lower()):
            raise row.error(f"expected three coordinates and an element, not {row.quoted()}.")
        if row.fields[3].lower() == "q":
            raise row.error("'q' is a ghost or dummy atom. Remove it.")
    symbols = [read_element(row.fields[3], row.where) for row in coord.rows]
    occupied = _read_occupations(groups, sum(atomic_numbers[symbol] for symbol in symbols))
    charge, spin = (_stated(setting, groups, occupied, origin) for setting in ("charge", "spin"))
    return Geometry(
        symbols,
        [read_position(row.fields[:3], row) for row in coord.rows],
        origin,
        Statements(unit, charge, spin),
        warnings=tuple(
            ignored_request(group.header.where, _SURROUNDINGS[group.name])
            for group in groups
            if group.name in _SURROUNDINGS
        ),
    )


def _read_options(coord: _Group) -> Stated[str]:
    """Check what follows $coord on its line, and return the unit."""
    header, unit = coord.header, "bohr"
    for option in re.sub(r"\s*=\s*", "=", coord.options).split():
        key, _, value = option.partition("=")
        if key == "natoms":
            check_count(read_integer(value, header), len(coord.rows), header.where)
        elif key == "file":
            raise header.error("the atoms are in another file. Give that one as system.molecule.")
        elif key.startswith("frac"):
            raise periodic_error(header.where)
        elif key.startswith("angs") or key in UNIT_BY_SPELLING:
            unit = UNIT_BY_SPELLING.get(key, "angstrom")
        else:
            raise header.error(f"unknown option {option[:40]!r}. The units are bohr and angs.")
    return Stated(unit, f"from {header.where}")


def _stated(
    setting: str, groups: Sequence[_Group], occupied: Statements, origin: str
) -> Stated[int] | Unusable | None:
    """Return the charge or the spin, on which the groups and the occupations must agree."""
    key, own_groups = _STATED_IN[setting]
    statements = []
    for group in groups:
        values = []
        if group.name == "eht":
            values = re.findall(rf"\b{key}\s*=\s*(\S+)", group.text)
        elif group.name in own_groups:
            values = re.sub(r"^\s*from \w+", "", group.text).split()[:1]  # "$charge from dscf"
        statements += [whole_statement(value, setting, group.header.where) for value in values]
    counted = getattr(occupied, setting)
    if isinstance(counted, Stated) or (counted and not statements):
        statements.append(counted)
    return merge_statements(statements, setting, origin)


def _read_occupations(groups: Sequence[_Group], protons: int) -> Statements:
    """Charge and spin, as far as the lists of occupied shells fix them."""
    lists = [group for group in groups if group.name in _OCCUPATIONS]
    if not lists:
        return Statements()
    where = f"the occupations in {lists[0].header.where}"

    def unusable(setting: str, reason: str) -> Unusable:
        return Unusable(f"system.molecule: {where} {reason}. Set system.{setting}.")

    texts = {group.name: group.text for group in groups}
    rows = [(group.name, _count_shells(row)) for group in lists for row in group.rows]
    lacks_beta = "alpha" in texts and not texts.keys() & {"beta", "uhf"}
    if lacks_beta or "spinor" in texts or not rows or not all(count for _, count in rows):
        reason = "cannot be read"
        return Statements(None, unusable("charge", reason), unusable("spin", reason))
    electrons, orbitals = dict.fromkeys(_OCCUPATIONS, 0.0), dict.fromkeys(_OCCUPATIONS, 0)
    for name, count in rows:
        assert count is not None
        orbitals[name] += count[0]
        electrons[name] += count[0] * count[1]

    charge = whole_statement(protons - sum(electrons.values()), "charge", where)
    if re.search(r"\becp\s*=\s*(?!none)\S", texts.get("atoms", "")):
        charge = unusable("charge", "leave out the cores of its pseudopotentials")
    spin = whole_statement(
        electrons["alpha"] - electrons["beta"] + electrons["open"], "spin", where
    )
    # Roothaan's a = 1 and b = 2 are those of a half-filled shell of parallel spins.
    is_parallel = re.search(r"a\s*=\s*1\s+b\s*=\s*2(?!\S)", texts.get("roothaan", ""))
    if electrons["open"] > 1 and not (is_parallel and electrons["open"] == orbitals["open"]):
        spin = unusable("spin", "do not say how the open shells couple")
    return Statements(None, charge, spin)


def _count_shells(row: Line) -> tuple[int, float] | None:
    """How many orbitals a row lists, and the electrons in each."""
    found = _SHELLS.fullmatch(row.content.lower())
    if not found:
        return None
    ranges = [[int(end) for end in part.split("-")] for part in found[2].split(",")]
    shells = sum(ends[-1] - ends[0] + 1 for ends in ranges)
    return shells * _DEGENERACY[found[1]], float(Fraction(found[3]))
