"""The built-in systems: every atom, some molecules, and their ions."""

import dataclasses
import re
import unicodedata

from ase.data import atomic_names, atomic_numbers

from vmcspring.errors import InputError, suggest
from vmcspring.systems.elements import ELEMENTS
from vmcspring.systems.geometry import Geometry, Stated, Statements
from vmcspring.systems.molecule import Position


@dataclasses.dataclass(frozen=True)
class _NamedMolecule:
    symbols: tuple[str, ...]
    coordinates: tuple[Position, ...]
    unit: str
    source: str
    spin: int = 0


def _diatomic(
    first: str, second: str, length: float, unit: str, source: str, spin: int = 0
) -> _NamedMolecule:
    return _NamedMolecule((first, second), ((0, 0, 0), (0, 0, length)), unit, source, spin)


_BENCHMARK = "at the bond length of its reference energy"
_NIST = "experimental geometry from NIST CCCBDB"
_NIST_SECOND_HAND = f"{_NIST}, second-hand"
_CH = 1.087 / 3**0.5  # angstrom; methane's hydrogens sit on alternate corners of a cube

MOLECULES = {
    "H2": _diatomic("H", "H", 1.4, "bohr", _BENCHMARK),
    "LiH": _diatomic("Li", "H", 3.015, "bohr", _BENCHMARK),
    "Li2": _diatomic("Li", "Li", 5.051, "bohr", _BENCHMARK),
    "N2": _diatomic("N", "N", 2.068, "bohr", _BENCHMARK),
    "CO": _diatomic("C", "O", 2.173, "bohr", _BENCHMARK),
    "O2": _diatomic("O", "O", 1.2075, "angstrom", _NIST_SECOND_HAND, spin=2),
    "H2O": _NamedMolecule(
        ("O", "H", "H"),
        ((0, 0, 0.1173), (0, 0.7572, -0.4692), (0, -0.7572, -0.4692)),
        "angstrom",
        _NIST,
    ),
    "NH3": _NamedMolecule(
        ("N", "H", "H", "H"),
        ((0, 0, 0), (0, -0.9377, -0.3816), (0.8121, 0.4689, -0.3816), (-0.8121, 0.4689, -0.3816)),
        "angstrom",
        _NIST,
    ),
    "CH4": _NamedMolecule(
        ("C", "H", "H", "H", "H"),
        ((0, 0, 0), (_CH, _CH, _CH), (_CH, -_CH, -_CH), (-_CH, _CH, -_CH), (-_CH, -_CH, _CH)),
        "angstrom",
        _NIST_SECOND_HAND,
    ),
}
ATOMS = ELEMENTS
_LIGHT_ATOMS = ELEMENTS[:18]
NAMES: tuple[str, ...] = (*ATOMS, *MOLECULES)

_NAME_BY_WORD = {atomic_names[atomic_numbers[symbol]].lower(): symbol for symbol in ATOMS}
_NAME_BY_WORD |= {"water": "H2O", "ammonia": "NH3", "methane": "CH4"}

_FORMULA_AND_CHARGE = re.compile(
    r"(?P<formula>[A-Za-z][A-Za-z0-9]{0,19})"
    r"(?P<charge>\^?(?:\+{1,18}|-{1,18}|[+-]\d{1,2})|\^\d{1,2}[+-])?",
    re.ASCII,
)


def find_named(text: str) -> Geometry | None:
    """Return the system that `text` names, or None. A name with two readings is refused."""
    spelled = re.sub("[⁰¹²³⁴-⁹]*[⁺⁻]+$", r"^\g<0>", text.strip()[:100])
    match = _FORMULA_AND_CHARGE.fullmatch(
        unicodedata.normalize("NFKC", spelled).replace("\N{MINUS SIGN}", "-")
    )
    if not match:
        return None
    if match["charge"] in ("+", "-"):
        _refuse_ambiguous_digits(match["formula"], match["charge"])
    name = _known_name(match["formula"])
    if name is None:
        return None
    charge = _read_charge(match["charge"] or "")
    stated_charge = Stated(charge, f"from the name {text.strip()}")
    if name in ATOMS:
        statements = Statements(Stated("bohr", "built in"), stated_charge)
        return Geometry([name], [(0, 0, 0)], f"the atom {name}", statements, unit_is_fixed=True)
    molecule = MOLECULES[name]
    return Geometry(
        molecule.symbols,
        molecule.coordinates,
        f"neutral {name}, {molecule.source}",
        Statements(
            Stated(molecule.unit, "built in"),
            stated_charge,
            None if charge else Stated(molecule.spin, f"for the ground state of {name}"),
        ),
        unit_is_fixed=True,
    )


def yields_to_file(named: Geometry) -> bool:
    """Whether a file of the same name beats this built-in system, as it does past argon."""
    return len(named.symbols) == 1 and named.symbols[0] not in _LIGHT_ATOMS


def unknown_name_error(text: str) -> InputError:
    """Explain why `text`, which is no file either, names nothing."""
    text = text.strip()[:60]
    formula = re.split(r"[\^+-]", text)[0]
    if formula.upper() in MOLECULES and formula.title() in ATOMS:
        advice = f" Did you mean {formula.upper()!r}, or the atom {formula.title()!r}?"
    elif formula.title() in ATOMS and _known_name(formula) is None:
        advice = f" It could be a molecule, so write {formula.title()!r} if you mean the atom."
    elif text.lower() in _NAME_BY_WORD:
        advice = f" Did you mean {_NAME_BY_WORD[text.lower()]!r}?"
    else:
        advice = suggest(text, NAMES)
    return InputError(
        f"system.molecule: {text!r} is neither a known name nor a file.{advice} The names are the "
        f"elements' symbols and {', '.join(MOLECULES)}, and ions such as Li+ or Be+2. Give "
        "anything else as a geometry file or as text such as 'Li 0 0 0; H 0 0 1.6'."
    )


def _known_name(formula: str) -> str | None:
    """Forgive letter case, except where it matters, as between CO and cobalt or HF and hafnium."""
    if formula in NAMES:
        return formula
    readings = [name for name in NAMES if name.lower() == formula.lower()]
    if len(readings) != 1:
        return None
    could_be_diatomic = len(formula) == 2 and all(letter in ATOMS for letter in formula.upper())
    return None if could_be_diatomic and readings[0] not in _LIGHT_ATOMS else readings[0]


def _read_charge(suffix: str) -> int:
    digits = suffix.strip("^+-")
    sign = suffix.count("+") - suffix.count("-")
    return sign * int(digits) if digits else sign


def _refuse_ambiguous_digits(formula: str, sign: str) -> None:
    """In O2- the 2 may count atoms or charges."""
    match = re.fullmatch(r"([A-Za-z]+)(\d+)", formula)
    atom = _known_name(match[1]) if match else None
    if match is None or atom is None or atom not in ATOMS:
        return
    digits = match[2]
    if sign == "+" and int(digits) >= atomic_numbers[atom] and atom + digits in MOLECULES:
        return  # H2+ is clear: as an atom it would have no electrons
    molecular = f"'{atom}{digits}{sign}1'" if atom + digits in MOLECULES else "a geometry"
    raise InputError(
        f"system.molecule: '{formula}{sign}' is ambiguous. Give '{atom}{sign}{digits}' for the "
        f"atomic ion, or {molecular} for the ion of the molecule {atom}{digits}."
    )
