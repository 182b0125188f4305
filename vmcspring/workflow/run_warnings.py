"""Collecting a result's warnings: from before training, earlier launches and a restored run.

A "launch" is one start of the program in a run folder. The folder's notes keep what it found.
"""

import contextlib
import dataclasses

import numpy as np

from vmcspring.config import Settings
from vmcspring.config.comparison import differences
from vmcspring.errors import InputError
from vmcspring.parallel import cluster
from vmcspring.phases import Phase
from vmcspring.phases.inference import trend_of
from vmcspring.phases.verdict import warnings_about_training, warnings_at_start
from vmcspring.phases.verdict.convergence import Trend
from vmcspring.phases.verdict.training import energy_still_falling
from vmcspring.storage import Checkpoint, Result, RunFolder
from vmcspring.storage.results import INCIDENTS
from vmcspring.workflow.reporter import Reporter
from vmcspring.workflow.request import Request
from vmcspring.workflow.signals import interruptible

WarningEntry = dict[str, str]  # "code" and "message", as in `Result.warnings`

START_CODES = ("hartree_fock_unconverged", "spin_guessed")  # inherited by every restored run
# These are inherited only by a run that does not train further.
TRAINING_CODES = ("unfinished_training", "training_worsened", "still_falling")


class SavingReporter(Reporter):
    """Forwards everything to `reporter`, and saves the warnings in the run folder's notes.

    Warnings are held in memory until `keep_in` names the folder.
    """

    def __init__(self, reporter: Reporter) -> None:
        self._warn, self._unsaved = reporter.warn, list[str]()
        self._folder: RunFolder | None = None
        for method in ("note", "begin", "progress", "resize", "end", "expect"):
            setattr(self, method, getattr(reporter, method))

    def warn(self, text: str) -> None:
        self._warn(text)
        self._unsaved.append(text)
        if self._folder:
            self.keep_in(self._folder)

    def keep_in(self, folder: RunFolder) -> None:
        self._folder = folder
        if self._unsaved and cluster.is_first():
            notes = folder.read_notes()
            notices = dict.fromkeys([*notes.get("notices", []), *self._unsaved])
            folder.write_notes(notes | {"notices": list(notices)})
        self._unsaved.clear()


def notices(folder: RunFolder, known: list[WarningEntry]) -> list[WarningEntry]:
    """The warnings that any launch printed, except those already among `known`."""
    texts = folder.read_notes().get("notices", [])
    new = [text for text in texts if not any(text in warning["message"] for warning in known)]
    return [{"code": "notice", "message": text} for text in new]


def early_findings(
    request: Request, phases: list[Phase], folder: RunFolder, reporter: Reporter
) -> Result:
    """A `Result` with the warnings and the Hartree-Fock report known before any phase runs.

    They can take a minute to compute, so the folder's notes keep them for later launches.
    """
    settings = request.settings
    result = Result(str(folder.path), reference=settings.system.reference)
    if not cluster.is_first():
        return result
    if "warnings" not in (notes := folder.read_notes()):
        if settings.pretrain.iterations:
            is_solid = settings.molecule.cell and settings.molecule.symbols
            wait = " In a solid this takes from ten seconds to minutes." if is_solid else ""
            reporter.note(f"Finding the mean field that the network starts from.{wait}")
        with interruptible("the mean field"):
            result = result.with_warnings(warnings_at_start(settings))
            for phase in phases:
                result = phase.with_early_findings(result)
        if request.origin:
            result = _with_inherited(result, settings, request.origin)
        if request.origin and not settings.train.iterations:
            notes["trend"] = _inherited_trend(settings, request.origin)
        notes |= {"warnings": result.warnings, "hartree_fock": result.hartree_fock}
        folder.write_notes(notes)
    known = {name: notes[name] for name in ("warnings", "hartree_fock")}
    return dataclasses.replace(result, incidents=dict.fromkeys(INCIDENTS, 0), **known)


def _with_inherited(result: Result, settings: Settings, origin: Checkpoint) -> Result:
    """Add the Hartree-Fock report of the run that wrote `origin`, and its warnings that apply."""
    folder = RunFolder(origin.run_path)
    notes = folder.read_notes() if folder.holds_run() else {}
    with contextlib.suppress(InputError):  # an old folder has no notes
        if "warnings" not in notes and folder.holds_run() and (old := folder.read_result()):
            notes = {"hartree_fock": old.hartree_fock}
            notes["warnings"] = [w for w in old.warnings if w["code"] in START_CODES]
    trains = bool(settings.train.iterations)
    inherited_codes = set(START_CODES if trains else START_CODES + TRAINING_CODES)
    inherited_codes -= {entry["code"] for entry in result.warnings}  # found by this run itself
    warnings = [entry for entry in notes.get("warnings", []) if entry["code"] in inherited_codes]
    for entry in [] if trains else _training_warnings(origin, folder):
        message = f"In the run {origin.settings.name}: {entry['message']}"
        warnings.append(entry | {"message": message})
    # A warm start is at another geometry, where the old report does not hold.
    report = None if settings.warm_start else notes.get("hartree_fock")
    return dataclasses.replace(result.with_warnings(warnings), hartree_fock=report)


def _inherited_trend(settings: Settings, origin: Checkpoint) -> Trend:
    """The convergence trend of the training that produced the checkpoint `origin`."""
    folder, trained = RunFolder(origin.run_path), origin.settings
    if any(key.startswith("system.") for key in differences(trained, settings)):
        return Trend(obstacle="it was trained for another geometry or Hamiltonian")
    if not folder.holds_run():
        return Trend(obstacle="the record of its training is not beside its checkpoint")
    last = "train" if trained.train.iterations else "preliminary"
    if origin.phase in ("pretrain", "preliminary") and origin.phase != last:
        return Trend(obstacle="it is from before training")
    return trend_of(trained, folder, origin.iteration if origin.phase == last else None)


def _training_warnings(origin: Checkpoint, folder: RunFolder) -> list[WarningEntry]:
    """The warnings about the training that produced the checkpoint `origin`."""
    lengths = {name: s.iterations for name, s in origin.settings.schedules().items()}
    training = [name for name in ("pretrain", "preliminary", "train") if name in lengths]
    is_at_end = origin.phase in training[-1:] and origin.iteration == lengths[origin.phase]
    if origin.health.get("failure") or (origin.phase in training and not is_at_end):
        message = (
            f"This wavefunction is from iteration {origin.iteration:,} of "
            f"{lengths[origin.phase]:,} of {origin.phase}, and its training is not finished. Its "
            "energy is an upper bound only. Finish that run, and measure again."
        )
        return [{"code": "unfinished_training", "message": message}]
    metrics = folder.read_metrics("train") if folder.holds_run() else {}
    falling = energy_still_falling(metrics.get("energy", np.empty(0)))
    warnings = warnings_about_training(metrics.get("variance", np.empty(0)))
    return warnings + ([{"code": "still_falling", "message": falling}] if falling else [])
