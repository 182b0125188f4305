"""Running a campaign: asking it for jobs until nothing new comes, and handing them to workers."""

import contextlib
import time
from collections.abc import Collection
from typing import TypeVar

from vmcspring.campaigns.defaults import Defaults
from vmcspring.campaigns.executors import Execution, Executor, Task
from vmcspring.campaigns.jobs import Campaign, Done, Failure, Job
from vmcspring.campaigns.progress import outcome_of
from vmcspring.errors import InputError, StorageError
from vmcspring.parallel import cluster
from vmcspring.storage import Result, RunFolder
from vmcspring.workflow.printing.progress import Console
from vmcspring.workflow.reporter import Reporter
from vmcspring.workflow.signals import (
    interruptible,
    is_the_program,
    stop_between_runs,
    stop_requests,
)

POLL_SECONDS = 5.0  # between looks at a run that another process holds

Report = TypeVar("Report")


def reporter_for(quiet: bool) -> Reporter:
    return Console() if cluster.is_first() and not quiet else Reporter()


def survey(campaign: Campaign) -> Done:
    """The jobs that have ended already. Writes nothing, and refuses to mix two calculations."""
    done = Done()
    _ready_jobs(campaign, done, running=(), may_refuse=True)
    return done


def run_campaign(
    campaign: Campaign[Report], execution: Execution | None, reporter: Reporter
) -> tuple[Report, Done]:
    """Run or resume all jobs, and return the last report. A job that fails stops no other."""
    execution, folder = execution or Execution(), campaign.folder
    if is_the_program():
        stop_between_runs()
    done = survey(campaign)
    with stop_requests(), contextlib.ExitStack() as stack:
        executor = execution.executor_for(folder, reporter)
        cluster.largest(0)  # all processes have looked at the folder before any of it is moved
        if cluster.is_first():
            if not folder.is_shared or execution.executor == "slurm":
                stack.enter_context(folder.locked(reporter.warn))
            _tidy(campaign, done, reporter)
        cluster.largest(0)
        stack.callback(executor.stop)
        with interruptible("the work between runs"):
            report = _run_jobs(campaign, done, executor, reporter)
    if not done and all(failure.kind is InputError for failure in done.failures.values()):
        done.raise_failures()  # the fault is not one job's alone
    return report, done


def _run_jobs(
    campaign: Campaign[Report], done: Done, executor: Executor, reporter: Reporter
) -> Report:
    running, reported, awaited = set[str](), None, None
    while True:
        ready = _ready_jobs(campaign, done, running, may_refuse=False)
        if reported != (ended := len(done) + len(done.failures)):
            report, reported = campaign.report(done), ended
        if not (ready or running):
            return report
        for job in ready:
            if executor.start(Task.of(job, campaign.folder)):
                running.add(job.key)
        if not running:
            if awaited != (awaited := ready[0].key):
                reporter.note(f"Waiting for {awaited}, which another process runs.")
            time.sleep(POLL_SECONDS)
            continue
        for key, outcome in executor.wait(POLL_SECONDS).items():
            running.remove(key)
            if isinstance(outcome, Failure) and outcome.kind is StorageError:
                raise StorageError(outcome.message)  # the other jobs would fare no better
            if outcome:
                _record(done, key, outcome)
                count = f"[{len(done) + len(done.failures)}/{len(campaign.jobs(done))}]"
                reporter.note(f"{count} {key}: {_describe(outcome)}")


def _ready_jobs(
    campaign: Campaign, done: Done, running: Collection[str], may_refuse: bool
) -> list[Job]:
    """The jobs that can start now. Those that turn out to have ended are added to `done`."""
    folder = campaign.folder
    while True:
        jobs = {job.key: job for job in campaign.jobs(done)}
        ready, ended = [], set()
        for key, job in jobs.items():
            needs = [need for need in (*job.needs, job.start_from) if need in jobs]
            # What has just ended may change the jobs that need it, so they are asked for again.
            is_waiting = any(need in ended or not done.has_ended(need) for need in needs)
            if is_waiting or key in running or done.has_ended(key):
                continue
            outcome: Result | Failure | None
            if failed := next((need for need in needs if need in done.failures), None):
                outcome = Failure(f"It needs {failed}, which failed.", done.failures[failed].kind)
            else:
                try:
                    outcome = outcome_of(job.config_in(folder), folder, campaign.given)
                except InputError as error:
                    if may_refuse:
                        raise
                    outcome = Failure(str(error), InputError)
            if outcome:
                _record(done, key, outcome)
                ended.add(key)
            else:
                ready.append(job)
        if not ended:
            return ready


def _record(done: Done, key: str, outcome: Result | Failure) -> None:
    if isinstance(outcome, Failure):
        done.failures[key] = outcome
    else:
        done[key] = outcome


def _describe(outcome: Result | Failure) -> str:
    if isinstance(outcome, Failure):
        return f"failed: {outcome.message}"
    if outcome.energy is None:
        return "finished"
    codes = " ".join(dict.fromkeys(warning["code"] for warning in outcome.warnings))
    return f"{outcome.energy:.6f} +/- {outcome.error:.6f} Ha" + f"   warning: {codes}" * bool(codes)


def _tidy(campaign: Campaign, done: Done, reporter: Reporter) -> None:
    """Set the jobs' damaged files aside, and bring the note of the defaults up to date."""
    folder = campaign.folder
    runs = [RunFolder(job.workdir_in(folder)) for job in campaign.jobs(done)]
    with folder.in_turn():
        for part in filter(None, map(folder.damaged_part, runs)):
            kept = folder.set_aside(part)
            reporter.warn(f"{part} is damaged, and is made again. The old one is kept as {kept}.")
        begun = [run for run in [*runs, *folder.own_runs()] if run.holds_run()]
        if not begun:
            folder.remove_defaults()
        elif not folder.read_defaults():
            # A run that lies elsewhere, and that the campaign has merely found, sets nothing.
            own = [run for run in begun if run.path.is_relative_to(folder.path)]
            if first := Defaults.shown_by(own).first:
                folder.write_defaults(first, None)
