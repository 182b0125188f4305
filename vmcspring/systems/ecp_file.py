"""Pseudopotentials in a user's NWChem file, which PySCF parses once its lines are checked.

PySCF alone would stop at a comment, miss an element in lower case, take a basis set for the
potential, and evaluate as Python whatever is not a number.
"""

import dataclasses
from pathlib import Path
from typing import Any

from vmcspring.errors import InputError
from vmcspring.systems.elements import find_element
from vmcspring.systems.readers.text import (
    Line,
    read_file_text,
    read_integer,
    read_number,
    split_long_file,
)

_CHANNELS = ("ul", *"spdfghik")
_HIGHEST_POWER = 6  # n in r^(n - 2); PySCF takes no higher one
_BLOCKS = ("ecp", "basis", "so", "geometry")


@dataclasses.dataclass
class _Entry:
    header: Line
    text: list[str]  # the entry's lines, cleaned for PySCF's parser


def read_ecp_file(path: Path) -> dict[str, Any]:
    """Each element's potential, in PySCF's form."""
    from pyscf.gto.basis import parse_ecp  # slow to import

    elements: dict[str, dict[str, _Entry]] = {}
    entry = None
    for line in _potential_lines(path):
        symbol, kind = find_element(line.fields[0]), "".join(line.fields[1:2]).lower()
        if entry and not line.fields[0][0].isalpha():
            entry.text.append(_term(line))
        elif symbol and (kind, len(line.fields)) in [("nelec", 3), *((c, 2) for c in _CHANNELS)]:
            if kind in elements.setdefault(symbol, {}):
                raise line.error(f"this is the second {line.quoted()} of the pseudopotential.")
            count = [str(read_integer(field, line)) for field in line.fields[2:]]
            elements[symbol][kind] = _Entry(line, [" ".join([symbol, kind, *count])])
            entry = None if count else elements[symbol][kind]
        else:
            raise line.error(
                "system.ecp takes NWChem's format, with lines such as 'C nelec 2', 'C ul' and "
                f"'2 7.39 -25.8', and this is {line.quoted()}."
            )
    if not elements:
        raise InputError(f"system.ecp: {path} holds no pseudopotential in NWChem's format.")
    for symbol, entries in elements.items():
        if "nelec" not in entries or len(entries) < 2:
            raise InputError(f"system.ecp: {path} needs both nelec and terms for {symbol}.")
        for kind, entry in entries.items():
            if kind != "nelec" and len(entry.text) < 2:
                raise entry.header.error(f"no terms follow {entry.header.quoted()}.")
    return {
        symbol: parse_ecp("\n".join(row for entry in entries.values() for row in entry.text))
        for symbol, entries in elements.items()
    }


def _potential_lines(path: Path) -> list[Line]:
    """Return the lines between ECP and END, or if there are none, those outside any block."""
    blocks: dict[str | None, list[Line]] = {}
    block = None
    for line in split_long_file(read_file_text(path, "system.ecp"), str(path)):
        word = "".join(line.fields[:1]).lower()
        if word in (*_BLOCKS, "end"):
            block = None if word == "end" else word
        elif word:
            blocks.setdefault(block, []).append(line)
    if block == "ecp":
        raise InputError(f"system.ecp: the ECP block of {path} has no END. It may be cut short.")
    return blocks.get("ecp", blocks.get(None, []))


def _term(line: Line) -> str:
    """Return a row of power, exponent and coefficient, without any spin-orbit coefficient."""
    if len(line.fields) not in (3, 4) or line.fields[0] not in map(str, range(_HIGHEST_POWER + 1)):
        raise line.error(
            f"expected a power from 0 to {_HIGHEST_POWER}, an exponent and a coefficient, not "
            f"{line.quoted()}."
        )
    return " ".join([line.fields[0], *(repr(read_number(f, line)) for f in line.fields[1:3])])
