"""A study's jobs as a campaign."""

import dataclasses
from collections.abc import Sequence
from typing import Any

from vmcspring.campaigns import jobs as engine
from vmcspring.config.loading import override
from vmcspring.storage.campaign_folder import StudyFolder
from vmcspring.studies import outcomes, tuning
from vmcspring.studies.jobs import Job, Plan
from vmcspring.studies.report import write_report


class StudyCampaign:
    """The `wanted` jobs of a plan, and those that they need."""

    def __init__(self, plan: Plan, wanted: Sequence[Job]) -> None:
        self.plan, self.given = plan, plan.changes
        self.folder = StudyFolder(plan.output, plan.study.name)
        needed = set(wanted)
        for job in reversed(plan.jobs):
            needed.update(job.needs if job in needed else ())
        self._jobs = {job: _untuned(job) for job in plan.jobs if job in needed}
        self._undecided = {job for job in self._jobs if job.candidates}

    def jobs(self, done: engine.Done) -> list[engine.Job]:
        """A tuned job waits for its whole sweep, and then needs only its shared run."""
        for job in list(self._undecided):
            sweep = [seed for _, seeds in job.candidates for seed in seeds]
            if not all(done.has_ended(seed.name) for seed in sweep):
                continue
            self._undecided.remove(job)
            if best := tuning.best_choice(job):
                config = override(self._jobs[job].config, best)
                needs = (job.shared.name,) if job.shared else ()
                self._jobs[job] = dataclasses.replace(self._jobs[job], config=config, needs=needs)
            elif not any(seed.name in done.failures for seed in sweep):
                del self._jobs[job]  # no run of its sweep has a finite energy
        return list(self._jobs.values())

    def report(self, done: engine.Done) -> str | None:
        """The Markdown, once all of the study's jobs have ended."""
        is_over = all(outcomes.status(job) in outcomes.SETTLED for job in self.plan.jobs)
        return self.write_report() if is_over else None

    def write_report(self) -> str:
        with self.folder.in_turn():
            return write_report(self.plan)

    def to_dict(self, done: engine.Done) -> dict[str, Any]:
        return {"workdir": str(self.folder.path), "study": self.plan.study.name}


def _untuned(job: Job) -> engine.Job:
    config = job.config
    if job.shared and job.folder.holds_run() and job.folder.checkpoint_paths("train"):
        # Keep the path that the job restored from, as the study's folder may have moved since.
        config = config | {"restore": job.folder.read_settings().restore}
    return engine.Job(job.name, config, tuple(need.name for need in job.needs))
