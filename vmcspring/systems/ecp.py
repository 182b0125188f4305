"""From `system.ecp` to each element's pseudopotential, out of PySCF's library or a file."""

import dataclasses
import functools
import hashlib
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from vmcspring.errors import InputError, suggest
from vmcspring.systems.ecp_file import read_ecp_file
from vmcspring.systems.elements import ELEMENTS, read_element
from vmcspring.systems.potential import Potential
from vmcspring.systems.readers.text import exists

MAIN_FAMILIES = ("ccecp", "bfd", "def2")  # in the order in which they are suggested
NONE = "none"
ALL_ELECTRON = ("H", "He")  # these get a pseudopotential only if it is asked for by element

_EVERY_ELEMENT = ""
# PySCF also lists these families under the name of each basis set that goes with them.
_SYNONYMS = {
    "def2": r"(ma)?def2(svp|tzvp|qzvp)p?d?|def2ecp",
    "bfd": r"bfdpp",
    "ccpvdzpp": r"(aug)?ccpv[dtq5]zpp",
    "stuttgart": r"stuttgart(dz|rlc)",
    NONE: r"off|false",
}
_NAME_IN_PYSCF = {"def2": "def2svp"}
_FORMS = "Give one family or file, as in ccecp, or one for each element, as in Si:ccecp,Cl:bfd."


def _canonical(name: object) -> str:
    """Return a family's usual name, whatever its case, hyphens or synonym."""
    plain = re.sub(r"[-_\s]", "", str(name).lower())
    return next((k for k, pattern in _SYNONYMS.items() if re.fullmatch(pattern, plain)), plain)


@functools.cache
def _file_of(family: str) -> Path | None:
    """Return the file of PySCF's library that holds a family's potentials, if there is one."""
    from pyscf.gto import basis  # slow to import

    entry = basis.ALIAS.get(_NAME_IN_PYSCF.get(family, family))
    path = Path(basis.__file__).parent / str(entry)
    holds_potentials = path.is_file() and re.search(rb"\n *ECP *\r?\n", path.read_bytes())
    return path if holds_potentials else None


def families() -> list[str]:
    """Every family that the installed PySCF has, the main ones first."""
    from pyscf.gto import basis

    found = {name for name in map(_canonical, basis.ALIAS) if _file_of(name)}
    return [*MAIN_FAMILIES, *sorted(found - set(MAIN_FAMILIES))]


def from_library(symbol: str, family: str) -> Potential | None:
    from pyscf.gto import basis

    path = _file_of(family)
    try:  # by path, as PySCF would prefer a file of this name in the working directory
        data = basis.load_ecp(str(path), symbol) if path else None
    except basis.BasisNotFoundError:  # an entry that PySCF cannot read, such as BFD's zinc
        return None
    return Potential.from_pyscf(symbol, family, data) if data else None


def identify_potential(symbol: str, data: Any, named: object) -> Potential:
    """Convert a potential from PySCF's form, and name its family.

    That is a main family, or the one `named`, if the parameters match. Otherwise it is "custom"
    and a digest of the parameters.
    """
    own = Potential.from_pyscf(symbol, "", data)
    for family in (*MAIN_FAMILIES, _canonical(named)):
        known = from_library(symbol, family)
        if known and known.same_parameters(own):
            return known
    digest = hashlib.sha256(repr(own.to_pyscf()).encode()).hexdigest()[:6]
    return dataclasses.replace(own, family=f"custom{digest}")


def choose_potentials(
    symbols: Sequence[str], ecp: object, known: Iterable[Potential] = ()
) -> tuple[Potential, ...]:
    """Return the potentials that `system.ecp` asks for, reusing any that are already `known`."""
    wanted = _parse(ecp)
    already_loaded = {(potential.symbol, potential.family): potential for potential in known}
    in_files = {path: read_ecp_file(path) for path in wanted.values() if isinstance(path, Path)}
    named = {family for family in wanted.values() if isinstance(family, str)}
    for family in sorted(named - {NONE} - {family for _, family in already_loaded}):
        if not _file_of(family):
            raise InputError(
                f"system.ecp: unknown family {family[:40]!r}.{suggest(family[:40], families())} "
                f"PySCF has {', '.join(families())}. There is no file of that name either."
            )
    chosen: dict[str, tuple[str, Potential | None]] = {}
    for symbol in sorted(set(symbols)):
        usual = wanted.get(_EVERY_ELEMENT, NONE)
        if symbol in ALL_ELECTRON and not (isinstance(usual, Path) and symbol in in_files[usual]):
            usual = NONE
        source = wanted.get(symbol, usual)
        if isinstance(source, Path):
            chosen[symbol] = str(source), _from_file(symbol, source, in_files[source])
        elif source != NONE:
            chosen[symbol] = (
                source,
                already_loaded.get((symbol, source)) or from_library(symbol, source),
            )
    if any(potential is None for _, potential in chosen.values()):
        raise _missing_potential_error(chosen)
    return tuple(potential for _, potential in chosen.values() if potential)


