"""Reading a reaction such as `H2O -> O + 2 H`, and checking that it balances."""

import dataclasses
import re
import textwrap
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from vmcspring.errors import InputError
from vmcspring.storage import RunFolder
from vmcspring.systems import Molecule, read_molecule
from vmcspring.systems.names import find_named
from vmcspring.systems.potential import Potential
from vmcspring.systems.readers.files import exists

FORM = (
    'Write it as in "H2O -> O + 2 H" or "Li -> Li+ + e-": a + that separates has spaces around it.'
)
ELECTRON = ("e-", "e", "e⁻")
# An equilibrium's arrow reads from left to right too. A dash right after a species is its charge,
# so a longer shaft needs a space before it.
FORWARD_ARROW = r"<+[-=]+>+|(?<=\s)-+>+|->+|[=\u2013\u2014\u2212]+>+|[→⟶➔➜⇒⟹⇌⇋⇄⇆↔⟷⇔⟺]"
BACKWARD_ARROW = r"<[-=]|[←⟵⇐⟸]"
LONGEST_QUOTED = 60  # characters of a species that a message repeats


@dataclasses.dataclass(frozen=True)
class Species:
    label: str  # as it was written
    count: float  # positive for a product, negative for a reactant
    symbols: tuple[str, ...] = ()
    charge: int = 0
    potentials: tuple[Potential, ...] = ()
    molecule: Molecule | None = None  # a free electron and a bare core have none, and no energy
    folder: Path | None = None  # of a finished run that was named


def read_equation(text: str, given: Mapping[str, Any]) -> list[Species]:
    """Each species once, with its net count. `given` are the config's values by dotted key."""
    sides = re.split(FORWARD_ARROW, text)
    if any(re.search(BACKWARD_ARROW, side) for side in sides):
        raise InputError(f"A reaction's arrow points from the reactants to the right. {FORM}")
    if len(sides) != 2:
        raise InputError(f"A reaction has one arrow, and {text!r} has {len(sides) - 1}. {FORM}")
    species: list[Species] = []
    for sign, side in zip((-1, 1), sides, strict=True):
        for term in re.split(r"\s\+\s", f" {side} "):
            count, label = _count_and_label(term.strip())
            _add(species, _read_species(label, sign * count, given))
    _check_balance(species)
    _check_potentials(species)
    species = [each for each in species if abs(each.count) > 1e-9]
    if not species:
        raise InputError(f"Both sides of {text!r} are the same, so there is nothing to compute.")
    return species


def _count_and_label(term: str) -> tuple[float, str]:
    if not term:
        raise InputError(f"A species is missing beside the arrow or a +. {FORM}")
    match = re.fullmatch(r"(\d+(?:\.\d+)?)(?:/(\d+))?\s*(\D.*|(?<=\s).+)", term, re.DOTALL)
    if not match or exists(Path(term)):  # a file's name may begin with a digit
        return 1, term
    if not (float(match[1]) and int(match[2] or 1)):
        raise InputError(f"The count in {term!r} must be a positive number.")
    return float(match[1]) / int(match[2] or 1), match[3]


def _read_species(label: str, count: float, given: Mapping[str, Any]) -> Species:
    if label in ELECTRON:
        return Species("e-", count, charge=-1)
    ecp = given.get("system.ecp")
    try:
        named = find_named(label)
        if named and len(named.symbols) == 1:
            atom = read_molecule(named.symbols[0], ecp=ecp)
            charge = getattr(named.statements.charge, "value", 0)
            if charge == atom.n_electrons:
                return Species(label, count, atom.symbols, charge, atom.potentials)
        if folder := None if named else _run_folder(label):
            molecule = _molecule_of(folder)
        else:
            unit, frame = (None if named else given.get(f"system.{k}") for k in ("unit", "frame"))
            molecule = read_molecule(label, unit=unit, frame=frame, ecp=ecp)
    except InputError as error:
        cause = str(error).removeprefix("system.molecule: ")
        advice = f" {FORM}" if "+" in label.rstrip("+") and "/" not in label else ""
        quoted = textwrap.shorten(label, LONGEST_QUOTED) if " " in label else label
        raise InputError(f"The species {quoted}: {cause}{advice}") from error
    if molecule.cell:
        raise InputError(f"The species {label} is a periodic cell, and reactions take molecules.")
    parts = molecule.symbols, molecule.charge, molecule.potentials
    return Species(label, count, *parts, molecule, folder.path if folder else None)


def _run_folder(label: str) -> RunFolder | None:
    if not exists(Path(label)):
        return None
    folder = RunFolder(Path(label).expanduser())
    return folder if folder.holds_run() else None


def _molecule_of(folder: RunFolder) -> Molecule:
    settings, result = folder.read_settings(), folder.read_result()
    if result is None or result.energy is None:
        raise InputError("this run has no result yet. Finish it first.")
    if additions := settings.system.additions():
        raise InputError(f"this run has {' and '.join(additions)}, so it is no free molecule.")
    return settings.molecule


def _add(species: list[Species], new: Species) -> None:
    """Append `new`, or add its count to that of the same species, which is then run only once."""
    for number, old in enumerate(species):
        if dataclasses.replace(old, label=new.label, count=new.count) == new:
            species[number] = dataclasses.replace(old, count=old.count + new.count)
            return
    species.append(new)


def _check_balance(species: list[Species]) -> None:
    excess: Counter[str] = Counter()
    for each in species:
        for symbol in each.symbols:
            excess[symbol] += each.count  # type: ignore[assignment]
    faults = [
        f"{abs(count):g} {symbol} too {'many' if count > 0 else 'few'}"
        for symbol, count in excess.items()
        if abs(count) > 1e-9
    ]
    if faults:
        raise InputError(
            f"The reaction does not balance in atoms: the products have {' and '.join(faults)}."
        )
    if abs(charge := sum(each.count * each.charge for each in species)) > 1e-9:
        side = "products" if charge > 0 else "reactants"
        raise InputError(
            f"The reaction does not balance in charge: the products have {charge:+g} more than "
            f"the reactants. If electrons are meant, add {abs(charge):g} e- to the {side}."
        )


def _check_potentials(species: list[Species]) -> None:
    first: dict[str, tuple[Species, Potential | None]] = {}
    for each in species:
        own = {potential.symbol: potential for potential in each.potentials}
        for symbol in each.symbols:
            other, usual = first.setdefault(symbol, (each, own.get(symbol)))
            if usual != own.get(symbol):
                one, two = (p.family if p else "all electrons" for p in (usual, own.get(symbol)))
                raise InputError(
                    f"{symbol} has {one} in {other.label} and {two} in {each.label}, so their "
                    "energies cannot be compared. system.ecp gives all that are still to be run "
                    "the same potentials."
                )
