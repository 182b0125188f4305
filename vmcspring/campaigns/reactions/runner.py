"""A reaction: a run for each species, further training and samples, and their sum."""

import dataclasses
import functools
import math
import os
from typing import Any

from vmcspring.campaigns.configs import keys_of
from vmcspring.campaigns.engine import reporter_for, run_campaign
from vmcspring.campaigns.executors import Execution
from vmcspring.campaigns.jobs import Done, Job
from vmcspring.campaigns.reactions.balance import lagging, training_error, warnings_about_balance
from vmcspring.campaigns.reactions.difference import ReactionResult, shared_target
from vmcspring.campaigns.reactions.equation import Participant, netted, read_equation
from vmcspring.campaigns.reactions.fragments import with_fragments_in_one_run
from vmcspring.campaigns.reactions.report import describe_reaction
from vmcspring.campaigns.species import Run, Runs, default_folder, refuse_keys_of_one_run
from vmcspring.campaigns.weighted_sum import Term, WeightedSum, distinct_warnings, pooled, summed
from vmcspring.config.loading import AnyConfig, checked_values, override
from vmcspring.config.recipes import TARGET_ERROR
from vmcspring.errors import InputError
from vmcspring.parallel import cluster
from vmcspring.storage import Result, RunFolder
from vmcspring.storage.campaign_folder import CampaignFolder
from vmcspring.systems.periodic import CellSettings
from vmcspring.workflow.evaluation import projecting_config

OF_ONE_SPECIES = (
    *("system.molecule", "system.charge", "system.spin", "system.field", "system.terms"),
    *(f"system.{key}" for key in CellSettings._fields),
    *("restore", "warm_start", "pretrain.start", "states.spin", "states.symmetry"),
)
FURTHER_EFFORT = 2  # times what was asked for, which a species gets if it lags behind
EXACT = {"energy": 0.0, "error": 0.0}  # of a free electron or a bare core


