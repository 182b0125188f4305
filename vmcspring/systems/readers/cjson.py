"""Chemical JSON, as Avogadro writes it."""

import functools
import json
from typing import Any

from vmcspring.errors import InputError
from vmcspring.systems.elements import read_element
from vmcspring.systems.geometry import (
    UNIT_BY_SPELLING,
    Geometry,
    Stated,
    Statements,
    Unusable,
    in_angstrom,
    merge_statements,
    periodic_error,
)
from vmcspring.systems.readers.comment import multiplicity_statement, whole_statement
from vmcspring.systems.readers.frames import Frame


def find_frames(text: str, source: str) -> list[Frame]:
    try:
        # Versions differ in their spelling of keys: "unit cell" and "unitCell".
        data = json.loads(
            text,
            object_hook=lambda entry: {k.replace(" ", "").lower(): v for k, v in entry.items()},
        )
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source} cannot be read as cjson ({error}).") from error
    if _find(data, "unitcell") or _find(data, "atoms.coords.3dfractional"):
        raise periodic_error(source)
    current = _find(data, "atoms.coords.3d")
    if current is None and _find(data, "atoms.coords.2d"):
        raise InputError(f"{source} is a 2D drawing. Export it in 3D, with all its hydrogens.")
    sets = _find(data, "atoms.coords.3dsets")
    sets = sets if isinstance(sets, list) else []
    if current is not None and current not in sets:
        sets = [current, *sets]
    return [Frame(functools.partial(_read, data, s), is_current=s == current) for s in sets]


def _find(data: Any, path: str) -> Any:
    """Return the entry at a dotted path such as "atoms.coords.3d", or None."""
    for key in path.split("."):
        data = data.get(key) if isinstance(data, dict) else None
    return data


def _numbers(values: Any, name: str, count: int, origin: str) -> list[float]:
    if not isinstance(values, list) or not all(
        type(value) in (int, float) and abs(value) < 1e100 for value in values
    ):
        raise InputError(f"{origin}: {name} must be a list of finite numbers.")
    if len(values) != count:
        raise InputError(f"{origin}: {name} holds {len(values)} numbers. The atoms need {count}.")
    return values


def _read(data: Any, flat: Any, origin: str) -> Geometry:
    elements = _find(data, "atoms.elements.number")
    if not isinstance(elements, list):
        raise InputError(f"{origin} has no list atoms.elements.number.")
    symbols = [read_element(str(number), origin) for number in elements]
    values = _numbers(flat, "atoms.coords", 3 * len(symbols), origin)

    def totals(*keys: str) -> list[Any]:
        found = (_find(data, parent + key) for parent in ("properties.", "") for key in keys)
        return [value for value in found if value is not None]

    charges = [whole_statement(total, "charge", origin) for total in totals("totalcharge")]
    if formal := _find(data, "atoms.formalcharges"):
        formal_charges = _numbers(formal, "atoms.formalCharges", len(symbols), origin)
        if any(formal_charges):  # zeros are written whether or not anyone assigned charges
            charges.append(
                whole_statement(sum(formal_charges), "charge", f"the formal charges of {origin}")
            )
    multiplicities = totals("totalspinmultiplicity", "spinmultiplicity")
    statements = Statements(
        _unit(_find(data, "atoms.coords.units"), origin),
        merge_statements(charges, "charge", origin),
        merge_statements(
            [multiplicity_statement(m, origin) for m in multiplicities], "spin", origin
        ),
    )
    coordinates = [values[start : start + 3] for start in range(0, len(values), 3)]
    return Geometry(symbols, coordinates, origin, statements)


def _unit(spelling: object, origin: str) -> Stated[str] | Unusable:
    if spelling is None:
        return in_angstrom("Chemical JSON")
    if unit := UNIT_BY_SPELLING.get(str(spelling).lower()):
        return Stated(unit, f"from {origin}")
    return Unusable(f"{origin}: convert {str(spelling)[:40]!r} to angstrom or bohr.")
