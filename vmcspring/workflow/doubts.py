"""Carrying every reason for doubt to the result: across launches, and from an earlier run."""

import contextlib
import dataclasses

import numpy as np

from vmcspring.config import Settings
from vmcspring.config.comparison import differences
from vmcspring.errors import InputError
from vmcspring.parallel import cluster
from vmcspring.phases import Phase
from vmcspring.phases.inference import trend_of
from vmcspring.storage import Checkpoint, Result, RunFolder
from vmcspring.storage.results import INCIDENTS
from vmcspring.verdict import doubts_about_training, doubts_at_start
from vmcspring.verdict.convergence import Trend
from vmcspring.verdict.training import unsettled
from vmcspring.workflow.reporter import Reporter
from vmcspring.workflow.request import Request
from vmcspring.workflow.signals import interruptible

Doubt = dict[str, str]

OF_THE_START = ("hartree_fock_unconverged", "spin_guessed")
OF_TRAINING = ("unfinished_training", "training_worsened", "still_falling")


class Remembering(Reporter):
    """Passes all on to `reporter`, and keeps the warnings: once given a folder, in its notes."""

    def __init__(self, reporter: Reporter) -> None:
        self._warn, self._waiting = reporter.warn, list[str]()
        self._folder: RunFolder | None = None
        for method in ("note", "begin", "progress", "end", "expect"):
            setattr(self, method, getattr(reporter, method))

    def warn(self, text: str) -> None:
        self._warn(text)
        self._waiting.append(text)
        if self._folder:
            self.keep_in(self._folder)

    def keep_in(self, folder: RunFolder) -> None:
        self._folder = folder
        if self._waiting and cluster.is_first():
            notes = folder.read_notes()
            notices = dict.fromkeys([*notes.get("notices", []), *self._waiting])
            folder.write_notes(notes | {"notices": list(notices)})
        self._waiting.clear()


def notices(folder: RunFolder, known: list[Doubt]) -> list[Doubt]:
    """The warnings that were printed, in any launch, and are not among the `known` ones."""
    texts = folder.read_notes().get("notices", [])
    new = [text for text in texts if not any(text in doubt["message"] for doubt in known)]
    return [{"code": "notice", "message": text} for text in new]


def first_findings(
    request: Request, phases: list[Phase], folder: RunFolder, reporter: Reporter
) -> Result:
    """What is known before the phases run. It may take a minute, so the folder keeps it."""
    settings = request.settings
    result = Result(str(folder.path), reference=settings.system.reference)
    if not cluster.is_first():
        return result
    if "warnings" not in (notes := folder.read_notes()):
        if settings.pretrain.iterations:
            reporter.note("Finding the mean field that the network starts from.")
        with interruptible("the mean field"):
            result = result.doubted(doubts_at_start(settings))
            for phase in phases:
                result = phase.foresee(result)
        if request.origin:
            result = _with_inherited(result, settings, request.origin)
        if request.origin and not settings.train.iterations:
            notes["trend"] = _inherited_trend(settings, request.origin)
        notes |= {"warnings": result.warnings, "hartree_fock": result.hartree_fock}
        folder.write_notes(notes)
    known = {name: notes[name] for name in ("warnings", "hartree_fock")}
    return dataclasses.replace(result, incidents=dict.fromkeys(INCIDENTS, 0), **known)


def _with_inherited(result: Result, settings: Settings, origin: Checkpoint) -> Result:
    """With the doubts about the run of `origin` that still hold, and its Hartree-Fock report."""
    home = RunFolder(origin.run_path)
    notes = home.read_notes() if home.holds_run() else {}
    with contextlib.suppress(InputError):  # an old folder has no notes
        if "warnings" not in notes and home.holds_run() and (old := home.read_result()):
            notes = {"hartree_fock": old.hartree_fock}
            notes["warnings"] = [w for w in old.warnings if w["code"] in OF_THE_START]
    trains = bool(settings.train.iterations)
    lasting = set(OF_THE_START if trains else OF_THE_START + OF_TRAINING)
    lasting -= {doubt["code"] for doubt in result.warnings}  # those were found anew
    doubts = [doubt for doubt in notes.get("warnings", []) if doubt["code"] in lasting]
    for doubt in [] if trains else _about_training(origin, home):
        doubts.append(doubt | {"message": f"In the run {origin.settings.name}: {doubt['message']}"})
    report = None if settings.warm_start else notes.get("hartree_fock")  # of another geometry
    return dataclasses.replace(result.doubted(doubts), hartree_fock=report)


def _inherited_trend(settings: Settings, origin: Checkpoint) -> Trend:
    home, trained = RunFolder(origin.run_path), origin.settings
    if any(key.startswith("system.") for key in differences(trained, settings)):
        return Trend(obstacle="it was trained for another geometry or Hamiltonian")
    if not home.holds_run():
        return Trend(obstacle="the record of its training is not beside its checkpoint")
    last = "train" if trained.train.iterations else "preliminary"
    if origin.phase in ("pretrain", "preliminary") and origin.phase != last:
        return Trend(obstacle="it is from before training")
    return trend_of(trained, home, origin.iteration if origin.phase == last else None)


def _about_training(origin: Checkpoint, home: RunFolder) -> list[Doubt]:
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
    metrics = home.read_metrics("train") if home.holds_run() else {}
    falling = unsettled(metrics.get("energy", np.empty(0)))
    doubts = doubts_about_training(metrics.get("variance", np.empty(0)))
    return doubts + ([{"code": "still_falling", "message": falling}] if falling else [])
