"""Running a study's jobs, from one process or from many."""

import contextlib
import gc
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax

from vmcspring.config.comparison import as_the_user_made_them, list_changes
from vmcspring.config.loading import override
from vmcspring.config.resolve import resolve
from vmcspring.config.schema import PHASES
from vmcspring.errors import DivergenceError, InputError
from vmcspring.storage import lock
from vmcspring.studies import outcomes, tuning
from vmcspring.studies.jobs import Job, Plan
from vmcspring.studies.report import write_report
from vmcspring.workflow.reporter import Reporter
from vmcspring.workflow.resuming import obstacles, stored_settings_in

POLL_SECONDS = 5.0  # between attempts at a lock that another process holds


def run_and_forget(config: dict[str, Any]) -> None:
    """Run one job, and free its compiled programs, which no other job can use."""
    from vmcspring.workflow.api import run

    try:
        run(config)
    finally:
        jax.clear_caches()
        gc.collect()


class Runner:
    """Runs a plan's jobs. Many processes may share a plan, as a lock gives each job to one."""

    def __init__(
        self, plan: Plan, reporter: Reporter, run: Callable[[dict[str, Any]], Any] | None = None
    ) -> None:
        self.plan, self.reporter, self._run = plan, reporter, run or run_and_forget

    def check(self) -> None:
        """Refuse to mix these jobs with results that were computed with other settings."""
        for job in self.plan.jobs:
            self._check(job)

    def complete(self, wanted: Sequence[Job]) -> None:
        """Run the `wanted` jobs and those they need, waiting for any that another process runs."""
        announced = None
        while ready := self._ready(wanted):
            if any(self._attempt(job) for job in ready):
                continue
            if announced is not ready[0]:
                announced = ready[0]
                self.reporter.note(f"Waiting for {announced.name}, which another process runs.")
            time.sleep(POLL_SECONDS)

    def is_over(self) -> bool:
        return all(outcomes.status(job) in outcomes.SETTLED for job in self.plan.jobs)

    def report(self) -> str:
        """Write the figures and tables of what has run so far, and return the Markdown."""
        while True:
            with self._claim(self.plan.study.name) as claimed:
                if claimed:
                    return write_report(self.plan)
            time.sleep(POLL_SECONDS)

    def _ready(self, wanted: Sequence[Job]) -> list[Job]:
        """The jobs that can start now, among the unfinished `wanted` ones and those they need."""
        ready: dict[Job, None] = {}
        for job in wanted:
            if outcomes.status(job) not in outcomes.SETTLED:
                ready |= dict.fromkeys(self._ready(job.needs) or [job])
        return list(ready)

    @contextlib.contextmanager
    def _claim(self, name: str) -> Iterator[bool]:
        """Try to lock `name`, and yield whether that succeeded.

        The run folder's own lock is not enough: it is released before the job's outcome is
        recorded.
        """
        with contextlib.ExitStack() as stack:
            try:
                folder = self.plan.output / ".locks" / name
                stack.enter_context(lock.exclusive(folder, self.reporter.warn))
                claimed = True
            except InputError as error:
                if not isinstance(error.__cause__, BlockingIOError):
                    raise InputError(str(error).replace("workdir:", "--output:", 1)) from error
                claimed = False
            yield claimed

    def _attempt(self, job: Job) -> bool:
        """Run the job and return True, or return False if another process is running it."""
        with self._claim(job.name) as claimed:
            if claimed and outcomes.status(job) not in outcomes.SETTLED:
                self._execute(job)
            return claimed

    def _execute(self, job: Job) -> None:
        jobs = self.plan.jobs
        self.reporter.note(f"\nJob {jobs.index(job)} of 0-{len(jobs) - 1}: {job.name}")
        self._check(job)
        config = self._config(job)
        if config is None:
            raise DivergenceError(f"{job.name}: no run of its sweep has a finite energy.")
        if best := tuning.best_choice(job):
            self.reporter.note(f"The best of {len(job.choices)} is {tuning.describe(best)}.")
        try:
            self._run(config)
        except DivergenceError as error:
            cause = str(error).split(". ")[0]  # the rest is advice, with a path
            outcomes.record(job, outcomes.DIVERGED, cause)
            self.reporter.warn(f"{job.name}: {cause}.")
        else:
            outcomes.record(job, outcomes.FINISHED)

    def _config(self, job: Job) -> dict[str, Any] | None:
        """The job's whole config, or None while its sweep has not decided."""
        config = job.config
        if job.shared and job.folder.holds_run() and job.folder.checkpoint_paths("train"):
            # Keep the path that the job restored from, as the study's folder may have moved since.
            config = config | {"restore": job.folder.read_settings().restore}
        if not job.candidates:
            return config
        best = tuning.best_choice(job)
        return None if best is None else override(config, best)

    def _check(self, job: Job) -> None:
        if not job.folder.holds_run():
            return
        config = self._config(job)
        stored = job.folder.read_settings()
        settings = resolve(config or job.config, stored_settings_in=stored_settings_in)[0]
        idle = set(PHASES) - stored.schedules().keys() - settings.schedules().keys()
        changed = {
            key: pair
            for key, pair in obstacles(stored, settings).items()
            if key.split(".")[0] not in idle and key != "restore"
        }
        if config is None:
            for key in (*job.choices[0], "train.options"):
                changed.pop(key, None)
        if changed := as_the_user_made_them(changed, stored, settings):
            raise InputError(
                f"{job.folder.path} holds a different calculation:{list_changes(changed)}\n"
                "Give the same --config flags as before, choose another --output, or delete that "
                "folder and those that were branched from it."
            )
