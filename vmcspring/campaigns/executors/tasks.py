"""Running one job, in whichever process it has landed."""

import dataclasses
import gc
import importlib
import sys
import traceback
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from vmcspring.campaigns.defaults import Defaults
from vmcspring.campaigns.jobs import Failure, Job
from vmcspring.campaigns.progress import DIVERGED, FINISHED, outcome_of
from vmcspring.errors import DivergenceError, Interrupted, VmcSpringError
from vmcspring.models import MODELS
from vmcspring.optimizers import OPTIMIZERS
from vmcspring.parallel import cluster
from vmcspring.parallel.backend.devices import Device
from vmcspring.phases import PHASE_KINDS
from vmcspring.phases.compilation.reuse import CompiledCache
from vmcspring.physics.hamiltonian import TERMS
from vmcspring.physics.observables import OBSERVABLES
from vmcspring.physics.penalties import PENALTIES
from vmcspring.physics.sampling import MOVES
from vmcspring.registry import Registry
from vmcspring.storage import Result, RunFolder, lock
from vmcspring.storage.campaign_folder import (
    CampaignFolder,
    copy_run,
    is_in_use,
    remove_outcome,
    write_outcome,
)
from vmcspring.workflow.api import run_reported
from vmcspring.workflow.reporter import Reporter

Outcome = Result | Failure | None  # None: another process had the job, so its folder must tell

MOST_STEPS = 40  # compiled ones that a worker holds: those of a few unlike runs
REGISTRIES: list[Registry] = [MODELS, OPTIMIZERS, PHASE_KINDS, TERMS, OBSERVABLES, PENALTIES, MOVES]


@dataclasses.dataclass(frozen=True)
class Task:
    key: str
    config: dict[str, Any]
    campaign: CampaignFolder
    copy_of: str | None
    device: Device | None = None  # for the defaults of a campaign that begins; None: the worker's

    @classmethod
    def of(cls, job: Job, campaign: CampaignFolder) -> "Task":
        return cls(job.key, job.config_in(campaign), campaign, job.copy_of)

    @property
    def folder(self) -> RunFolder:
        return RunFolder(self.config["workdir"])

    @property
    def is_taken(self) -> bool:
        """Whether another process runs it. The processes of one run must not ask, and disagree."""
        path = self.campaign.claim_of(self.key) or self.folder.path
        return not cluster.is_shared() and path.is_dir() and bool(lock.is_held(path))


@dataclasses.dataclass(frozen=True)
class UserCode:
    """What a new process must load, to know the classes that the user has registered."""

    search_path: list[str]
    modules: list[str]
    function: Callable[[], object] | None

    @classmethod
    def registered(cls, function: Callable[[], object] | None) -> "UserCode":
        names = {each.get(name).__module__ for each in REGISTRIES for name in each.names()}
        modules = (names & sys.modules.keys()) - {"__main__"}
        return cls(list(sys.path), sorted(modules), function)

    def load(self) -> None:
        sys.path += [entry for entry in self.search_path if entry not in sys.path]
        for module in self.modules:
            importlib.import_module(module)
        if self.function:
            self.function()


class Runner:
    """Runs tasks one after another, and keeps their compiled steps for the next."""

    def __init__(self) -> None:
        self._compiled = CompiledCache()

    def run(self, task: Task, reporter: Reporter) -> Outcome:
        """Only a request to stop is raised."""
        try:
            claim = task.campaign.claim_of(task.key)
            if not claim or cluster.is_shared():  # a run's processes would keep each other out
                return self._run(task, reporter)
            with lock.exclusive(claim, reporter.warn):
                return outcome_of(task.config, task.campaign, {}) or self._run(task, reporter)
        except (Interrupted, BrokenPipeError):
            raise
        except VmcSpringError as error:
            return None if is_in_use(error) and not cluster.is_shared() else _failure(error)
        except np.linalg.LinAlgError as error:  # of the mean field, at an impossible geometry
            return Failure(str(error), DivergenceError)
        except Exception as error:
            if cluster.is_shared():  # the other processes cannot be told
                raise
            traceback.print_exc()
            return Failure(f"{type(error).__name__}: {error}")

    def _run(self, task: Task, reporter: Reporter) -> Result:
        if len(self._compiled.steps) > MOST_STEPS:
            self._compiled = CompiledCache()
            jax.clear_caches()
            gc.collect()
        folder, writes = task.folder, cluster.is_first()
        defaults = Defaults.begun_by(task.config, task.campaign, task.device)
        if task.copy_of:
            with task.campaign.in_turn():
                copy_run(RunFolder(task.copy_of), folder)
        with self._compiled.in_use(), defaults.in_force_for(task.config) as kept:
            if kept and not folder.holds_work():
                listed = ", ".join(f"{key}={value}" for key, value in kept.items())
                reporter.note(f"Keeping the defaults with which the first run began: {listed}.")
            if writes:
                remove_outcome(folder)
            try:
                result = run_reported(task.config, reporter)
            except DivergenceError as error:
                if writes:
                    write_outcome(folder, DIVERGED, _failure(error).message)
                raise
        if writes and result.energy is None:
            write_outcome(folder, FINISHED)
        return result


def _failure(error: VmcSpringError) -> Failure:
    """Of the kinds of error, only those in `vmcspring.errors` matter to a campaign."""
    kind = next(each for each in type(error).__mro__ if each.__module__ == "vmcspring.errors")
    return Failure(" ".join(str(error).split()), kind)
