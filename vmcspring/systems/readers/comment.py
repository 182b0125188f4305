"""Charge, spin and unit, from an XYZ file's comment line or from ASE's `atoms.info`."""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from vmcspring.systems.geometry import (
    UNIT_BY_SPELLING,
    Stated,
    Statements,
    Unusable,
    merge_statements,
)
from vmcspring.systems.readers.comment_cell import IPI_POSITIONS_UNIT, read_cell
from vmcspring.systems.readers.text import Line, find_number

# "0 1", perhaps with a title after it, but not "1,2-dichloroethane" or a row of numbers.
_CHARGE_AND_MULTIPLICITY = re.compile(
    r'[\s#"]*([+-]?\d{1,9})[\s,;"]+([+-]?\d{1,9})(?:[\s,;"]*|\s+[#!(a-z].*)', re.I | re.A
)
# The keys of a comment line and of `atoms.info`, in any case.
STATE_KEYS = {
    "charge": r"(?:total[_ ]?|net[_ ]?|molecular_)?charge|chrg|chg",
    "multiplicity": r"(?:spin[_ ]?|molecular_)?(?:multiplicity|mult)|2S\+1",
    "spin": r"spin|uhf|n?_?unpaired(?:_electrons)?|2S",
}
_UNIT_KEYS = r"(?<!energy )(?:(?:length|pos|position|positions)_)?units?"
_UNIT_IN_WORDS = re.compile(r"(?:^\W*|\bin\s+|[(\[])(bohr|angstrom)s?\s*(?:$|[)\],;.]|units)", re.I)
_HINTS = {
    "unit": re.compile(r"\bbohrs?\b|\b(?:coordinates|geometry) in (?:a\.?u\b|atomic units)", re.I),
    "charge": re.compile(r"\b(?:di|tri)?(?:cation|anion)(?:ic)?\b|\bcharged?\b", re.I),
    "spin": re.compile(r"\b(?:triplet|quartet|quintet|sextet|multiplicity)\b", re.I),
}


def read_comment(line: Line) -> Statements:
    values = {meaning: _values(keys, line) for meaning, keys in STATE_KEYS.items()}
    if pair := _CHARGE_AND_MULTIPLICITY.fullmatch(line.text):
        values["charge"].append(pair[1])
        values["multiplicity"].append(pair[2])
    return dataclasses.replace(
        read_state(values, line.where),
        unit=merge_statements(_units(line), "unit", line.where),
        lattice=read_cell(line),
        hints={
            setting: f"{line.where} says {match[0]!r}"
            for setting, pattern in _HINTS.items()
            if (match := pattern.search(line.text))
        },
    )


def state_in(info: Mapping[Any, Any]) -> dict[str, list[str]]:
    """Return the entries of an `atoms.info` that give its charge, multiplicity or spin, as text."""
    return {
        meaning: [
            str(value)
            for key, value in info.items()
            if value is not None and re.fullmatch(keys, str(key), re.IGNORECASE)
        ]
        for meaning, keys in STATE_KEYS.items()
    }


def read_state(values: Mapping[str, Sequence[str]], where: str) -> Statements:
    """Return the charge and spin, from all values that a source has for each of `STATE_KEYS`."""
    charges = [whole_statement(value, "charge", where) for value in values["charge"]]
    spins = [multiplicity_statement(value, where) for value in values["multiplicity"]]
    spins += [whole_statement(value, "spin", where) for value in values["spin"]]
    return Statements(
        charge=merge_statements(charges, "charge", where),
        spin=merge_statements(spins, "spin", where),
    )


def sum_over_atoms(per_atom: np.ndarray, setting: str, where: str) -> Stated[int] | Unusable | None:
    """Sum the atoms' charges [atoms], or their magnetic moments [atoms] or [atoms, 3].

    Return None if all are zero, which is what ASE gives when nobody has set them.
    """
    if not per_atom.any():
        return None
    total = per_atom.sum()
    if per_atom.size > len(per_atom):
        is_along_one_axis = (
            np.isfinite(per_atom).all() and np.linalg.matrix_rank(per_atom, 1e-3) <= 1
        )
        if setting != "spin" or not is_along_one_axis:
            return Unusable(
                f"{where} are vectors along several axes, which fix no {setting}. "
                f"Set system.{setting}."
            )
        total, where = np.linalg.norm(per_atom.sum(axis=0)), f"{where}, as vectors along one axis"
    stated = whole_statement(total, setting, where)
    if isinstance(stated, Stated) and setting == "spin":
        return dataclasses.replace(stated, presumes_neutral=True)  # ase.build sets them unasked
    return stated


def whole_statement(value: object, setting: str, where: str) -> Stated[int] | Unusable:
    """Turn a source's charge or spin into a whole number, allowing for rounded partial charges."""
    text = re.sub(r"^(\d+)([+-])$", r"\2\1", str(value))  # chemists write 2+
    number = find_number(text)
    if number is not None and abs(number) < 1e9 and abs(number - round(number)) < 1e-3:
        return Stated(round(number), f"from {where}")
    return Unusable(
        f"{where}: the {setting} {text[:40]!r} is not a whole number in range. "
        f"Correct it or set system.{setting}."
    )


def multiplicity_statement(value: object, where: str) -> Stated[int] | Unusable:
    """Turn a source's multiplicity 2S + 1 into the spin N_up - N_down."""
    multiplicity = whole_statement(value, "spin", where)
    if isinstance(multiplicity, Stated) and multiplicity.value >= 1:
        return Stated(multiplicity.value - 1, f"from multiplicity {multiplicity.value} in {where}")
    return Unusable(
        f"{where}: the multiplicity is {str(value)[:40]!r}, but must be a whole number from 1 up. "
        "Correct it or set system.spin."
    )


def _values(keys: str, line: Line) -> list[str]:
    """Find "key=value" and "key: value", and "key value" if the value is a number."""
    pattern = rf"""(?<![\w-])(?:{keys})["']?(?:\s*[=:]\s*["']?|\s+(?=[+-]?\d))([^\s,;"')\]}}|]+)"""
    return [value.rstrip(".") for value in re.findall(pattern, line.text, re.IGNORECASE)]


def _units(line: Line) -> list[Stated[str] | Unusable]:
    spellings = re.findall(rf"(?<![\w-]){_UNIT_KEYS}[\s=:\"']+([\w.]+)", line.text, re.IGNORECASE)
    spellings += IPI_POSITIONS_UNIT.findall(line.text)
    # Words such as "in bohr" count unless the other unit comes up too.
    if not spellings and not all(unit in line.text.lower() for unit in ("bohr", "angstrom")):
        spellings = _UNIT_IN_WORDS.findall(line.text)
    units: list[Stated[str] | Unusable] = []
    for spelling in (spelling.lower().rstrip(".") for spelling in spellings):
        if spelling in UNIT_BY_SPELLING:
            units.append(Stated(UNIT_BY_SPELLING[spelling], f"from {line.where}"))
        elif re.fullmatch("nm|pm|(nano|pico)met(er|re)s?", spelling):
            units.append(Unusable(f"{line.where}: convert {spelling} to angstrom or bohr."))
    return units
