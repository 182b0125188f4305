"""The configs that measure a run again, and that project it by diffusion Monte Carlo."""

import hashlib
import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from vmcspring.config import diffusion, schema
from vmcspring.config.choosing import FIRST_LOOK
from vmcspring.config.defaults import RUNS
from vmcspring.config.loading import override
from vmcspring.config.resolve import checked_values
from vmcspring.errors import InputError
from vmcspring.storage import RunFolder, find_checkpoint

# These name an evaluation's folder even when they are off, so that old folders are found again.
_ALWAYS_DECIDING = ("seed", "sampler.scaled", "inference.burn_in", "inference.spin_squared")


def _trained_states(source: str | Path) -> int:
    """How many states an evaluation of `source` covers: those of a folder, or a file's one."""
    folder = RunFolder(Path(source).expanduser())
    count = folder.read_settings().states.count if folder.holds_run() else 1
    return next((i for i in range(1, count) if not folder.of_state(i).holds_wavefunction()), count)


def measuring_config(
    source: str | Path, changes: Mapping[str, Any], warn: Callable[[str], None]
) -> dict[str, Any]:
    """The config that runs inference alone on a checkpoint, with its run's settings by default."""
    allowed = (
        "inference",
        "sampler",
        "quadrature",
        "compute",
        "checkpoint",
        "workdir",
        "seed",
        "dtype",
        "effort",
        "tensorboard",
    )
    given = checked_values(override({}, changes))
    for key in given:
        if key.startswith("dmc."):
            raise InputError(f"{key} has no effect on an evaluation. Use `vmcspring dmc`.")
        if key.split(".")[0] not in allowed and key != "system.reference":
            raise InputError(
                f"{key} has no effect on an evaluation. It takes system.reference and "
                f"{', '.join(allowed)}."
            )
    checkpoint = find_checkpoint(source, warn)
    assert checkpoint.path is not None
    saved = schema.flatten(checkpoint.settings.to_dict())
    inherited = ("inference", "sampler", "quadrature", "seed", "dtype", "effort")
    values = {key: value for key, value in saved.items() if key.split(".")[0] in inherited}
    if not values["inference.iterations"] or given.keys() & {"effort", "inference.target_error"}:
        del values["inference.iterations"]
    if given.keys() & {"effort", "inference.target_error", "inference.iterations"}:
        del values["inference.max_iterations"]
    if "inference.iterations" in given:  # a length that is asked for is the length
        values["inference.target_error"] = None
    if "sampler.method" in given:
        del values["sampler.options"]
    values |= given

    # The same evaluation finds its folder again and resumes. Any other gets a new one.
    deciding = sorted(
        (key, value)
        for key, value in values.items()
        if key.split(".")[0] in inherited and (value or key in _ALWAYS_DECIDING)
    )
    digest = hashlib.sha256(json.dumps(deciding).encode() + checkpoint.arrays["walkers"].tobytes())
    if (count := _trained_states(source)) > 1:
        values["states.count"] = count
        for index in range(1, count):
            above = RunFolder(Path(source).expanduser()).of_state(index).path
            digest.update(find_checkpoint(above, warn).arrays["walkers"].tobytes())
    name = f"{checkpoint.phase}_{checkpoint.iteration:06d}_{digest.hexdigest()[:6]}"
    path = checkpoint.path.resolve()
    home = RunFolder(checkpoint.run_path)
    parent = home.evaluations if home.holds_run() else Path(RUNS)
    defaults = {"workdir": str(parent / name), "name": f"{checkpoint.settings.name}_{name}"}
    return schema.nest(defaults | values | {"restore": str(path), "train.iterations": 0})


def projecting_config(
    source: str | Path, changes: Mapping[str, Any], warn: Callable[[str], None]
) -> dict[str, Any]:
    """The config that runs a short inference on a checkpoint, and then diffusion Monte Carlo."""
    given = checked_values(override({}, changes))
    own = {key: given.pop(key) for key in list(given) if key.split(".")[0] in ("dmc", "minutes")}
    if not own.get("dmc.iterations"):
        own = {"dmc.target_error": diffusion.TARGET_ERROR} | own
    if own.get("dmc.iterations") == 0 or not (own.get("dmc.iterations") or own["dmc.target_error"]):
        raise InputError("DMC needs a dmc.target_error or dmc.iterations above 0.")
    if not given.keys() & {"inference.iterations", "inference.target_error", "effort"}:
        length = find_checkpoint(source, lambda _: None).settings.inference.iterations
        given["inference.iterations"] = min(length or FIRST_LOOK, FIRST_LOOK)
    costly = ("spin_squared", "forces", "density_matrix")
    lean: dict[str, Any] = {f"inference.{name}": False for name in costly}
    lean["inference.observables"] = []
    values = schema.flatten(measuring_config(source, lean | given, warn))
    if not values["inference.density_matrix"] and "inference.density_basis" not in given:
        del values["inference.density_basis"]

    # Another target goes on in the same folder. Any other change gets a new one.
    deciding = {k: v for k, v in own.items() if k not in ("dmc.target_error", "dmc.max_iterations")}
    tag = hashlib.sha256(json.dumps(deciding, sort_keys=True).encode()).hexdigest()[:4]
    for key in {"workdir", "name"} - given.keys():
        values[key] += f"_dmc_{tag}"
    return schema.nest(values | own)
