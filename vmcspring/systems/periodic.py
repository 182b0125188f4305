"""Applying `system.cell`, `supercell`, `twist`, `electrons` and `rs` to a geometry."""

import dataclasses
import itertools
import math
import re
from collections.abc import Callable
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from vmcspring.errors import InputError
from vmcspring.systems import limits
from vmcspring.systems.cell import Cell
from vmcspring.systems.geometry import (
    BOHR_PER_UNIT,
    GUESSED_SPIN,
    Geometry,
    Stated,
    Statements,
    Unusable,
)

GAS = "electron_gas"


def _numbers(value: Any) -> list[float]:
    """Return the numbers in a text such as "1/3,0,0" or in an array, or [] if any is no number."""
    try:
        parts = re.findall(r"[^\s,;()\[\]]+", value) if isinstance(value, str) else np.ravel(value)
        return [float(Fraction(str(part))) for part in parts]
    except (ValueError, ZeroDivisionError, OverflowError):
        return []


def cell_numbers(value: Any) -> list[float]:
    found = _numbers(value)
    if len(found) != 9 and not (len(found) == 3 and min(found) > 0):
        raise ValueError(f"three positive lengths, or three vectors' nine numbers, not {value!r}.")
    return found


def supercell_numbers(value: Any) -> list[int]:
    found = _numbers(value.lower().replace("x", ",") if isinstance(value, str) else value)
    if len(found) != 3 or not all(number.is_integer() and number >= 1 for number in found):
        raise ValueError(f"three whole numbers of at least 1, as in 2,2,2, not {value!r}.")
    return list(map(int, found))


def twist_numbers(value: Any) -> list[float]:
    if len(found := _numbers(value)) != 3:
        raise ValueError(
            f"three fractions of the reciprocal vectors, as in 0.5,0,0, not {value!r}."
        )
    return found


def _checked(key: str, rule: Callable[[Any], Any], value: Any) -> Any:
    """Return `rule(value)` for a key that is set. A rule's ValueError says what is expected."""
    try:
        return None if value is None else rule(value)
    except ValueError as error:
        raise InputError(f"system.{key} must be {error}") from None


class CellSettings(NamedTuple):
    """The keys of `system` that concern a cell. None is unset."""

    cell: Any = None
    supercell: Any = None
    twist: Any = None
    electrons: int | None = None
    rs: float | None = None

    @property
    def given(self) -> list[str]:
        """The names of the keys that are set."""
        return [name for name, value in self._asdict().items() if value is not None]

    def vectors(self, unit: str) -> np.ndarray | None:
        """Return the lattice vectors [3, 3] of `system.cell` in bohr, if that key is set."""
        found = _checked("cell", cell_numbers, self.cell)
        if found is None:
            return None
        return BOHR_PER_UNIT[unit] * (
            np.diag(found) if len(found) == 3 else np.reshape(found, (3, 3))
        )


def is_gas(source: object) -> bool:
    return isinstance(source, str) and re.sub(r"[\s-]", "_", source.strip().lower()) == GAS


def gas_geometry() -> Geometry:
    statements = Statements(Stated("bohr", "as r_s is"))
    return Geometry([], [], "the uniform electron gas", statements, GAS, unit_is_fixed=True)


def in_cell(geometry: Geometry, settings: CellSettings, unit: str, cell_unit: str) -> Geometry:
    """Apply the cell's keys: set the geometry's `cell` and twist, and repeat its atoms.

    `unit` is that of the geometry's coordinates, and `cell_unit` that of `system.cell`.
    """
    vectors = settings.vectors(cell_unit)
    if not geometry.symbols:
        geometry = dataclasses.replace(geometry, cell=_gas_cell(geometry.cell, settings, vectors))
    elif extra := [name for name in settings.given if name in ("electrons", "rs")]:
        raise InputError(
            f"system.{extra[0]} is for system.molecule={GAS}. Atoms bring their own electrons; "
            "see system.charge."
        )
    else:
        geometry = _with_cell(geometry, vectors, BOHR_PER_UNIT[unit])
    if geometry.cell is None:
        if settings.given:
            raise InputError(
                f"system.{settings.given[0]} needs a periodic cell, and {geometry.origin} has "
                "none. Set system.cell."
            )
        return geometry
    if twist := _checked("twist", twist_numbers, settings.twist):
        geometry = dataclasses.replace(
            geometry, cell=dataclasses.replace(geometry.cell, twist=twist)
        )
    repeats = _checked("supercell", supercell_numbers, settings.supercell)
    return _repeated(geometry, tuple(repeats), BOHR_PER_UNIT[unit]) if repeats else geometry


