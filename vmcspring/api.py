"""What the `train` and `evaluate` commands do, as functions."""

import contextlib
import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jax

from vmcspring.backend import process
from vmcspring.backend.devices import memory_warnings
from vmcspring.backend.versions import version_warnings
from vmcspring.cli.progress import Console
from vmcspring.cli.summary import describe_plan, describe_result
from vmcspring.config import Settings, schema
from vmcspring.config.comparison import fingerprint
from vmcspring.config.defaults import RUNS
from vmcspring.config.loading import AnyConfig, override
from vmcspring.config.resolve import checked_values
from vmcspring.errors import InputError
from vmcspring.parallel import cluster
from vmcspring.phases.conclusion import result_of
from vmcspring.phases.continuity import check_folder, take_over_folder
from vmcspring.phases.footprint import Footprint
from vmcspring.phases.memory import plan
from vmcspring.phases.reporter import Reporter
from vmcspring.phases.request import prepare
from vmcspring.phases.sequence import PhaseSequence
from vmcspring.phases.signals import stop_requests
from vmcspring.phases.states import Ladder, check_states
from vmcspring.storage import Result, RunFolder, find_checkpoint
from vmcspring.verdict import doubts_at_start

# These name an evaluation's folder even when they are off, so that old folders are found again.
_ALWAYS_DECIDING = ("seed", "sampler.scaled", "inference.burn_in", "inference.spin_squared")


def run(config: AnyConfig, *, quiet: bool = False) -> Result:
    """Run or resume every phase of `config`, and return the result.

    Raises `InputError` for bad input, `DivergenceError` if rolling back did not help,
    `StorageError` if the folder cannot be written and `Interrupted` after a signal.
    """
    return run_reported(config, Console() if cluster.is_first() and not quiet else Reporter())


def run_reported(config: AnyConfig, reporter: Reporter) -> Result:
    """`run`, telling `reporter` what happens."""
    request = prepare(config, reporter.warn)
    settings, folder = request.settings, RunFolder(request.settings.workdir)
    stored = check_folder(settings, folder)
    process.configure(settings.compute)
    device, memory_gb = jax.local_devices()[0], settings.compute.memory_gb
    for warning in version_warnings() + memory_warnings(device, memory_gb):
        reporter.warn(warning)
    cluster.require_same(fingerprint(settings), "the config")

    with process.numerics(settings.dtype), contextlib.ExitStack() as stack:
        stack.callback(reporter.end)
        footprint = Footprint.of(settings)
        layout, memory = plan(settings, footprint)
        for line in describe_plan(settings, footprint.parameters, layout, memory):
            reporter.note(line)

        finished = stored is not None and stored.train.iterations == settings.train.iterations
        finished = finished and stored is not None and stored.states.count == settings.states.count
        result = folder.read_result() if finished else None
        if result is not None:
            reporter.note("This run is finished. Raise train.iterations to extend it.")
            result = result.compared_with(settings.system.reference, settings.reference_source)
        else:
            check_states(request)
            stop_requested = stack.enter_context(stop_requests())
            _claim(settings, folder, stack, reporter)
            _warn_early(settings, reporter)
            job = request, footprint, layout, reporter, stop_requested
            chosen = settings.states.are_chosen
            result = Ladder(*job).run() if chosen else _find_one_state(PhaseSequence(*job))
        if cluster.is_first() and not folder.convergence_figure.exists():
            from vmcspring.analysis import draw_run_figures  # slow to import

            draw_run_figures(folder)
        if cluster.is_shared():
            cluster.largest(0)  # waits for the first process to write the result
            if result.energy is None:
                result = folder.read_result() or result
    for line in describe_result(result):
        reporter.note(line)
    return result


def _claim(
    settings: Settings, folder: RunFolder, stack: contextlib.ExitStack, reporter: Reporter
) -> None:
    """Lock the folder for the life of `stack`, and make it describe this run."""
    refusal = None
    if cluster.is_first():
        try:
            stack.enter_context(folder.locked(reporter.warn))
            take_over_folder(settings, folder, reporter.note)  # checks again: jobs may race
        except InputError as error:
            refusal = error
    if cluster.largest(refusal is not None):
        raise refusal or InputError(f"The first process could not take {folder.path}.")


def _warn_early(settings: Settings, reporter: Reporter) -> None:
    for doubt in doubts_at_start(settings):
        if doubt["code"] != "doubtful_input":  # those came with the config's own warnings
            reporter.warn(doubt["message"])


def _find_one_state(sequence: PhaseSequence) -> Result:
    result = result_of(sequence.settings, sequence.folder, sequence.run())
    if result.energy is not None:
        sequence.folder.write_result(result)
    return result


def _trained_states(source: str | Path) -> int:
    """How many states an evaluation of `source` covers: those of a folder, or a file's one."""
    folder = RunFolder(Path(source).expanduser())
    count = folder.read_settings().states.count if folder.holds_run() else 1
    return next((i for i in range(1, count) if not folder.of_state(i).holds_wavefunction()), count)


def evaluation_config(source: str | Path, changes: Mapping[str, Any]) -> dict[str, Any]:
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
    )
    given = checked_values(override({}, changes))
    for key in given:
        if key.split(".")[0] not in allowed and key != "system.reference":
            raise InputError(
                f"{key} has no effect on an evaluation. It takes system.reference and "
                f"{', '.join(allowed)}."
            )
    checkpoint = find_checkpoint(source, Console().warn)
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
            digest.update(find_checkpoint(above, Console().warn).arrays["walkers"].tobytes())
    name = f"{checkpoint.phase}_{checkpoint.iteration:06d}_{digest.hexdigest()[:6]}"
    path = checkpoint.path.resolve()
    home = RunFolder(path.parent.parent.parent)
    parent = home.evaluations if home.holds_run() else Path(RUNS)
    defaults = {"workdir": str(parent / name), "name": f"{checkpoint.settings.name}_{name}"}
    return schema.nest(defaults | values | {"restore": str(path), "train.iterations": 0})


def run_inference(
    source: str | Path, changes: Mapping[str, Any] | None = None, *, quiet: bool = False
) -> Result:
    """Run inference alone on a run folder or checkpoint, into a folder of its own.

    `changes` are by dotted key, as in {"inference.iterations": 500}.
    """
    return run(evaluation_config(source, changes or {}), quiet=quiet)
