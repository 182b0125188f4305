"""Whether a folder holds the run that is asked for, so that it may go on there."""

import contextlib
import shlex
from collections.abc import Callable, Iterator
from typing import Any

from vmcspring.config import Settings
from vmcspring.config.comparison import (
    as_the_user_made_them,
    differences,
    list_changes,
    unfit_to_restore,
)
from vmcspring.config.diffusion import asks_for_other_dmc, can_go_on
from vmcspring.config.lengths import (
    LENGTHS,
    advice_on_extending,
    is_extended,
    is_given_more_time,
    only_dmc_is_timed,
)
from vmcspring.errors import InputError
from vmcspring.parallel import cluster
from vmcspring.phases.verdict.tolerance import is_settled
from vmcspring.storage import Result, RunFolder
from vmcspring.workflow.reporter import Reporter


def stored_settings_in(workdir: str) -> Settings | None:
    """The settings of the run in `workdir`, if it has done any work."""
    folder = RunFolder(workdir)
    return folder.read_settings() if folder.holds_run() and folder.holds_work() else None


def obstacles(stored: Settings, settings: Settings) -> dict[str, tuple[Any, Any]]:
    """The changes, as (old, new) by key, under which the `stored` run cannot go on."""
    # DMC comes last, so nothing else depends on its keys.
    changed = {k: pair for k, pair in differences(stored, settings).items() if k[:4] != "dmc."}
    for key in ("restore", "warm_start"):  # `check_source` compares two sources by their content
        if getattr(stored, key) and getattr(settings, key):
            changed.pop(key, None)
    if only_dmc_is_timed(stored, settings):
        changed.pop("minutes", None)
    if is_given_more_time(stored, settings):
        changed = {key: pair for key, pair in changed.items() if key not in (*LENGTHS, "minutes")}
    elif settings.train.iterations > stored.train.iterations:
        del changed["train.iterations"]
    if settings.states.count > stored.states.count:
        del changed["states.count"]
        if stored.states.count == 1:  # it has had no effect so far
            changed.pop("states.overlap_margin", None)
    return changed


def check_folder(settings: Settings, folder: RunFolder) -> Settings | None:
    """Return the settings of the run that `folder` holds, or refuse if this is another run."""
    folder.refuse_foreign()
    stored = folder.read_settings() if folder.holds_run() else None
    if stored is None or not folder.holds_work():
        return None
    if changed := obstacles(stored, settings):
        advice = (
            "Only effort, minutes, train.iterations and states.count can be raised. To start "
            "afresh, choose another workdir."
        )
        saved = any(folder.checkpoint_paths(phase) for phase in stored.schedules())
        if (
            saved
            and not unfit_to_restore(changed)
            and "restore" not in changed
            and not settings.warm_start
        ):
            advice += (
                " To go on from this wavefunction, add "
                f"--config.restore={shlex.quote(str(folder.path))} as well."
            )
        listed = list_changes(as_the_user_made_them(changed, stored, settings))
        raise InputError(f"{folder.path} holds a different calculation:{listed}\n{advice}")
    extends = is_extended(stored, settings)
    trained = folder.count_metrics("train") >= stored.train.iterations > 0
    if extends and trained and not any(folder.checkpoints("train", warn=lambda _: None)):
        raise InputError(
            f"{folder.path} cannot be extended, because none of its training checkpoints is left. "
            "Choose another workdir."
        )
    return stored


def take_over_folder(settings: Settings, folder: RunFolder, note: Callable[[str], None]) -> None:
    """Write `settings` to `folder`, and move any result that they outdate to superseded/."""
    stored = check_folder(settings, folder)
    if stored and is_extended(stored, settings):
        note(f"Extending training from {stored.train.iterations:,} iterations.")
        if advice := advice_on_extending(stored, settings):
            note(advice)
        folder.set_inference_aside(stored.train.iterations, *stored.extra.phases or (), "dmc")
    elif stored and stored.states.count < settings.states.count:
        note(f"Raising states.count from {stored.states.count}. What was found so far is kept.")
        folder.set_result_aside(stored.train.iterations)
    has_other_dmc = stored and (stored.dmc != settings.dmc or is_given_more_time(stored, settings))
    if stored and has_other_dmc and not is_extended(stored, settings):
        outdated = [] if can_go_on(stored.dmc, settings.dmc) else [folder.path / "dmc"]
        if any(path.exists() for path in outdated):
            note("The dmc keys have changed, so the earlier DMC is moved to superseded/.")
        folder.set_result_aside(stored.train.iterations, *outdated)
    folder.write_settings(settings)
    if stored is None or stored.train.iterations == 0 < settings.train.iterations:
        folder.write_notes({})


def finished_result(settings: Settings, folder: RunFolder) -> Result | None:
    """The result in `folder`, or None if `settings` ask for work that is not yet done there."""
    stored = check_folder(settings, folder)
    if not stored or is_extended(stored, settings) or stored.states.count < settings.states.count:
        return None
    if asks_for_other_dmc(stored, settings) or is_given_more_time(stored, settings):
        return None
    result = folder.read_result()
    if result and settings.tolerance and not is_settled(result, settings):
        return None
    return result and result.compared_with(settings.system.reference, settings.reference_source)


@contextlib.contextmanager
def claimed(settings: Settings, folder: RunFolder, reporter: Reporter) -> Iterator[None]:
    """Lock `folder` and write `settings` to it. If the first process cannot, all raise."""
    refusal = None
    with contextlib.ExitStack() as stack:
        if cluster.is_first():
            try:
                stack.enter_context(folder.locked(reporter.warn))
                take_over_folder(settings, folder, reporter.note)  # checks again: jobs may race
            except InputError as error:
                refusal = error
        if cluster.largest(refusal is not None):
            raise refusal or InputError(f"The first process could not take {folder.path}.")
        yield
