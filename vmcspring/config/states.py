"""Which total spins and symmetries the states may be asked to have, and what they cost."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from vmcspring.errors import InputError
from vmcspring.physics.irreps import abelian_group
from vmcspring.systems import Molecule
from vmcspring.systems.shells import multiplicity_name

LONGER_TRAINING = 2  # of an excited state, which has nodes to learn and neighbours that lie close


def first_share(count: int) -> float:
    """The first state's share of the time that `count` states take.

    Three quarters of a state's time go into training, where each lower state adds a tenth to an
    iteration. Comparing the states takes about as long as their inference.
    """
    training = 1 + sum(LONGER_TRAINING * (1 + 0.1 * lower) for lower in range(1, count))
    return 1 / (0.75 * training + 0.25 * (2 * count if count > 1 else 1))


def chosen_symmetry(molecule: Molecule, given: Mapping[str, Any]) -> dict[str, str]:
    """`states.symmetry` in its one spelling, if it is set."""
    if "states.symmetry" not in given:
        return {}
    if molecule.cell or given.get("system.field") or given.get("system.terms"):
        raise InputError(
            "states.symmetry is that of the nuclei in open space, which a cell, system.field or "
            "system.terms may break. Leave it out."
        )
    return {"states.symmetry": abelian_group(molecule).spelled(given["states.symmetry"])}


def at_total_spin(molecule: Molecule, given: Mapping[str, Any]) -> tuple[Molecule, list[str]]:
    """The molecule with |N_up - N_down| = `states.spin`, and any warning about that.

    All members of a multiplet have one energy, and this one has no lower spin to fall into.
    """
    wanted, own, electrons = given.get("states.spin"), abs(molecule.spin), molecule.n_electrons
    if wanted is None:
        return molecule, []
    possible = range(own, electrons + 1, 2)
    if wanted not in possible:
        listed = [*possible[:6], "...", electrons] if len(possible) > 7 else possible
        choices = f"Possible values of states.spin, which is 2S: {', '.join(map(str, listed))}."
        if wanted in range(own % 2, own, 2):
            raise InputError(
                f"states.spin={wanted} is below |N_up - N_down| = {own}. {choices} For a "
                f"{multiplicity_name(wanted)}, set system.spin={wanted} as well."
            )
        noun = "electron" if electrons == 1 else "electrons"
        raise InputError(f"states.spin: {electrons} {noun} cannot have 2S = {wanted}. {choices}")
    if wanted == own:
        return molecule, []
    if given.get("system.terms") and "system.spin" in given:
        raise InputError(
            f"states.spin={wanted} is found at system.spin={wanted}, and a term of your own may "
            "tell the two spins apart. Set system.spin to that, or leave it unset."
        )
    spin = -wanted if molecule.spin < 0 else wanted
    origins = dataclasses.replace(molecule.origins, spin="from states.spin")
    warning = (
        f"states.spin={wanted} is found with N_up - N_down = {spin} in place of {molecule.spin}. "
        "Energies and oscillator strengths are the same for all members of a multiplet."
    )
    changed = dataclasses.replace(molecule, spin=spin, origins=origins)
    return changed, [warning] if "system.spin" in given else []
