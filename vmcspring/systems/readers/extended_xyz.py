"""The columns that extended XYZ declares, as in Properties=species:S:1:pos:R:3."""

import dataclasses
import re
from collections.abc import Sequence

import numpy as np

from vmcspring.systems.elements import find_element, read_element
from vmcspring.systems.geometry import (
    FULL_OCCUPANCY,
    Stated,
    Statements,
    Unusable,
    partly_filled_error,
)
from vmcspring.systems.readers.comment import read_comment, total_of_shares
from vmcspring.systems.readers.rows import Atoms, looks_like_atom
from vmcspring.systems.readers.text import Line, are_numbers, read_number

# ASE keeps a molecule's charge and spin as shares of its atoms.
_SHARES = {"charge": "initial_charges", "spin": "initial_magmoms"}
# A calculation's shares have the same sums, less exactly.
_COMPUTED_SHARES = {"charge": ("formal_charges", "charges", "charge"), "spin": ("magmoms",)}
_SHARES_ROUNDING = 0.02
_TOTAL_MOMENT = re.compile(r'(?<!\S)magmom\s*=\s*"?([^\s"]+)"?(?!\S)', re.IGNORECASE)
_PROPERTIES = re.compile(r"""\bproperties\s*=\s*["']?([^\s"']*:[^\s"']*)["']?""", re.IGNORECASE)
# ASE carries a CIF's occupancies over.
_PARTLY_FILLED = re.compile(r'\boccupancy="_JSON (?:[^"\\]|\\.)*: 0\.(?!999)')
# A quoted value with words in it, as in comment="made from the file with units=bohr".
_FREE_TEXT = re.compile(
    r'(?<!\S)(?!pbc|lattice|\w*cell|box|units?\b)\w+\s*=\s*"((?:[^"\\]|\\.)*)"', re.IGNORECASE
)


@dataclasses.dataclass(frozen=True)
class Columns:
    element: int
    position: slice
    by_name: dict[str, slice]
    width: int

    def fits(self, line: Line) -> bool:
        """Whether a line holds an atom, in these columns or in the plain ones."""
        position = line.fields[self.position]
        in_columns = len(line.fields) == self.width and are_numbers(position)
        return in_columns or looks_like_atom(line)

    def read_atoms(self, rows: Sequence[Line]) -> Atoms:
        for row in rows:
            if len(row.fields) != self.width:
                raise row.error(
                    f"Properties declares {self.width} columns, and {row.quoted()} "
                    f"has {len(row.fields)}."
                )
            numbers = row.fields[self.by_name.get("z", slice(0))]
            if numbers and find_element(numbers[0]) != find_element(row.fields[self.element]):
                raise row.error(f"the species and Z name different elements in {row.quoted()}.")
        return Atoms(
            [read_element(row.fields[self.element], row.where) for row in rows],
            [[read_number(field, row) for field in row.fields[self.position]] for row in rows],
        )

    def read_statements(self, comment: Line, rows: Sequence[Line], source: str) -> Statements:
        """Take the comment's keys, and for what they leave open, the sums of the columns."""
        keys, hints = _split_free_text(comment)
        said = read_comment(keys)
        is_partial = any(share < FULL_OCCUPANCY for share in self._numbers(rows, "occupancy"))
        if said.lattice and (is_partial or _PARTLY_FILLED.search(comment.text)):
            raise partly_filled_error(comment.where, "its occupancy")
        stated = {"charge": said.charge, "spin": said.spin}
        for setting in stated:
            stated[setting] = stated[setting] or self.total(rows, setting, source)
            if stated[setting] or not (computed := self._computed(keys, rows, setting)):
                continue
            name, value = computed
            if abs(value - round(value)) > _SHARES_ROUNDING:
                hints[setting] = f"{source} has {name} of {value:.3g} in all"
            elif round(value):
                stated[setting] = Stated(round(value), f"from the {name} of {source}")
        return dataclasses.replace(
            said, charge=stated["charge"], spin=stated["spin"], hints=hints | said.hints
        )

    def total(
        self, rows: Sequence[Line], setting: str, source: str
    ) -> Stated[int] | Unusable | None:
        """Sum the atoms' shares of the charge or spin. Zeros throughout state nothing."""
        name = _SHARES[setting]
        shares = np.reshape(self._numbers(rows, name), (len(rows), -1))
        return total_of_shares(shares, setting, f"the {name} of {source}")

    def _computed(self, keys: Line, rows: Sequence[Line], setting: str) -> tuple[str, float] | None:
        moment = _TOTAL_MOMENT.search(keys.text) if setting == "spin" else None
        if moment and are_numbers([moment[1]]):
            return "magmom", read_number(moment[1], keys)
        for name in _COMPUTED_SHARES[setting]:
            if len(shares := self._numbers(rows, name)) == len(rows) and abs(sum(shares)) < 1e9:
                return name, sum(shares)
        return None

    def _numbers(self, rows: Sequence[Line], name: str) -> list[float]:
        column = self.by_name.get(name, slice(0))
        return [read_number(field, row) for row in rows for field in row.fields[column]]


def _split_free_text(comment: Line) -> tuple[Line, dict[str, str]]:
    """Return the comment's own keys, and as hints whatever their quoted values seem to state."""
    hints: dict[str, str] = {}

    def set_aside(pair: re.Match[str]) -> str:
        if not re.search(r"[=:]|\s\S", pair[1].strip()) or are_numbers(pair[1].split()):
            return pair[0]
        text = re.sub("pbc|lattice", "", pair[1], flags=re.IGNORECASE)
        said = read_comment(Line(text, comment.where))
        for setting in ("unit", "charge", "spin"):
            if getattr(said, setting) or setting in said.hints:
                hints[setting] = f"{comment.where} says {pair[1][:60]!r}"
        return ""

    keys = _FREE_TEXT.sub(set_aside, _PROPERTIES.sub("Properties", comment.text))
    return Line(keys, comment.where), hints


def find_columns(comment: Line) -> Columns | None:
    """Return the columns that the comment declares, or None if the file is plain XYZ."""
    declaration = _PROPERTIES.search(comment.text)
    if not declaration:
        return None
    if not re.fullmatch(r"(?:[^:]+:[SRIL]:\d{1,3}:)+", declaration[1] + ":", re.I | re.A):
        raise comment.error("Properties must be a list of name:type:width, such as pos:R:3.")
    parts = declaration[1].lower().split(":")
    by_name, width = {}, 0
    for name, size in zip(parts[::3], parts[2::3], strict=True):
        by_name[name] = slice(width, width + int(size))
        width += int(size)

    def find(size: int, *names: str) -> slice:
        for name in names:
            if name in by_name and by_name[name].stop - by_name[name].start == size:
                return by_name[name]
        raise comment.error(f"Properties has no column {names[0]!r} of width {size}.")

    element = find(1, "species", "symbols", "element", "z", "numbers")
    return Columns(element.start, find(3, "pos", "positions"), by_name, width)
