"""A weakly bound complex is compared with one run of its fragments far apart.

Alone, each fragment would have a whole network to itself, and so end nearer to its exact energy.
That alone can exceed the binding. In one run they have the complex's network and its training.
"""

import dataclasses
from collections import Counter

import numpy as np
from scipy.sparse.csgraph import connected_components

from vmcspring.campaigns.reactions.equation import Participant
from vmcspring.campaigns.species import Species
from vmcspring.systems import Molecule
from vmcspring.systems.bond_lengths import LONGEST_BOND, distances_of, stretches
from vmcspring.systems.reading import READING_KEYS

GAP = 40.0  # bohr between two fragments, at which water's dipoles interact by under 0.02 mHa


def with_fragments_in_one_run(participants: list[Participant]) -> list[Participant] | None:
    """If one side is a complex of the other's species, the reaction with those as one."""
    for whole in participants:
        parts = [each for each in participants if each is not whole]
        copies = [-each.count / whole.count for each in parts]
        if not all(map(_is_plain, participants)) or any(n < 1 or n % 1 > 1e-9 for n in copies):
            continue
        molecules = [
            _molecule(each) for each, n in zip(parts, copies, strict=True) for _ in range(round(n))
        ]
        if len(molecules) > 1 and _falls_into(_molecule(whole), molecules):
            names = (f"{n:g} " * (n > 1) + p.label for p, n in zip(parts, copies, strict=True))
            apart = Species(f"{' + '.join(names)}, far apart", _far_apart(molecules))
            joined = Participant.of(apart, -whole.count)
            return sorted([whole, joined], key=lambda each: each.count)
    return None


def _molecule(participant: Participant) -> Molecule:
    assert participant.species
    return participant.species.molecule


def _is_plain(participant: Participant) -> bool:
    """Whether it is neutral, and the user has left its run to us. Charges would find each other."""
    species, of_reading = participant.species, {f"system.{key}" for key in READING_KEYS}
    if not species or species.folder or participant.charge:
        return False
    return species.keys.keys() <= of_reading


def _falls_into(whole: Molecule, parts: list[Molecule]) -> bool:
    """Whether no bond need break. Two open shells far apart would have no one spin state."""
    spins = [abs(part.spin) for part in parts if part.spin]
    is_same_state = len(spins) <= 1 and sum(spins) == abs(whole.spin)
    return is_same_state and _fragments(whole) == sum(map(_fragments, parts), Counter())


def _fragments(molecule: Molecule) -> Counter[tuple[str, ...]]:
    """The atoms of each group that bonds hold together."""
    is_bonded = stretches(molecule.symbols, distances_of(molecule)) < LONGEST_BOND
    count, groups = connected_components(is_bonded)
    symbols = np.array(molecule.symbols)
    return Counter(tuple(sorted(symbols[groups == group])) for group in range(count))


def _far_apart(parts: list[Molecule]) -> Molecule:
    """In a row along z, about the origin."""
    blocks, height = [], 0.0
    for part in parts:
        corner = [*part.positions[:, :2].mean(axis=0), part.positions[:, 2].min()]
        blocks.append(part.positions - corner + [0, 0, height])
        height = blocks[-1][:, 2].max() + GAP
    positions = np.concatenate(blocks) - [0, 0, (height - GAP) / 2]
    origins = {"geometry": "made of the reaction's fragments", "is_unit_certain": True}
    origins |= dict.fromkeys(["unit", "charge", "spin"], "as in the fragments")
    return Molecule(
        tuple(symbol for part in parts for symbol in part.symbols),
        tuple(map(tuple, positions)),
        spin=sum(abs(part.spin) for part in parts),
        origins=dataclasses.replace(parts[0].origins, notes=(), doubts=(), **origins),  # type: ignore[arg-type]
        potentials=tuple({p.symbol: p for part in parts for p in part.potentials}.values()),
    )
