"""Which value of a sweep did best."""

import dataclasses
import math
import statistics
from collections.abc import Sequence
from typing import Any

from vmcspring.analysis.series import tail_median
from vmcspring.studies import outcomes
from vmcspring.studies.jobs import Job

TIE = 2.0  # standard errors of the difference


@dataclasses.dataclass(frozen=True)
class Score:
    energy: outcomes.Energy
    median_variance: float  # over the last fifth of training, so that outliers do not rule it


def score(seeds: Sequence[Job]) -> Score | None:
    """One seed that did not finish rules a value out."""
    energies = [energy for seed in seeds if (energy := outcomes.final_energy(seed))]
    if len(energies) < len(seeds):
        return None
    energy = outcomes.over_seeds(energies)
    trained = [metrics for seed in seeds if (metrics := seed.folder.read_metrics("train"))]
    variances = [tail_median(metrics["variance"]) for metrics in trained]
    return Score(energy, statistics.fmean(variances) if variances else energy.variance)


def choose(scores: Sequence[Score]) -> int:
    """The index of the lowest energy, or among those that tie with it, of the lowest variance.

    A short run's energy is too noisy to rank rates that are nearly as good. The variance, which is
    zero for an exact state, is known far more precisely.
    """
    lowest = min((one.energy for one in scores), key=lambda energy: energy.value)

    def rank(index: int) -> tuple[bool, float, float]:
        energy = scores[index].energy
        allowance = TIE * math.hypot(energy.error, lowest.error)
        is_higher = energy.value - lowest.value > (allowance if math.isfinite(allowance) else 0)
        return is_higher, scores[index].median_variance, energy.value

    return min(range(len(scores)), key=rank)


def best_value(job: Job) -> Any:
    """None until the whole sweep is over, or if no value has a final energy."""
    runs = [seed for _, seeds in job.candidates for seed in seeds]
    if any(outcomes.status(run) not in outcomes.SETTLED for run in runs):
        return None
    scored = [(value, found) for value, seeds in job.candidates if (found := score(seeds))]
    return scored[choose([found for _, found in scored])][0] if scored else None