def _from_file(symbol: str, path: Path, by_element: Mapping[str, Any]) -> Potential:
    if symbol not in by_element:
        other = _first_family(symbol) or NONE
        raise InputError(
            f"system.ecp: {path} has no potential for {symbol}. It has {' '.join(by_element)}. "
            f"Add one by element, as in system.ecp={path},{symbol}:{other}; "
            f"{NONE} keeps all of an atom's electrons."
        )
    Potential.from_pyscf(symbol, str(path), by_element[symbol])  # so that a refusal names the file
    return identify_potential(symbol, by_element[symbol], None)


def label(symbols: Sequence[str], potentials: Sequence[Potential]) -> str | None:
    """The shortest `system.ecp` that gives these potentials."""
    return _as_setting(symbols, {potential.symbol: potential.family for potential in potentials})


def recommended(symbols: Sequence[str]) -> str | None:
    """A `system.ecp` that covers as many of these elements as the main families can."""
    found = {s: _first_family(s) for s in sorted(set(symbols) - set(ALL_ELECTRON))}
    return _as_setting(symbols, {symbol: family for symbol, family in found.items() if family})


def _first_family(symbol: str) -> str | None:
    return next((family for family in MAIN_FAMILIES if from_library(symbol, family)), None)


def _as_setting(symbols: Sequence[str], by_element: Mapping[str, str]) -> str | None:
    """Write each element's family as a value of `system.ecp`."""
    names = set(by_element.values())
    if len(names) == 1 and by_element.keys() == set(symbols) - set(ALL_ELECTRON):
        return names.pop()
    return ",".join(f"{symbol}:{family}" for symbol, family in by_element.items()) or None


def _parse(ecp: object) -> dict[str, str | Path]:
    """Return the family or file for each element. The default is under `_EVERY_ELEMENT`."""
    entries: list[tuple[str, Any]]
    if isinstance(ecp, os.PathLike) or (isinstance(ecp, str) and exists(Path(ecp))):
        entries = [(_EVERY_ELEMENT, ecp)]
    elif isinstance(ecp, str):
        entries = [entry.rpartition(":")[::2] for entry in ecp.split(",")]
    elif hasattr(ecp, "items") and all(isinstance(v, str | os.PathLike) for _, v in ecp.items()):
        entries = list(ecp.items())
    else:
        raise InputError(f"system.ecp cannot be {str(ecp)[:40]!r}. {_FORMS}")
    wanted: dict[str, str | Path] = {}
    for element, name in entries:
        symbol = str(element).strip() and read_element(str(element).strip(), "system.ecp")
        family = _family_or_file(name)
        if not family or wanted.setdefault(symbol, family) != family:
            fault = f"two families for {symbol or 'all elements'}" if family else "an empty entry"
            raise InputError(f"system.ecp has {fault}. {_FORMS}")
    return wanted


def _family_or_file(name: str | os.PathLike) -> str | Path:
    """Return a family's usual name, or else a path. A family beats a file of the same name."""
    if not isinstance(name, str):
        return Path(name)
    family, path = _canonical(name), Path(name.strip())
    if family in ("", NONE) or _file_of(family):
        return family
    return path if exists(path) or re.search(r"[/.]", name) else family


def _missing_potential_error(chosen: Mapping[str, tuple[str, Potential | None]]) -> InputError:
    symbol, family = next((s, name) for s, (name, found) in chosen.items() if found is None)
    covered = " ".join(element for element in ELEMENTS if from_library(element, family))
    others = [other for other in families() if from_library(symbol, other)]
    working = ",".join(
        f"{element}:{name if found else _first_family(element) or NONE}"
        for element, (name, found) in chosen.items()
    )
    return InputError(
        f"system.ecp: PySCF's {family} has no potential for {symbol}. It has {covered}. "
        + (f"{symbol} is in {', '.join(others)}. " if others else f"No family has {symbol}. ")
        + f"Choose by element, as in system.ecp={working}; {NONE} keeps all of an atom's electrons."
    )
