"""From the config that a user gives a campaign to those of its runs."""

import json
import zlib
from collections.abc import Mapping
from typing import Any

from vmcspring.config.loading import AnyConfig, checked_values, override
from vmcspring.errors import InputError
from vmcspring.systems import Molecule
from vmcspring.systems.periodic import CellSettings
from vmcspring.systems.reading import READING_KEYS


def reading_options(values: Mapping[str, Any]) -> dict[str, Any]:
    """What `read_molecule` takes of a config's values."""
    return {key: values.get(f"system.{key}") for key in READING_KEYS}


def keys_of(section: str, values: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if key.startswith(f"{section}.")}


def already_read(molecule: Molecule) -> dict[str, Any]:
    """The changes that put `molecule` in a config, in place of the keys that it was read by."""
    spent = (f"system.{key}" for key in ("unit", "frame", *CellSettings._fields))
    return {"system.molecule": molecule} | dict.fromkeys(spent)


def config_at(config: AnyConfig, molecule: Molecule) -> dict[str, Any]:
    """`config` at one of many geometries, with a seed that makes its noise independent."""
    plain = override(config, {})  # so that nothing in it follows the new seed or molecule
    identity = [checked_values(plain).get("seed", 0), (molecule.positions.round(5) + 0.0).tolist()]
    identity += [molecule.cell.rounded()] if molecule.cell else []
    seed = zlib.crc32(json.dumps(identity).encode())
    return override(plain, already_read(molecule) | {"seed": seed})


def with_warm_start(config: AnyConfig, source: str | None) -> dict[str, Any]:
    """`config` with a warm start from `source`, which replaces the phases before training."""
    early = dict.fromkeys(["pretrain.iterations", "preliminary.iterations", "pretrain.start"])
    return override(config, (early if source else {}) | {"warm_start": source})


def refuse_unfit_for_many_geometries(given: Mapping[str, Any]) -> None:
    if "restore" in given:
        raise InputError("restore is for one geometry. Set warm_start instead.")
    if given.get("inference.iterations") == 0:
        raise InputError("inference.iterations is 0, so there would be no energies.")