def _gas_cell(own: Cell | None, settings: CellSettings, vectors: np.ndarray | None) -> Cell:
    """Return the electron gas's cell. `vectors` give its shape, and its size unless r_s does."""
    electrons = own.gas_electrons if own and settings.electrons is None else settings.electrons
    if electrons is None or (settings.rs is None and vectors is None and own is None):
        raise InputError(
            f"system.molecule={GAS} needs system.electrons, such as 14, and system.rs, the radius "
            "in bohr of a sphere that holds one of them."
        )
    if not 1 <= electrons <= limits.MAX_ELECTRONS:
        raise InputError(f"system.electrons must be from 1 to {limits.MAX_ELECTRONS}.")
    if vectors is None:
        vectors = np.array(own.vectors) if own else np.eye(3)
    cell = Cell(vectors, own.twist if own else (0, 0, 0), gas_electrons=electrons)  # type: ignore[arg-type]
    if settings.rs is None:
        return cell
    rs = (_numbers(settings.rs) or [0])[0]
    if not limits.RS_RANGE[0] <= rs <= limits.RS_RANGE[1]:
        raise InputError("system.rs must be from {:g} to {:g} bohr.".format(*limits.RS_RANGE))
    return dataclasses.replace(cell, vectors=vectors * rs / cell.radius_per(electrons))  # type: ignore[arg-type]


def _with_cell(geometry: Geometry, vectors: np.ndarray | None, scale: float) -> Geometry:
    """Give the geometry the cell `vectors` in bohr, or else the cell that its source states.

    If `vectors` replace a different lattice, the atoms keep their fractional coordinates.
    `scale` converts the geometry's coordinates to bohr.
    """
    own, stated = geometry.cell, geometry.statements.lattice
    if isinstance(stated, Stated):
        own = Cell(scale * np.array(stated.value))
    elif isinstance(stated, Unusable) and vectors is None:
        raise InputError(stated.message)
    if vectors is None or (own and np.allclose(own.given_vectors, vectors, rtol=0, atol=1e-9)):
        return dataclasses.replace(geometry, cell=own)
    if own is None:
        return dataclasses.replace(geometry, cell=Cell(vectors))  # type: ignore[arg-type]
    cell = dataclasses.replace(own, vectors=vectors * np.array(own.supercell)[:, None])
    change = np.linalg.solve(own.given_vectors, vectors)
    if own.copies == 1 and _is_same_lattice(own.given_vectors, vectors):
        return dataclasses.replace(geometry, cell=cell)
    note = "system.cell replaces the source's own, and the atoms keep their fractional coordinates."
    coordinates = (geometry.coordinates @ change).tolist()
    return dataclasses.replace(
        geometry, cell=cell, coordinates=coordinates, notes=(*geometry.notes, note)
    )


def _is_same_lattice(first: np.ndarray, second: np.ndarray) -> bool:
    steps = second @ np.linalg.inv(first)
    return np.allclose(steps, steps.round(), atol=1e-5) and round(abs(np.linalg.det(steps))) == 1


def _repeated(geometry: Geometry, repeats: tuple[int, int, int], scale: float) -> Geometry:
    """Build the supercell. Its atoms are listed copy by copy, each in the original order."""
    cell = geometry.cell
    assert cell is not None
    if repeats == cell.supercell:
        return geometry
    if not geometry.symbols:
        raise InputError("system.supercell is for atoms. For a larger gas, raise system.electrons.")
    if cell.copies > 1:
        raise InputError(
            f"system.supercell: {geometry.origin} is repeated {cell.supercell} already."
        )
    copies = math.prod(repeats)
    limits.check_atom_count(copies * len(geometry.symbols), "system.supercell")
    shifts = np.array(list(itertools.product(*map(range, repeats)))) @ cell.vectors / scale

    def times_copies(stated: Any) -> Any:
        if not isinstance(stated, Stated):
            return stated
        return Stated(copies * stated.value, f"{copies} times that {stated.origin}")

    statements, warnings = geometry.statements, geometry.warnings
    if isinstance(statements.spin, Stated) and statements.spin.origin == GUESSED_SPIN:
        statements = dataclasses.replace(statements, spin=None)
    elif isinstance(statements.spin, Stated) and statements.spin.value:
        warnings += (
            f"Each of the {copies} cells keeps the spin {statements.spin.value} "
            f"{statements.spin.origin}, as in a ferromagnet. Check it, and set system.spin.",
        )
    return dataclasses.replace(
        geometry,
        warnings=warnings,
        symbols=[*geometry.symbols] * copies,
        coordinates=(shifts[:, None] + geometry.coordinates).reshape(-1, 3).tolist(),
        statements=dataclasses.replace(
            statements, charge=times_copies(statements.charge), spin=times_copies(statements.spin)
        ),
        cell=dataclasses.replace(
            cell, vectors=np.array(repeats)[:, None] * cell.vectors, supercell=repeats
        ),
    )
