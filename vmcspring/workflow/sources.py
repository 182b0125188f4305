"""Whether a folder's run began from the wavefunction that `restore` or `warm_start` names now.

A path does not tell: a source may be moved, trained further or replaced, and its checkpoints are
rotated away. So a source is known by a digest of its parameters, one for each of its states.
"""

import contextlib
import shlex
from collections.abc import Callable
from pathlib import Path

from vmcspring.config import Settings
from vmcspring.errors import InputError
from vmcspring.parallel import cluster
from vmcspring.storage import Checkpoint, RunFolder, find_checkpoint
from vmcspring.workflow.request import Request
from vmcspring.workflow.resuming import stored_settings_in

DIGESTS = "source_digests"  # the key in notes.json


def _newest(source: str | Path) -> Checkpoint | None:
    with contextlib.suppress(InputError):
        return find_checkpoint(source, lambda _: None)
    return None


def _state_digests(first: Checkpoint | None, count: int) -> list[str]:
    """The digest of `first`, and those of the later states in its run: at most `count` in all."""
    digests: list[str] = []
    checkpoint = first
    while first and checkpoint and len(digests) < count:
        digests.append(checkpoint.parameter_digest())
        checkpoint = _newest(RunFolder(first.run_path).of_state(len(digests)).path)
    return digests


def has_source_digests(folder: RunFolder) -> bool:
    """False for a run without a source, and for one that was begun by an earlier release."""
    return DIGESTS in folder.read_notes()


def _digests_at_start(stored: Settings, folder: RunFolder) -> list[str]:
    """The digests of what the run in `folder` began from. Empty if nothing tells any more."""
    if has_source_digests(folder):
        return folder.read_notes()[DIGESTS]
    if not stored.train.iterations:  # its own checkpoints then hold the source's parameters
        return _state_digests(_newest(folder.path), stored.states.count)
    first = [path for path in folder.checkpoint_paths("train") if int(path.stem) == 0]
    return _state_digests(_newest(first[0]), 1) if first else []


def record_source(request: Request, folder: RunFolder) -> None:
    """Note the source's digests in the folder of a run that is about to begin."""
    trains = request.settings.train.iterations
    has_begun = folder.checkpoint_paths("train") if trains else folder.holds_work()
    if request.origin and cluster.is_first() and not has_begun:
        digests = _state_digests(request.origin, request.settings.states.count)
        folder.write_notes(folder.read_notes() | {DIGESTS: digests})


def check_source(
    request: Request, folder: RunFolder, is_finished: bool, note: Callable[[str], None]
) -> None:
    """Refuse if the run in `folder` began from another wavefunction than the request's source.

    A run that trains has a wavefunction of its own, and its source may well have been trained
    further since. So under the same path it still resumes, and a finished warm start stays
    finished, as the points of a scan are extended one after another.
    """
    settings, stored = request.settings, stored_settings_in(str(folder.path))
    key = "warm_start" if settings.warm_start else "restore"
    if stored is None or not (source := getattr(settings, key)):
        return
    old_source, count = getattr(stored, key), settings.states.count
    is_same_path = Path(old_source).expanduser().resolve() == Path(source).expanduser().resolve()
    then, now = _digests_at_start(stored, folder), _state_digests(request.origin, count)
    if not then and not is_same_path:
        then = _state_digests(_newest(old_source), count)
    if then and now:
        if all(old == new for old, new in zip(then, now, strict=False)):  # states may be added
            return
        if is_same_path and stored.train.iterations and (settings.warm_start or not is_finished):
            note(f"{source} has changed since this run began from it. The run keeps its start.")
            return
        cause = f"began from another wavefunction than the one that is now in {source}"
    elif is_same_path or (stored.train.iterations and not is_finished):
        return
    else:
        cause = f"began from {old_source}, and nothing shows that {source} is the same"
    change = f"\n  {key}: was {old_source}, now {source}\n" if not is_same_path else " "
    advice = "Choose another workdir. What is in this one stays as it is."
    if stored.train.iterations and not is_same_path:
        advice += f" To go on with it, set --config.{key}={shlex.quote(old_source)}"
    raise InputError(f"{folder.path} holds a run that {cause}.{change}{advice}")
