"""The configs that measure a run again, and that project it by diffusion Monte Carlo."""

import hashlib
import json
import zlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from vmcspring.config import Settings, diffusion, schema
from vmcspring.config.lengths import FIRST_LOOK
from vmcspring.config.loading import checked_values, override
from vmcspring.config.naming import RUNS
from vmcspring.errors import InputError
from vmcspring.storage import RunFolder, find_checkpoint
from vmcspring.workflow.resuming import stored_settings_in
from vmcspring.workflow.sources import has_source_digests

# These name an evaluation's folder even when they are off, so that old folders are found again.
_ALWAYS_DECIDING = ("seed", "sampler.scaled", "inference.burn_in", "inference.spin_squared")


def _trained_states(source: str | Path) -> int:
    """How many states an evaluation of `source` covers: those of a folder, or a file's one."""
    folder = RunFolder(Path(source).expanduser())
    count = folder.read_settings().states.count if folder.holds_run() else 1
    return next((i for i in range(1, count) if not folder.of_state(i).holds_wavefunction()), count)


def _independent_seed(seed: int) -> int:
    """Another seed than a run's own, and the same one whenever the command is repeated."""
    return zlib.crc32(f"{seed} evaluation".encode())


def _begun_by_earlier_release(workdir: str, seed: int) -> Settings | None:
    """The settings of such an evaluation. It took its source's own `seed`, and must keep that."""
    stored = None if has_source_digests(RunFolder(workdir)) else stored_settings_in(workdir)
    return stored if stored and stored.seed == seed else None


def measuring_config(
    source: str | Path, changes: Mapping[str, Any], warn: Callable[[str], None]
) -> dict[str, Any]:
    """The config that runs inference alone on a checkpoint, with its run's settings by default.

    Only the seed is not the run's, as that would draw the run's own samples again.
    """
    given = checked_values(override({}, changes))
    values = _measuring_values(source, given, warn)
    if "seed" not in given:
        earlier = _begun_by_earlier_release(values["workdir"], values["seed"])
        is_finished = earlier and RunFolder(values["workdir"]).read_result()
        if not earlier or (is_finished and "workdir" not in given):
            given["seed"] = _independent_seed(values["seed"])
            values = _measuring_values(source, given, lambda _: None)
    # It is measured even if the source's own inference left it out.
    return schema.nest(values | {"inference.spin_squared": given.get("inference.spin_squared")})


def _measuring_values(
    source: str | Path, given: dict[str, Any], warn: Callable[[str], None]
) -> dict[str, Any]:
    """The values of an evaluation by dotted key: those `given`, or else those of the source."""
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
    return defaults | values | {"restore": str(path), "train.iterations": 0}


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
    own["inference.spin_squared"] = given.get("inference.spin_squared")  # it costs little
    given = lean | given
    values = _measuring_values(source, given, warn)
    earlier = _earlier_projection(values, "workdir" in given, own)
    if "seed" not in given and not earlier:
        given["seed"] = _independent_seed(values["seed"])
        values = _measuring_values(source, given, lambda _: None)
    if not values["inference.density_matrix"] and "inference.density_basis" not in given:
        del values["inference.density_basis"]

    tag = hashlib.sha256(json.dumps(_deciding_dmc(own), sort_keys=True).encode()).hexdigest()[:4]
    values["name"] += f"_dmc_{tag}"
    if "workdir" not in given:
        values["workdir"] = earlier or f"{values['workdir']}_dmc_{tag}"
    return schema.nest(values | own)


def _deciding_dmc(values: Mapping[str, Any]) -> dict[str, Any]:
    """The keys that give DMC a new folder. Another target or more minutes go on in the same."""
    limits = ("dmc.target_error", "dmc.max_iterations")
    return {k: v for k, v in values.items() if k.startswith("dmc.") and k not in limits}


def _earlier_projection(
    values: Mapping[str, Any], has_workdir: bool, dmc: Mapping[str, Any]
) -> str | None:
    """The folder in which an earlier release began this DMC, and went furthest.

    `values` are those of the inference before it. A default folder's name is that of the inference
    and then a tag, which used to depend on `minutes` too.
    """
    workdir, seed = values["workdir"], values["seed"]
    if has_workdir:
        return workdir if _begun_by_earlier_release(workdir, seed) else None
    found = []
    for path in sorted(map(str, Path(workdir).parent.glob(f"{Path(workdir).name}_dmc_*"))):
        stored = _begun_by_earlier_release(path, seed)
        if stored and _deciding_dmc(stored.given) == _deciding_dmc(dmc):
            found.append(path)
    return max(found, key=lambda path: RunFolder(path).count_metrics("dmc"), default=None)
