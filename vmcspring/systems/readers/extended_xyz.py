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
from vmcspring.systems.readers.comment import read_comment, sum_over_atoms
from vmcspring.systems.readers.rows import Atoms, looks_like_atom
from vmcspring.systems.readers.text import Line, are_numbers, read_number

# ASE keeps a molecule's charge and spin in these columns, spread over its atoms.
_INITIAL_COLUMNS = {"charge": "initial_charges", "spin": "initial_magmoms"}
# Columns of a calculation's results, whose sums are only nearly whole.
_COMPUTED_COLUMNS = {"charge": ("formal_charges", "charges", "charge"), "spin": ("magmoms",)}
_SUM_ROUNDING = 0.02
_TOTAL_MOMENT = re.compile(r'(?<!\S)magmom\s*=\s*"?([^\s"]+)"?(?!\S)', re.IGNORECASE)
_PROPERTIES = re.compile(r"""\bproperties\s*=\s*["']?([^\s"']*:[^\s"']*)["']?""", re.IGNORECASE)
# An occupancy below 1, as ASE copies it from a CIF into the comment.
_PARTLY_FILLED = re.compile(r'\boccupancy="_JSON (?:[^"\\]|\\.)*: 0\.(?!999)')
# A quoted value with words in it, as in comment="made from the file with units=bohr".
_FREE_TEXT = re.compile(
    r'(?<!\S)(?!pbc|lattice|\w*cell|box|units?\b)\w+\s*=\s*"((?:[^"\\]|\\.)*)"', re.IGNORECASE
)


@dataclasses.dataclass(frozen=True)
class Columns:
    """Where each property is among the `width` fields of an atom's line."""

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
        """Read the comment's keys. A charge or spin that they lack is summed from its column."""
        keys, hints = _split_free_text(comment)
        from_comment = read_comment(keys)
        is_partial = any(
            occupancy < FULL_OCCUPANCY for occupancy in self._numbers(rows, "occupancy")
        )
        if from_comment.lattice and (is_partial or _PARTLY_FILLED.search(comment.text)):
            raise partly_filled_error(comment.where, "its occupancy")
        stated = {"charge": from_comment.charge, "spin": from_comment.spin}
        for setting in stated:
            stated[setting] = stated[setting] or self._initial_total(rows, setting, source)
            if stated[setting] or not (computed := self._computed_total(keys, rows, setting)):
                continue
            name, value = computed
            if abs(value - round(value)) > _SUM_ROUNDING:
                hints[setting] = f"{source} has {name} of {value:.3g} in all"
            elif round(value):
                stated[setting] = Stated(round(value), f"from the {name} of {source}")
        return dataclasses.replace(
            from_comment,
            charge=stated["charge"],
            spin=stated["spin"],
            hints=hints | from_comment.hints,
        )

    def _initial_total(
        self, rows: Sequence[Line], setting: str, source: str
    ) -> Stated[int] | Unusable | None:
        """Sum the atoms' initial charges or magnetic moments, unless all are zero."""
        name = _INITIAL_COLUMNS[setting]
        per_atom = np.reshape(self._numbers(rows, name), (len(rows), -1))
        return sum_over_atoms(per_atom, setting, f"the {name} of {source}")

    def _computed_total(
        self, keys: Line, rows: Sequence[Line], setting: str
    ) -> tuple[str, float] | None:
        """Return the name and the sum of a calculation's atomic charges or moments, if any."""
        moment = _TOTAL_MOMENT.search(keys.text) if setting == "spin" else None
        if moment and are_numbers([moment[1]]):
            return "magmom", read_number(moment[1], keys)
        for name in _COMPUTED_COLUMNS[setting]:
            if len(per_atom := self._numbers(rows, name)) == len(rows) and abs(sum(per_atom)) < 1e9:
                return name, sum(per_atom)
        return None

    def _numbers(self, rows: Sequence[Line], name: str) -> list[float]:
        column = self.by_name.get(name, slice(0))
        return [read_number(field, row) for row in rows for field in row.fields[column]]


def _split_free_text(comment: Line) -> tuple[Line, dict[str, str]]:
    """Return the comment without its quoted prose, and hints for what that prose mentions."""
    hints: dict[str, str] = {}

    def set_aside(pair: re.Match[str]) -> str:
        if not re.search(r"[=:]|\s\S", pair[1].strip()) or are_numbers(pair[1].split()):
            return pair[0]
        text = re.sub("pbc|lattice", "", pair[1], flags=re.IGNORECASE)
        from_comment = read_comment(Line(text, comment.where))
        for setting in ("unit", "charge", "spin"):
            if getattr(from_comment, setting) or setting in from_comment.hints:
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
