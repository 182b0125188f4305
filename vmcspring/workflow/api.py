"""What the `train`, `evaluate` and `dmc` commands do, as functions."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from vmcspring.config.comparison import fingerprint
from vmcspring.config.loading import AnyConfig, checked_values
from vmcspring.errors import InputError
from vmcspring.parallel import cluster
from vmcspring.parallel.backend import process
from vmcspring.phases.compilation.footprint import Footprint
from vmcspring.storage import Result, RunFolder
from vmcspring.storage.events import complete_events, require_tensorboard
from vmcspring.workflow.budget import check_budget
from vmcspring.workflow.evaluation import measuring_config, projecting_config
from vmcspring.workflow.printing.logbook import Logbook
from vmcspring.workflow.printing.progress import Console
from vmcspring.workflow.printing.summary import describe_plan, describe_result
from vmcspring.workflow.reporter import Callback, CallbackReporter, CombinedReporter, Reporter
from vmcspring.workflow.request import prepare
from vmcspring.workflow.resources.memory import plan
from vmcspring.workflow.resuming import claimed, finished_result
from vmcspring.workflow.run_warnings import SavingReporter, notices
from vmcspring.workflow.signals import (
    interruptible,
    is_the_program,
    stop_between_runs,
    stop_requests,
)
from vmcspring.workflow.sources import check_source, record_source
from vmcspring.workflow.states.search import StateSearch, check_states
from vmcspring.workflow.tolerance import run_to_tolerance


def run(config: AnyConfig, *, quiet: bool = False, callback: Callback | None = None) -> Result:
    """Run or resume every phase of `config`, and return the result.

    `callback(phase, iteration, metrics)` is called after each iteration, in the first process.
    If it raises, the run saves and stops.

    Raises `InputError` for bad input, `DivergenceError` if rolling back did not help,
    `StorageError` if the folder cannot be written and `Interrupted` after a signal.
    """
    if callback is not None and not callable(callback):
        raise InputError(f"callback must be a function f(phase, iteration, metrics): {callback!r}")
    reporter = Console() if cluster.is_first() and not quiet else Reporter()
    if callback is not None and cluster.is_first():
        reporter = CombinedReporter(reporter, CallbackReporter(callback))
    return run_reported(config, reporter)


def run_reported(config: AnyConfig, reporter: Reporter) -> Result:
    """`run`, telling `reporter` what happens."""
    if is_the_program():
        stop_between_runs()
    with stop_requests() as stop_requested:
        run_once = functools.partial(_run, reporter=reporter, stop_requested=stop_requested)
        if "tolerance" in checked_values(config):
            return run_to_tolerance(config, run_once, reporter)
        return run_once(config)


def _run(config: AnyConfig, reporter: Reporter, stop_requested: Callable[[], str | None]) -> Result:
    logbook = Logbook()
    reporter = SavingReporter(CombinedReporter(logbook, reporter))
    with interruptible("its set-up"):
        request = prepare(config, reporter.warn)
    settings, folder = request.settings, RunFolder(request.settings.workdir)
    if settings.tensorboard:
        require_tensorboard()
    result = finished_result(settings, folder)
    check_source(request, folder, result is not None, reporter.note)
    process.configure(settings.compute)
    cluster.require_same(fingerprint(settings), "the config")

    with process.numerics(settings.dtype), contextlib.ExitStack() as stack:
        stack.callback(reporter.end)
        with interruptible("its set-up"):
            footprint = Footprint.of(settings)
            layout, memory = plan(settings, footprint)
        for line in describe_plan(settings, footprint.parameters, layout, memory):
            reporter.note(line)
        if result is not None:
            reporter.note("This run is finished. Raise effort or minutes to extend it.")
        else:
            with interruptible("its set-up"):
                check_budget(settings, footprint, layout)
            check_states(request)
            stack.enter_context(claimed(settings, folder, reporter))
            record_source(request, folder)
            stack.enter_context(logbook.kept_in(folder))
            reporter.keep_in(folder)
            result = StateSearch(request, footprint, layout, reporter, stop_requested).run()
            result = result.with_warnings(notices(folder, result.warnings))
            result = dataclasses.replace(result, wall_seconds=logbook.wall_seconds)
            if result.energy is not None:
                folder.write_result(result)
        if settings.tensorboard and cluster.is_first():
            complete_events(folder)
        result = _shared_and_drawn(result, folder)
    for line in describe_result(result):
        reporter.note(line)
    return result


def _shared_and_drawn(result: Result, folder: RunFolder) -> Result:
    """The first process draws the figures, and the others then read its result."""
    if cluster.is_first() and not folder.convergence_figure.exists():
        _draw(folder)
    cluster.largest(0)
    return result if cluster.is_first() else folder.read_result() or result


def _draw(folder: RunFolder) -> None:
    from vmcspring.analysis import draw_run_figures  # slow to import

    draw_run_figures(folder)


def evaluation_config(source: str | Path, changes: Mapping[str, Any]) -> dict[str, Any]:
    """The config that runs inference alone on a checkpoint, with its run's settings by default."""
    return measuring_config(source, changes, Console().warn)


def run_inference(
    source: str | Path,
    changes: Mapping[str, Any] | None = None,
    *,
    quiet: bool = False,
    callback: Callback | None = None,
) -> Result:
    """Run inference alone on a run folder or checkpoint, into a folder of its own.

    `changes` are by dotted key, as in {"inference.iterations": 500}. Without a `seed` among them,
    the samples are independent of the run's own.
    """
    return run(evaluation_config(source, changes or {}), quiet=quiet, callback=callback)


def run_dmc(
    source: str | Path,
    changes: Mapping[str, Any] | None = None,
    *,
    quiet: bool = False,
    callback: Callback | None = None,
) -> Result:
    """Run diffusion Monte Carlo on a run folder or checkpoint, into a folder of its own.

    `changes` are by dotted key, as in {"dmc.target_error": 2e-4}. The energy is in `result.dmc`.
    """
    config = projecting_config(source, changes or {}, Console().warn)
    return run(config, quiet=quiet, callback=callback)
