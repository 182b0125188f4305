"""Default names of runs. Different systems get different ones."""

import dataclasses
import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from vmcspring.config.loading import given_values
from vmcspring.config.presets import preset, preset_names
from vmcspring.errors import InputError
from vmcspring.systems import Molecule, ecp, read_molecule
from vmcspring.systems.names import find_named
from vmcspring.systems.shells import multiplicity_name


def system_tag(molecule: Molecule, additions: Mapping[str, Any]) -> str:
    """Nothing or a family of potentials, if that and the name say it all; else six characters."""
    cores = ecp.label(molecule.symbols, molecule.potentials)
    try:
        if (
            not additions
            and find_named(molecule.name)
            and ":" not in (cores or "")
            and _as_named(molecule).same_system(molecule)
        ):
            return cores or ""
    except InputError:  # it only looks like a name
        pass
    positions = (molecule.positions.round(5) + 0.0).tolist()
    identity = [
        molecule.symbols,
        positions,
        molecule.charges.tolist(),
        molecule.charge,
        molecule.spin,
        additions,
        *filter(None, [cores, molecule.cell and molecule.cell.rounded()]),
    ]
    return hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()[:6]


def _as_named(molecule: Molecule) -> Molecule:
    return dataclasses.replace(read_molecule(molecule.name), potentials=molecule.potentials)


def families_of(molecule: Molecule) -> str:
    return "_".join(sorted({Path(potential.family).stem for potential in molecule.potentials}))


def readable_tag(molecule: Molecule, additions: Mapping[str, Any]) -> str:
    """`system_tag`, after the families of any potentials."""
    families, tag = families_of(molecule), system_tag(molecule, additions)
    return tag if tag == families else "_".join(filter(None, [families, tag]))


def is_a_changed_presets(given: Mapping[str, Any]) -> bool:
    """Whether the name is only left over from a preset, whose system or optimizer was changed."""
    if given.get("name") not in preset_names() or given.get("system.reference") != "paper":
        return False
    own = given_values(preset(given["name"]))
    keys = {key for key in {*own, *given} if key.startswith("system.")} - {"system.reference"}
    return any(repr(given.get(key)) != repr(own.get(key)) for key in (*keys, "train.optimizer"))


def default_name(molecule: Molecule, tag: str, optimizer: str, given: Mapping[str, Any]) -> str:
    spin = multiplicity_name(given["states.spin"]) if "states.spin" in given else ""
    parts = [molecule.name, tag, spin, *given.get("states.penalties", []), optimizer]
    parts += ["restored"] if given.get("restore") else []
    parts += ["warm"] if given.get("warm_start") else []
    parts += [f"seed{given['seed']}"] if given.get("seed") else []
    return "_".join(filter(None, parts))
