"""The files beside a geometry in which xtb and Turbomole keep its charge and spin."""

import dataclasses
from pathlib import Path

from vmcspring.systems.geometry import Geometry, Stated, Statements, Unusable
from vmcspring.systems.readers.comment import whole_statement
from vmcspring.systems.readers.text import read_file_text, split_lines


def read_xtb_files(folder: Path) -> Statements:
    """Read .CHRG and .UHF. Without a .CHRG, xtb takes the molecule to be neutral."""
    charge = _first_number(folder / ".CHRG", "charge")
    spin = _first_number(folder / ".UHF", "spin")
    if isinstance(spin, Stated) and charge is None:
        spin = dataclasses.replace(spin, presumes_neutral=True)
    return Statements(charge=charge, spin=spin)


def _first_number(path: Path, setting: str) -> Stated[int] | Unusable | None:
    """Read the number on the file's first line. Later lines are about fragments."""
    if not path.expanduser().is_file():
        return None
    lines = split_lines(read_file_text(path, "system.molecule"), str(path))
    first = next((line.content for line in lines if line.content), "")
    return whole_statement(first, setting, str(path))


def with_statements_beside(geometry: Geometry, beside: Statements) -> Geometry:
    """Take from `beside` any charge or spin that the geometry's own file does not state.

    The geometry's own file wins a conflict, as its folder may hold other molecules too.
    """
    statements, warnings = geometry.statements, geometry.warnings
    for setting in ("charge", "spin"):
        own, other = getattr(statements, setting), getattr(beside, setting)
        if own is None or (other and isinstance(own, Stated) and own.presumes_neutral):
            statements = dataclasses.replace(statements, **{setting: other})
        elif isinstance(own, Stated) and isinstance(other, Stated) and own.value != other.value:
            warnings += (
                f"The {setting} is {own.value} {own.origin}, but {other.value} {other.origin}. "
                f"The first is taken. Check it, and set system.{setting}.",
            )
            break  # .UHF goes with the charge in .CHRG, so it is ignored too
    return dataclasses.replace(geometry, statements=statements, warnings=warnings)
