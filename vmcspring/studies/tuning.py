"""Which point of a sweep did best."""

import dataclasses
import math
import statistics
from collections.abc import Mapping, Sequence
from typing import Any

from vmcspring.analysis.series import tail_median
from vmcspring.studies import outcomes
from vmcspring.studies.jobs import Job

TIE = 2.0  # two energies tie if they differ by fewer standard errors than this


@dataclasses.dataclass(frozen=True)
class Score:
    energy: outcomes.Energy
    median_variance: float  # over the last fifth of training, so that outliers do not rule it


def score(seeds: Sequence[Job]) -> Score | None:
    """The score of one sweep point over its seeds, or None if any seed has no final energy."""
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


def best_choice(job: Job) -> Mapping[str, Any] | None:
    """The best values of the tuned keys. None until the sweep ends, or if no run has an energy."""
    runs = [seed for _, seeds in job.candidates for seed in seeds]
    if any(outcomes.status(run) not in outcomes.SETTLED for run in runs):
        return None
    scores = [score(seeds) for _, seeds in job.candidates]
    scored = [(choice, found) for choice, found in zip(job.choices, scores, strict=True) if found]
    return scored[choose([found for _, found in scored])][0] if scored else None


def describe(choice: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {value}" for key, value in choice.items())


def is_at_edge(best: Mapping[str, Any], choices: Sequence[Mapping[str, Any]]) -> bool:
    """Whether a better point may lie outside the grid, along any key."""
    for key, chosen in best.items():
        values = [choice[key] for choice in choices]
        numeric = all(isinstance(value, int | float) for value in values)
        if numeric and chosen in (min(values), max(values)):
            return True
    return False
