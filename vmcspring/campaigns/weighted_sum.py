"""A weighted sum of runs' energies, and the further samples that bring its error to a target."""

import dataclasses
import math
import zlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from vmcspring.campaigns.configs import keys_of
from vmcspring.campaigns.jobs import Done, Job
from vmcspring.config.loading import override
from vmcspring.storage import Result, RunFolder
from vmcspring.workflow.evaluation import measuring_config
from vmcspring.workflow.resuming import stored_settings_in

CLOSE_ENOUGH = 1.1  # times the target; less than this is not worth another inference
MOST_GROWTH = 20  # of a run's samples, unless the target is the user's own
FEWEST_ITERATIONS = 200  # so that further chains are long enough to be judged
GROWTH = 0.5  # the share by which each further inference adds to a run's samples


@dataclasses.dataclass(frozen=True, eq=False)
class Term:
    label: str
    weight: float
    run: Job | Result  # a result is of a finished run, which is taken as it is

    def result(self, done: Done) -> Result | None:
        return done.get(self.run.key) if isinstance(self.run, Job) else self.run


@dataclasses.dataclass
class Samples:
    """One wavefunction's inferences, as far as they have been asked for. The first is its own."""

    weight: float
    variance: float  # of the energy after one iteration, so that the error is sqrt(this / length)
    cost: float  # of one iteration, in any unit
    lengths: list[int]  # the iterations of each inference
    first_further: int = 0  # the length of the second, if that has begun

    @property
    def next_length(self) -> int:
        usual = max(math.ceil(GROWTH * sum(self.lengths)), FEWEST_ITERATIONS)
        return (len(self.lengths) == 1 and self.first_further) or usual

    @property
    def part(self) -> float:
        """Its part of the sum's squared error."""
        return self.weight**2 * self.variance / sum(self.lengths)

    @property
    def gain_per_cost(self) -> float:
        return self.part / (sum(self.lengths) + self.next_length) / self.cost


def deal_out(terms: Sequence[Samples], target: float, most_growth: float) -> None:
    """Add inferences, each where it lowers the error most for its cost, until `target` is met.

    Neither their lengths nor their order depends on the target, so a lower one only adds more.
    """
    while sum(term.part for term in terms) > target**2:
        free = [term for term in terms if sum(term.lengths) < most_growth * term.lengths[0]]
        if not any(term.part for term in free):
            return
        best = max(free, key=lambda term: term.gain_per_cost)
        best.lengths.append(best.next_length)


