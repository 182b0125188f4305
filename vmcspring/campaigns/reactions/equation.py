"""Reading a reaction such as `H2O -> O + 2 H`, and checking that it balances."""

import dataclasses
import re
from collections import Counter
from pathlib import Path

from vmcspring.campaigns.species import Species, read_species, refusal_of
from vmcspring.config.loading import AnyConfig, checked_values
from vmcspring.errors import InputError
from vmcspring.storage import RunFolder
from vmcspring.systems import read_molecule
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


@dataclasses.dataclass(frozen=True)
class Participant:
    label: str  # as it was written
    count: float  # positive for a product, negative for a reactant
    symbols: tuple[str, ...] = ()
    charge: int = 0
    potentials: tuple[Potential, ...] = ()
    species: Species | None = None  # a free electron and a bare core have none, and no energy

    @classmethod
    def of(cls, species: Species, count: float) -> "Participant":
        molecule = species.molecule
        parts = molecule.symbols, molecule.charge, molecule.potentials
        return cls(species.label, count, *parts, species)


def read_equation(text: str, config: AnyConfig) -> list[Participant]:
    """Each participant once, with its net count."""
    sides = re.split(FORWARD_ARROW, text)
    if any(re.search(BACKWARD_ARROW, side) for side in sides):
        raise InputError(f"A reaction's arrow points from the reactants to the right. {FORM}")
    if len(sides) != 2:
        raise InputError(f"A reaction has one arrow, and {text!r} has {len(sides) - 1}. {FORM}")
    written = []
    for sign, side in zip((-1, 1), sides, strict=True):
        for term in re.split(r"\s\+\s", f" {side} "):
            count, label = _count_and_label(term.strip())
            written.append(_read_participant(label, sign * count, config))
    _check_balance(written)
    _check_potentials(written)
    return netted(written, [dataclasses.replace(each, label="", count=0) for each in written])


def netted(participants: list[Participant], identities: list[object]) -> list[Participant]:
    """Those of one identity as one, under the first one's label. Those that cancel are dropped."""
    counts: dict[int, float] = {}
    for each, identity in zip(participants, identities, strict=True):
        first = identities.index(identity)
        counts[first] = counts.get(first, 0) + each.count
    net = [
        dataclasses.replace(participants[i], count=c) for i, c in counts.items() if abs(c) > 1e-9
    ]
    if not net:
        raise InputError("Both sides of the reaction are the same, so there is nothing to compute.")
    return net


def _count_and_label(term: str) -> tuple[float, str]:
    if not term:
        raise InputError(f"A species is missing beside the arrow or a +. {FORM}")
    match = re.fullmatch(r"(\d+(?:\.\d+)?)(?:/(\d+))?\s*(\D.*|(?<=\s).+)", term, re.DOTALL)
    if not match or exists(Path(term)):  # a file's name may begin with a digit
        return 1, term
    if not (float(match[1]) and int(match[2] or 1)):
        raise InputError(f"The count in {term!r} must be a positive number.")
    return float(match[1]) / int(match[2] or 1), match[3]


def _read_participant(label: str, count: float, config: AnyConfig) -> Participant:
    if label in ELECTRON:
        return Participant("e-", count, charge=-1)
    try:
        if (named := find_named(label)) and len(named.symbols) == 1:
            atom = read_molecule(named.symbols[0], ecp=checked_values(config).get("system.ecp"))
            charge = getattr(named.statements.charge, "value", 0)
            if charge == atom.n_electrons:
                return Participant(label, count, atom.symbols, charge, atom.potentials)
        species = read_species(label, config)
        if species.folder and (
            added := RunFolder(species.folder).read_settings().system.additions()
        ):
            raise InputError(f"this run has {' and '.join(added)}, so it is no free molecule.")
    except InputError as error:
        advice = (
            f" {FORM}" if "+" in label.partition("[")[0].rstrip("+") and "/" not in label else ""
        )
        raise InputError(refusal_of(label, error) + advice) from error
    if species.molecule.cell:
        raise InputError(f"The species {label} is a periodic cell, and reactions take molecules.")
    return Participant.of(species, count)


def _check_balance(participants: list[Participant]) -> None:
    excess: Counter[str] = Counter()
    for each in participants:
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
    if abs(charge := sum(each.count * each.charge for each in participants)) > 1e-9:
        side = "products" if charge > 0 else "reactants"
        raise InputError(
            f"The reaction does not balance in charge: the products have {charge:+g} more than "
            f"the reactants. If electrons are meant, add {abs(charge):g} e- to the {side}."
        )


def _check_potentials(participants: list[Participant]) -> None:
    first: dict[str, tuple[Participant, Potential | None]] = {}
    for each in participants:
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