class Reaction:
    """Whatever can be checked without computing is checked when a reaction is made."""

    def __init__(self, equation: str, config: AnyConfig) -> None:
        self.equation, self.given = equation.strip(), checked_values(config)
        has_states = self.given.get("states.count", 1) > 1
        refuse_keys_of_one_run(self.given, [*OF_ONE_SPECIES, *["states.count"] * has_states])
        self._config = override(config, {"inference.target_error": None})  # it is the sum's
        written = read_equation(equation, self._config)
        molecules = [each.species.molecule for each in written if each.species]
        path = default_folder("reaction", self.equation.split(), molecules, self.given)
        self.folder = CampaignFolder(path, "reaction")

        joined = with_fragments_in_one_run(written)
        self._trains_alike, written = bool(joined), joined or written
        runs = self._runs_of(written)
        self.participants = netted(written, [runs.get(each.label, each) for each in written])
        self._dmc_keys = self._shares_of_dmc()
        if "dmc.target_error" in self.given:  # the shares follow from the net counts
            runs = self._runs_of([self._with_dmc_keys(each) for each in self.participants])
        self.runs = {each.label: runs[each.label] for each in self.participants if each.species}
        self._counts = {each.label: each.count for each in self.participants}
        self._sum_with = functools.cache(self._weighted_sum)
        self._projections: dict[Term, Job | None] = {}

    def _runs_of(self, participants: list[Participant]) -> dict[str, Run]:
        species, runs = [each.species for each in participants if each.species], {}
        for each, run in zip(species, Runs(self._config, self.folder).of(species), strict=True):
            if isinstance(run, InputError):
                raise run
            runs[each.label] = run
        return runs

    def _shares_of_dmc(self) -> dict[str, dict[str, Any]]:
        """Each species' `dmc` keys by label, with its share of the target. Empty without DMC."""
        keys, run = keys_of("dmc", self.given), [p for p in self.participants if p.species]
        if not keys.get("dmc.iterations", target := keys.get("dmc.target_error")):
            return {}
        if not target:
            return {each.label: keys for each in run}
        electrons = [each.species.molecule.n_electrons for each in run if each.species]
        shares = shared_target([each.count for each in run], electrons, target)
        return {p.label: keys | {"dmc.target_error": s} for p, s in zip(run, shares, strict=True)}

    def _with_dmc_keys(self, participant: Participant) -> Participant:
        if not (species := participant.species):
            return participant
        keys = self._dmc_keys.get(participant.label, {}) | dict(species.keys)
        return dataclasses.replace(participant, species=dataclasses.replace(species, keys=keys))

    def _weighted_sum(self, lags: tuple[str, ...]) -> WeightedSum:
        """The species that are named in `lags` train further, unless that would outdate a DMC."""
        terms = []
        for label, run in self.runs.items():
            goes_on = label in lags and not (run.settings.dmc.iterations or self._trains_alike)
            further = run.with_effort(FURTHER_EFFORT) if goes_on else None
            terms.append(Term(label, self._counts[label], further or run.source))
        has_length = {"inference.iterations", "minutes"} & self.given.keys()
        usual = None if has_length else TARGET_ERROR / self.given.get("effort", 1) ** 0.5
        return WeightedSum(terms, self.given, usual)

    def _sum(self, done: Done) -> WeightedSum:
        """It is decided by the species' first runs, once all of them have finished."""
        first, rows = self._sum_with(()), []
        for term in first.terms:
            if not (result := term.result(done)):
                return first
            rows.append({"name": term.label, "count": term.weight} | pooled([result]))
        return self._sum_with(tuple(lagging(rows)))

    def jobs(self, done: Done) -> list[Job]:
        total = self._sum(done)
        jobs = [run.source for run in self.runs.values()] + total.jobs(done)
        jobs += filter(None, map(self._projection, total.terms))
        return list({job.key: job for job in jobs if isinstance(job, Job)}.values())

    def _projection(self, term: Term) -> Job | None:
        """The DMC that was asked for, of a run that was taken as it is and lacks that."""
        keys = self._dmc_keys.get(term.label)
        if keys and isinstance(own := term.run, Result) and term not in self._projections:
            had = keys_of("dmc", RunFolder(own.workdir).read_settings().given)
            self._projections[term] = None
            if not own.dmc or had != keys:
                changes = keys | keys_of("compute", self.given)
                config = override(projecting_config(own.workdir, changes, lambda _: None), {})
                self._projections[term] = Job(f"{term.label}, DMC", config)
        return self._projections.get(term)

    def report(self, done: Done) -> ReactionResult | None:
        found, result = self._sum(done).results(done), None
        if found is not None and all(job.key in done for job in self.jobs(done)):
            result = self._result(found, done)
        if cluster.is_first():
            self.folder.write_record(result.to_dict() if result else None)
        return result

    def _result(self, found: dict[Term, list[Result]], done: Done) -> ReactionResult:
        terms, rows, warnings = {term.label: term for term in found}, [], []
        for each in self.participants:
            row: dict[str, Any] = {"name": each.label, "count": each.count}
            if term := terms.get(each.label):
                results = found[term]
                row |= pooled(results) | {"folders": list(map(self._relative, results))}
                row["training_error"] = training_error(results[0])
                if self._dmc_keys:
                    job = self._projection(term)
                    row["dmc"], results = self._dmc_of(
                        done[job.key] if job else results[0], results
                    )
                warnings += distinct_warnings(each.label, results)
            else:
                row |= EXACT | {"extrapolated": EXACT, "spin_squared": None, "folders": []}
                row["training_error"] = 0.0
                row |= {"dmc": EXACT | {"folder": None}} if self._dmc_keys else {}
            rows.append(row)
        raw, dmc = summed([(row["count"], row) for row in rows]), None
        extrapolated: dict[str, Any] | None = None
        if all(row["extrapolated"] for row in rows):
            total = summed([(row["count"], row["extrapolated"]) for row in rows])
            extrapolated = {**total, "method": "sum of the species' own"}
        if self._dmc_keys:
            dmc = summed([(row["count"], row["dmc"]) for row in rows])
        missed = self._sum(done).warnings(raw["error"])
        return ReactionResult(
            str(self.folder.path),
            self.equation,
            raw["energy"],
            math.hypot(raw["error"], *(row["count"] * row["training_error"] for row in rows)),
            extrapolated,
            rows,
            warnings_about_balance(rows) + missed + warnings,
            dmc,
            raw["error"],
        )

    def _relative(self, result: Result) -> str:
        return os.path.relpath(result.workdir, self.folder.path)

    def _dmc_of(
        self, projected: Result, results: list[Result]
    ) -> tuple[dict[str, Any], list[Result]]:
        """A species' entry `dmc`, and its `results` with the warnings of that DMC and no other."""
        assert projected.dmc

        def only(result: Result, of_dmc: bool) -> Result:
            kept = [each for each in result.warnings if each["code"].startswith("dmc_") == of_dmc]
            return dataclasses.replace(result, warnings=kept)

        entry = {key: projected.dmc[key] for key in EXACT} | {"folder": self._relative(projected)}
        return entry, [*(only(result, False) for result in results), only(projected, True)]

    def to_dict(self, done: Done) -> dict[str, Any]:
        """What was read, and where each species' run lies."""
        species = []
        for each in self.participants:
            settings = self.runs[each.label].settings if each.species else None
            species.append(
                {"name": each.label, "count": each.count, "workdir": settings and settings.workdir}
                | {"molecule": settings and settings.molecule.to_dict()}
            )
        target = self._sum(done).target
        return {"workdir": str(self.folder.path), "target_error": target, "species": species}


def run_reaction(
    equation: str,
    config: AnyConfig | None = None,
    *,
    execution: Execution | None = None,
    quiet: bool = False,
) -> ReactionResult:
    """Run or resume a reaction such as "LiH -> Li + H". `config` holds for every species.

    Errors are raised as by `vmcspring.run`, but only once the other species have run.
    """
    reaction, reporter = Reaction(equation, {} if config is None else config), reporter_for(quiet)
    result, done = run_campaign(reaction, execution, reporter)
    done.raise_failures()
    assert result
    for line in describe_reaction(result):
        reporter.note(line)
    return result
