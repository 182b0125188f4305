"""Everything that is checked before a run computes or writes."""

import contextlib
import dataclasses
import filecmp
from collections.abc import Callable
from pathlib import Path

from vmcspring.config import Settings, schema
from vmcspring.config.comparison import differences, list_changes
from vmcspring.config.defaults import RUNS
from vmcspring.config.loading import AnyConfig
from vmcspring.config.resolve import checked_values, resolve
from vmcspring.errors import InputError
from vmcspring.physics.hartree_fock import HartreeFock
from vmcspring.storage import Checkpoint, RunFolder, find_checkpoint


@dataclasses.dataclass(frozen=True)
class Job:
    settings: Settings
    origin: Checkpoint | None  # what `restore` names


def prepare(config: AnyConfig, warn: Callable[[str], None]) -> Job:
    """Resolve `config`, with the checkpoint that it restores, or raise `InputError`."""
    restore = checked_values(config).get("restore")
    origin = restored = None
    if restore:
        try:
            origin = find_checkpoint(restore, warn)
            restored = origin.settings
        except InputError as error:
            restored = _already_restored(config)
            if restored is None:
                raise InputError(f"restore: {error}") from error

    settings, warnings = resolve(config, restored)
    settings = with_folders_defaults(settings, config, warn)
    if restored is not None:
        changed = differences(restored, settings)
        changed = {k: v for k, v in changed.items() if k.startswith(("system.", "model."))}
        if changed:
            raise InputError(
                f"restore: {restore} is for a different molecule or network:{list_changes(changed)}"
                "\nLeave these keys unset to take them from the checkpoint."
            )
    if settings.pretrain.iterations:
        HartreeFock(settings.molecule, settings.pretrain.basis)  # refuses an unfit basis
    for warning in warnings:
        warn(warning)
    return Job(settings, origin)


def with_folders_defaults(
    settings: Settings, config: AnyConfig, warn: Callable[[str], None]
) -> Settings:
    """A run begun by a release with other defaults goes on with those, under the same command."""
    folder = RunFolder(settings.workdir)
    if not (folder.holds_run() and folder.holds_work()):
        return settings
    stored = folder.read_settings()
    if stored.defaults_edition == settings.defaults_edition or stored.effort != settings.effort:
        return settings
    tuned = {
        key
        for key, field in dict(schema.keys()).items()
        if field.default is schema.UNSET and key.startswith(("model.", "sampler.", *schema.PHASES))
    }
    unset = tuned - {"model.name"} - checked_values(config).keys()
    kept = {key: old for key, (old, _) in differences(stored, settings).items() if key in unset}
    if kept:
        listed = ", ".join(f"{key}={value}" for key, value in kept.items())
        warn(f"{folder.path} was begun under other defaults, and keeps {listed}.")
    values = schema.flatten(settings.to_dict()) | kept
    return Settings.from_dict(schema.nest(values | {"defaults_edition": stored.defaults_edition}))


def _already_restored(config: AnyConfig) -> Settings | None:
    """A run with checkpoints of its own no longer needs the one that it started from."""
    given = checked_values(config)
    # A default folder is named after the molecule, which only the missing checkpoint could tell.
    for path in [Path(given["workdir"])] if "workdir" in given else Path(RUNS).glob("*"):
        folder = RunFolder(path)
        if folder.holds_work():
            with contextlib.suppress(InputError):
                stored = folder.read_settings()
                if stored.restore and resolve(config, stored)[0].workdir == str(path):
                    return stored
    return None


def _same_source(old: str | None, new: str | None) -> bool:
    """Whether two values of `restore` may mean one checkpoint, as folders get moved and copied."""
    if old is None or new is None:
        return old == new
    before, now = Path(old), Path(new)
    if not before.exists() or before.resolve() == now.resolve():
        return True
    return before.is_file() and now.is_file() and filecmp.cmp(before, now, shallow=False)


def check_folder(settings: Settings, folder: RunFolder) -> Settings | None:
    """Return the settings of the run that `folder` holds, or refuse if this is another run."""
    folder.refuse_foreign()
    stored = folder.read_settings() if folder.holds_run() else None
    if stored is None or not folder.holds_work():
        return None
    changed = differences(stored, settings)
    if _same_source(stored.restore, settings.restore):
        changed.pop("restore", None)
    extends = settings.train.iterations > stored.train.iterations
    if extends:
        del changed["train.iterations"]
    if changed:
        raise InputError(
            f"{folder.path} holds a different calculation:{list_changes(changed)}\n"
            "Only train.iterations can be raised. To start afresh, choose another workdir. To go "
            f"on from this wavefunction, add --config.restore={folder.path} as well."
        )
    trained = folder.count_metrics("train") >= stored.train.iterations > 0
    if extends and trained and not any(folder.checkpoints("train", warn=lambda _: None)):
        raise InputError(
            f"{folder.path} cannot be extended, because none of its training checkpoints is left. "
            "Choose another workdir."
        )
    return stored
