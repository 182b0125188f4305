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

RUNS = "runs"  # the folder of run folders
DEFAULT_MOLECULE = "LiH"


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


def name_and_folder(
    molecule: Molecule, optimizer: str, chosen: Mapping[str, Any]
) -> dict[str, str]:
    """The keys `name` and `workdir`, given the keys that are `chosen` by the user or inherited."""
    name = chosen.get("name")
    if not name or ("workdir" not in chosen and _is_left_over_from_a_preset(chosen)):
        keys = ("system.field", "system.terms", "system.options")
        additions = {key: chosen[key] for key in keys if chosen.get(key)}
        parts = [
            molecule.name,
            readable_tag(molecule, additions),
            multiplicity_name(chosen["states.spin"]) if "states.spin" in chosen else "",
            chosen.get("states.symmetry", "").replace("'", "p").replace('"', "pp"),
            *chosen.get("states.penalties", []),
            optimizer,
            "restored" if chosen.get("restore") else "",
            "warm" if chosen.get("warm_start") else "",
            f"seed{chosen['seed']}" if chosen.get("seed") else "",
        ]
        name = "_".join(filter(None, parts))
    return {"name": name, "workdir": chosen.get("workdir", str(Path(RUNS, name)))}


def _is_left_over_from_a_preset(chosen: Mapping[str, Any]) -> bool:
    """Whether the name is a preset's, whose system or optimizer has been changed since."""
    if chosen["name"] not in preset_names() or chosen.get("system.reference") != "paper":
        return False
    own = given_values(preset(chosen["name"]))
    keys = [*(key for key in {*own, *chosen} if key.startswith("system.")), "train.optimizer"]
    return any(repr(chosen.get(key) or None) != repr(own.get(key) or None) for key in keys)
