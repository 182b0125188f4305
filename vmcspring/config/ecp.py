"""Pseudopotentials in a config: their cost, their stored parameters, and when to suggest them."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from vmcspring.config.schema import Settings
from vmcspring.errors import InputError
from vmcspring.hamiltonian.quadrature import spherical_rule
from vmcspring.systems import Molecule, ecp, read_molecule

HEAVIEST_CHEAP_ELEMENT = 10  # neon


def quadrature_passes(settings: Settings) -> int:
    """How many forward passes the semilocal part adds to a local energy."""
    order, pairs = settings.quadrature.order, settings.quadrature.pairs
    if not (order and pairs):
        return 0
    cores = sum(bool(p and p.channels) for p in settings.molecule.potentials_by_atom)
    return 1 + len(spherical_rule(order)[1]) * min(pairs, cores * settings.molecule.n_electrons)


def with_stored_potentials(molecule: Molecule, stored: Settings | None) -> Molecule:
    """A run keeps the parameters that it began with, whatever a later library has by that name."""
    if stored is None:
        return molecule
    kept = {(p.symbol, p.family, p.core_electrons): p for p in stored.molecule.potentials}
    potentials = [kept.get((p.symbol, p.family, p.core_electrons), p) for p in molecule.potentials]
    return dataclasses.replace(molecule, potentials=tuple(potentials))


def ecp_warnings(molecule: Molecule, given: Mapping[str, Any]) -> list[str]:
    """About keys that do nothing here, and about cores that cost much and need not."""
    warnings = []
    if not any(potential.channels for potential in molecule.potentials):
        warnings += [
            f"{key} is ignored, because no atom has a semilocal pseudopotential."
            for key in given
            if key.startswith("quadrature.")
        ]
    asked = given.get("system.ecp")
    is_deliberate = asked is not None and ecp.NONE in str(asked).lower()
    if molecule.potentials or given.get("restore") or is_deliberate:
        return warnings
    if asked is not None:
        warnings.append(
            f"system.ecp={asked} gives no atom of {molecule.formula} a pseudopotential, so all "
            "electrons are kept. H and He get one only by name, as in H:ccecp."
        )
    elif molecule.atomic_numbers.max(initial=0) > HEAVIEST_CHEAP_ELEMENT:
        warnings += _cheaper_with_cores(molecule)
    return warnings


def _cheaper_with_cores(molecule: Molecule) -> list[str]:
    choice = ecp.recommended(molecule.symbols)
    try:
        valence = read_molecule(molecule, ecp=choice).n_electrons
    except InputError:  # an ion that has lost its valence electrons
        return []
    return [
        f"This run treats all {molecule.n_electrons} electrons, and the cores past neon make it "
        f"slow and noisy. system.ecp={choice} would leave {valence}, and be far cheaper."
    ] * bool(choice)