class WeightedSum:
    """`given` are the user's keys, and `usual_target` holds if they have no target of their own."""

    def __init__(
        self, terms: Sequence[Term], given: Mapping[str, Any], usual_target: float | None = None
    ) -> None:
        self.terms, self.target = terms, given.get("inference.target_error", usual_target)
        self._most_growth = math.inf if "inference.target_error" in given else MOST_GROWTH
        self._compute = keys_of("compute", given)
        self._known: dict[tuple[Term, int], Job] = {}

    def jobs(self, done: Done) -> list[Job]:
        own = [term.run for term in self.terms if isinstance(term.run, Job)]
        return own + [job for jobs in self._further_jobs(done).values() for job in jobs]

    def results(self, done: Done) -> dict[Term, list[Result]] | None:
        """Each term's inferences, once all of them are there."""
        return self._results(self._further_jobs(done), done)

    def warnings(self, error: float) -> list[dict[str, str]]:
        if not self.target or error <= CLOSE_ENOUGH**2 * self.target:
            return []
        message = (
            f"The error from sampling is {1000 * error:.2g} mHa, and its target "
            f"{1000 * self.target:.2g}. Raise effort, which also lowers the variance."
        )
        return [{"code": "target_error_missed", "message": message}]

    def _results(
        self, further: dict[Term, list[Job]], done: Done
    ) -> dict[Term, list[Result]] | None:
        found = {t: [t.result(done), *(done.get(j.key) for j in further[t])] for t in self.terms}
        return found if all(map(all, found.values())) else None  # type: ignore[return-value]

    def _further_jobs(self, done: Done) -> dict[Term, list[Job]]:
        """In rounds, each decided by all the results before it and by nothing else."""
        further: dict[Term, list[Job]] = {term: [] for term in self.terms}
        while self.target and (found := self._results(further, done)):
            error = summed([(term.weight, pooled(found[term])) for term in found])["error"]
            if error <= CLOSE_ENOUGH * self.target:
                break
            samples = {term: self._samples(term, results) for term, results in found.items()}
            deal_out(list(samples.values()), self.target, self._most_growth)
            if all(len(samples[term].lengths) == len(found[term]) for term in found):
                break
            for term, (own, *_) in found.items():
                lengths = enumerate(samples[term].lengths[1:], start=1)
                further[term] = [self._further_job(term, own, *each) for each in lengths]
        return further

    def _samples(self, term: Term, results: list[Result]) -> Samples:
        folder = RunFolder(results[0].workdir)
        settings = folder.read_settings()
        lengths = [RunFolder(result.workdir).count_metrics("inference") for result in results]
        variance = pooled(results)["error"] ** 2 * sum(lengths)
        # Measured seconds would be a better guess, and would make the result depend on timing.
        cost = settings.inference.walkers * settings.molecule.n_electrons**2
        samples = Samples(term.weight, variance, cost, lengths)
        if len(results) == 1:  # an earlier release chose the next length otherwise
            for path in sorted(folder.evaluations.glob("*")):
                stored = stored_settings_in(str(path))
                if stored and stored.seed == _further_seed(settings.seed, 1):
                    length = stored.inference.iterations
                    if self._config(results[0], 1, length)["workdir"] == str(path.resolve()):
                        samples.first_further = max(samples.first_further, length)
        return samples

    def _config(self, own: Result, number: int, length: int) -> dict[str, Any]:
        seed = _further_seed(RunFolder(own.workdir).read_settings().seed, number)
        changes = self._compute | {"inference.iterations": length, "seed": seed}
        return override(measuring_config(own.workdir, changes, lambda _: None), {})

    def _further_job(self, term: Term, own: Result, number: int, length: int) -> Job:
        if (term, number) not in self._known:
            key = f"{term.label}, further samples {number}"
            self._known[term, number] = Job(key, self._config(own, number, length))
        return self._known[term, number]


def _further_seed(seed: int, number: int) -> int:
    return zlib.crc32((f"{seed} more" + f" {number}" * (number > 1)).encode())


def pooled(results: Sequence[Result]) -> dict[str, Any]:
    """What independent inferences say of one wavefunction. The first is its run's own."""
    energy, error = _mean(results, [(result.energy, result.error) for result in results])
    first, extrapolated, spin_squared = results[0], None, None
    if own := first.extrapolated:
        assert first.energy is not None and first.error is not None
        variance = max(own["error"] ** 2 - first.error**2, 0) + error**2
        extrapolated = own | {"energy": own["energy"] + energy - first.energy}
        extrapolated["error"] = variance**0.5
    if measured := [result for result in results if "spin_squared" in result.observables]:
        spins = [result.observables["spin_squared"] for result in measured]
        mean = _mean(measured, [(spin["value"], spin["error"]) for spin in spins])
        spin_squared = dict(zip(("value", "error"), mean, strict=True))
    found = {"energy": energy, "error": error, "extrapolated": extrapolated}
    return found | {"spin_squared": spin_squared}


def _mean(results: Sequence[Result], estimates: Sequence[tuple[Any, Any]]) -> tuple[float, float]:
    """Of a value and its error from each result, weighted by their samples."""
    samples = np.array([result.samples or 1 for result in results])
    weights, (values, errors) = samples / samples.sum(), np.array(estimates, float).T
    return float(weights @ values), float(np.linalg.norm(weights * errors))


def summed(terms: Sequence[tuple[float, Mapping[str, Any]]]) -> dict[str, float]:
    """Of weights, each with an energy and its error. Runs are sampled apart, so squares add."""
    return {
        "energy": sum(weight * each["energy"] for weight, each in terms),
        "error": math.hypot(*(weight * each["error"] for weight, each in terms)),
    }


def distinct_warnings(label: str, results: Sequence[Result]) -> list[dict[str, str]]:
    """The warnings of one wavefunction's inferences, each of which repeats those on training."""
    found: list[dict[str, str]] = []
    for result in results:
        known = {warning["code"] for warning in found}
        found += [warning for warning in result.warnings if warning["code"] not in known]
    return [warning | {"message": f"{label}: {warning['message']}"} for warning in found]
