"""The folder of a campaign: its locks, its defaults, its record, and its runs' outcomes."""

import contextlib
import itertools
import shutil
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from vmcspring.config import Settings
from vmcspring.errors import InputError
from vmcspring.parallel.backend.devices import Device
from vmcspring.storage import files, lock
from vmcspring.storage.folder import RunFolder
from vmcspring.storage.migrations import Stored, migrated

TURN_SECONDS = 0.2  # between attempts at a lock that another process holds briefly
# How a run ended, if it has no result.json to say so. Deleting the run's folder repeats the run.
OUTCOME = "outcome.json"


class CampaignFolder:
    flag = "--config.workdir"  # by which the user chooses another
    is_shared = False  # whether several copies of the command may work in it at once

    def __init__(self, path: str | Path, name: str) -> None:
        self.path, self.name = Path(path), name
        self.table = self.path / f"{name}.csv"
        self.slurm = self.path / "slurm"
        self._record = self.path / f"{name}.json"
        self._defaults = self.path / "defaults.json"
        if RunFolder(path).holds_run():
            raise InputError(f"{path} holds a single run. Choose another {self.flag}.")

    def locked(self, warn: Callable[[str], None]) -> contextlib.AbstractContextManager[None]:
        return lock.exclusive(self.path, warn)

    @contextlib.contextmanager
    def in_turn(self) -> Iterator[None]:
        """Wait until no other process of this campaign is within such a block."""
        with contextlib.ExitStack() as stack:
            while True:
                try:
                    stack.enter_context(lock.exclusive(self.path / ".locks", lambda _: None))
                    break
                except InputError as error:
                    if not is_in_use(error):
                        raise InputError(str(error).replace("workdir", self.flag, 1)) from error
                time.sleep(TURN_SECONDS)
            yield

    def claim_of(self, key: str) -> Path | None:
        """What a process locks while it runs a job, if the run's own lock is not enough."""
        return None

    def own_runs(self) -> list[RunFolder]:
        """The runs here that are surely this campaign's, whichever command asked for them."""
        return []

    def runs_matching(self, pattern: str) -> list[RunFolder]:
        return [RunFolder(path.parent) for path in sorted(self.path.glob(f"{pattern}/config.json"))]

    def read_defaults(self) -> tuple[Settings, Device | None] | None:
        """The settings with which the first run began, and its device if that is known."""
        if not self._defaults.exists() or is_damaged(lambda: files.read_json(self._defaults)):
            return None
        saved, version = files.read_versioned_json(self._defaults)
        device = saved["device"] and Device(**saved["device"])
        return migrated(Stored(saved["first_run"]), version)[0], device

    def write_defaults(self, first: Settings, device: Device | None) -> None:
        saved = {"device": device and device._asdict(), "first_run": first.to_dict()}
        files.write_json(self._defaults, saved)

    def remove_defaults(self) -> None:
        with files.writing(self._defaults):
            self._defaults.unlink(missing_ok=True)

    def write_record(self, record: dict[str, Any] | None) -> None:
        """Write <name>.json. An earlier one that differs, also from None, moves to superseded/."""
        with contextlib.suppress(InputError):
            if files.read_json(self._record) == record:
                return
        if self._record.exists():
            names = (f"{self.name}_{number}.json" for number in itertools.count(1))
            _move(self._record, (self.path / "superseded" / name for name in names))
        if record is not None:
            files.write_json(self._record, record)

    def damaged_part(self, run: RunFolder) -> Path | None:
        """The folder of a run in here if its settings are lost, or its result.json if that is."""
        if not run.path.is_relative_to(self.path):
            return None
        if run.holds_work() and (not run.holds_run() or is_damaged(run.read_settings)):
            return run.path
        if is_damaged(run.read_result) or ((result := run.read_result()) and result.error is None):
            return run.path / "result.json"
        return None

    def set_aside(self, path: Path) -> Path:
        """Move a damaged part to damaged/, and return where it is now."""
        name = "_".join(path.relative_to(self.path).parts).removeprefix("points_")
        names = (name + f"_{number}" * (number > 0) for number in itertools.count())
        return _move(path, (self.path / "damaged" / each for each in names))


class StudyFolder(CampaignFolder):
    flag = "--output"
    is_shared = True

    def claim_of(self, key: str) -> Path:
        """A run's own lock is released before its outcome is written."""
        return self.path / ".locks" / key

    def own_runs(self) -> list[RunFolder]:
        return self.runs_matching("runs/*/*")


class TwistFolder(CampaignFolder):
    """A twist average's folder. Its grid.json tells it from one begun before grids were shifted."""

    def __init__(self, path: str | Path) -> None:
        super().__init__(path, "twists")
        self._grid = self.path / "grid.json"

    def own_runs(self) -> list[RunFolder]:
        return self.runs_matching("twist=*")

    def run_at(self, twist: Sequence[float]) -> Path:
        return self.path / "twist={:g},{:g},{:g}".format(*twist)

    def began_centred_on_gamma(self) -> bool:
        """Whether a release whose default grid was centred on Gamma has worked here."""
        return not self._grid.exists() and RunFolder(self.run_at((0, 0, 0))).holds_work()

    def write_grid(self, grid: dict[str, Any]) -> None:
        if not self.began_centred_on_gamma():
            files.write_json(self._grid, grid)


def read_outcome(run: RunFolder) -> dict[str, Any]:
    """`status` (finished or diverged), `reason` and the `iterations` of training. Empty if none."""
    with contextlib.suppress(InputError):
        return files.read_json(run.path / OUTCOME)
    return {}


def write_outcome(run: RunFolder, status: str, reason: str = "") -> None:
    iterations = run.read_settings().train.iterations
    outcome = {"status": status, "reason": reason, "iterations": iterations}
    files.write_json(run.path / OUTCOME, outcome)


def remove_outcome(run: RunFolder) -> None:
    if (run.path / OUTCOME).exists():
        with files.writing(run.path / OUTCOME):
            (run.path / OUTCOME).unlink(missing_ok=True)


def copy_run(source: RunFolder, copy: RunFolder) -> None:
    """Unless the `copy` exists. It appears whole or not at all, and has no evaluations."""
    if copy.path.exists():
        return
    left_out = shutil.ignore_patterns(".*", source.evaluations.name, "superseded")
    with (
        files.writing(copy.path),
        tempfile.TemporaryDirectory(".partial", ".", copy.path.parent) as t,
    ):
        shutil.copytree(source.path, Path(t, "run"), ignore=left_out).rename(copy.path)


def is_in_use(refusal: BaseException) -> bool:
    """Whether a folder was refused only because another process holds its lock."""
    return isinstance(refusal.__cause__, BlockingIOError)


def is_damaged(read: Callable[[], object]) -> bool:
    """Whether the content makes no sense. A newer release's file, or a locked one, is whole."""
    try:
        read()
    except InputError as error:
        if error.__cause__ is None or isinstance(error.__cause__, OSError):
            raise
        return True
    except (KeyError, TypeError, AttributeError):
        return True
    return False


def _move(path: Path, places: Iterator[Path]) -> Path:
    """Move `path` to the first of `places` that is free."""
    place = next(place for place in places if not place.exists())
    with files.writing(place):
        place.parent.mkdir(exist_ok=True)
        return path.rename(place)
