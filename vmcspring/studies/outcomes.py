"""How far each job has come, and the energy that it ended with."""

import dataclasses
import math
import statistics
from collections.abc import Sequence

from vmcspring.analysis.series import tail_mean
from vmcspring.campaigns.progress import DIVERGED, FINISHED
from vmcspring.phases.verdict import warnings_about_training
from vmcspring.storage.campaign_folder import is_damaged, read_outcome
from vmcspring.studies.jobs import Job

SKIPPED = "skipped"  # because what it needs has diverged
UNFINISHED = "unfinished"
NOT_STARTED = "not started"
SETTLED = (FINISHED, DIVERGED, SKIPPED)  # a job with one of these needs no more running


@dataclasses.dataclass(frozen=True)
class Energy:
    value: float
    error: float
    variance: float
    source: str  # "inference" or "training"


def status(job: Job) -> str:
    folder, outcome = job.folder, read_outcome(job.folder)
    if outcome.get("status") == DIVERGED:
        return DIVERGED
    has_result = not is_damaged(folder.read_result) and folder.read_result()
    trained = folder.read_settings().train.iterations if has_result else outcome.get("iterations")
    if trained == job.settings.train.iterations:  # else it is being extended
        return FINISHED
    if obstacle(job):
        return SKIPPED
    return UNFINISHED if job.folder.holds_run() else NOT_STARTED


def obstacle(job: Job) -> str:
    """The reason why the job can never run, or an empty string if it can."""
    if job.shared and status(job.shared) == DIVERGED:
        return f"{job.shared.name} diverged"
    ruled_out = [
        any(status(seed) in (DIVERGED, SKIPPED) for seed in seeds) for _, seeds in job.candidates
    ]
    return f"every {job.tuned_key} of its sweep diverged" if ruled_out and all(ruled_out) else ""


def reason(job: Job) -> str:
    cause = read_outcome(job.folder).get("reason", "").split(". ")[0]  # the rest is advice
    return cause or (obstacle(job) if status(job) == SKIPPED else "")


def warning_codes(job: Job) -> list[str]:
    """The codes of a finished job's warnings. A job without inference has only training's."""
    if status(job) != FINISHED:
        return []
    if result := job.folder.read_result():
        return [warning["code"] for warning in result.warnings]
    metrics = job.folder.read_metrics("train")
    warnings = warnings_about_training(metrics["variance"]) if metrics else []
    return [warning["code"] for warning in warnings]


def final_energy(job: Job) -> Energy | None:
    """A finished job's energy: from inference, or without it from the last fifth of training."""
    if status(job) != FINISHED:
        return None
    if result := job.folder.read_result():
        assert result.energy is not None and result.error is not None
        return Energy(result.energy, result.error, result.variance or 0.0, "inference")
    metrics = job.folder.read_metrics("train")
    if not metrics:
        return None
    energy, error = tail_mean(metrics["energy"])
    variance, _ = tail_mean(metrics["variance"])
    return Energy(energy, error, variance, "training") if math.isfinite(energy) else None


def over_seeds(energies: Sequence[Energy]) -> Energy:
    """The mean. Its error is the larger of the sampling error and that from the seeds' scatter."""
    count, values = len(energies), [energy.value for energy in energies]
    error = math.hypot(*(energy.error for energy in energies)) / count
    if count > 1:
        error = max(statistics.stdev(values) / math.sqrt(count), error)
    variance = statistics.fmean(energy.variance for energy in energies)
    return Energy(statistics.fmean(values), error, variance, energies[0].source)
