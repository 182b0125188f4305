"""A reaction: each species is run or found finished, and then sampled as far as the sum needs."""

import contextlib
import dataclasses
import hashlib
import math
import os
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from vmcspring.campaigns.reactions.difference import (
    ReactionResult,
    growth_factors,
    pooled,
    pooled_spin_squared,
    shared_target,
    summed,
    warnings_about_balance,
)
from vmcspring.campaigns.reactions.equation import Species, read_equation
from vmcspring.campaigns.reactions.report import describe_reaction
from vmcspring.campaigns.scans.series import refuse_changed_run
from vmcspring.config import Settings
from vmcspring.config.lengths import has_gone_further
from vmcspring.config.loading import AnyConfig, checked_values, override
from vmcspring.config.naming import RUNS, families_of, system_tag
from vmcspring.config.recipes import TARGET_ERROR
from vmcspring.errors import InputError
from vmcspring.parallel import cluster
from vmcspring.phases.compilation.reuse import CompiledCache
from vmcspring.storage import Result, RunFolder
from vmcspring.storage.record_folder import RecordFolder
from vmcspring.systems.periodic import CellSettings
from vmcspring.workflow.api import run_reported
from vmcspring.workflow.evaluation import measuring_config, projecting_config
from vmcspring.workflow.printing.progress import Console
from vmcspring.workflow.reporter import Reporter
from vmcspring.workflow.request import prepare
from vmcspring.workflow.resuming import finished_result, stored_settings_in

OF_ONE_SPECIES = (
    *("system.molecule", "system.charge", "system.spin", "system.field", "system.terms"),
    *(f"system.{key}" for key in CellSettings._fields),
    *("restore", "warm_start", "pretrain.start", "states.spin"),
)
CLOSE_ENOUGH = 1.1  # times the target; less than this is not worth compiling inference again
MOST_GROWTH = 20  # of a species' samples, unless the target is the user's own
FEWEST_ITERATIONS = 200  # so that further chains are long enough to be judged


class Reaction:
    """Whatever can be checked without computing is checked when a reaction is made."""

    def __init__(self, equation: str, config: AnyConfig) -> None:
        self.equation, self._config = equation.strip(), override(config, {})
        self._given = given = checked_values(config)
        _refuse_idle_keys(given)
        self.species = read_equation(equation, given)
        workdir = given.get("workdir") or Path(RUNS, self._default_name())
        self.folder = RecordFolder(workdir, "reaction")
        self.runs: dict[Species, tuple[dict[str, Any], Settings]] = {}
        for each in self.species:
            if each.molecule and not each.folder:
                self.runs[each] = self._checked_run(each)

    def _default_name(self) -> str:
        if "name" in self._given:
            return self._given["name"]
        molecules = [each.molecule for each in self.species if each.molecule]
        identity = [self.equation.split(), [system_tag(m, {}) for m in molecules]]
        digest = hashlib.sha256(repr([identity, self._given.get("seed", 0)]).encode()).hexdigest()
        first = [molecules[0].name, families_of(molecules[0])] if molecules else []
        return "_".join(filter(None, [*first, digest[:6], "reaction"]))

    def _checked_run(self, species: Species) -> tuple[dict[str, Any], Settings]:
        """A species' config and settings. By default it runs in the folder that `train` would
        give it, so that other reactions find it there.
        """
        changes: dict[str, Any] = dict.fromkeys(["workdir", "name", "system.unit", "system.frame"])
        changes |= {"system.molecule": species.molecule}
        changes |= {} if species.potentials else {"system.ecp": None}
        changes["inference.target_error"] = None  # that is the difference's, and may be changed
        config = override(self._config, changes | self._dmc_keys(species))
        settings = prepare(config, lambda _: None).settings
        if "workdir" in self._given:
            config = override(config, {"workdir": str(self.folder.path / settings.name)})
            settings = prepare(config, lambda _: None).settings
        folder, stored = RunFolder(settings.workdir), stored_settings_in(settings.workdir)
        if stored and has_gone_further(stored, settings) and folder.read_result():
            return config, dataclasses.replace(stored, workdir=settings.workdir)
        refuse_changed_run(settings, self._given)
        return config, settings

    def _dmc_keys(self, species: Species) -> dict[str, Any]:
        """A species' `dmc` keys, with its share of the target error. Empty without DMC."""
        keys = {key: value for key, value in self._given.items() if key.startswith("dmc.")}
        if target := keys.get("dmc.target_error"):
            sizes = {each: each.molecule.n_electrons for each in self.species if each.molecule}
            targets = shared_target([each.count for each in sizes], list(sizes.values()), target)
            keys["dmc.target_error"] = targets[list(sizes).index(species)]
        return keys if keys.get("dmc.iterations", target) else {}

    @property
    def target_error(self) -> float | None:
        """The difference's target in hartree. None if a length or a time was asked for instead."""
        has_length = {"inference.iterations", "minutes"} & self._given.keys()
        usual = None if has_length else TARGET_ERROR / self._given.get("effort", 1) ** 0.5
        return self._given.get("inference.target_error", usual)

    def to_dict(self) -> dict[str, Any]:
        """What was read, and where each species' run lies."""
        folders = {each: str(each.folder) for each in self.species if each.folder}
        folders |= {each: settings.workdir for each, (_, settings) in self.runs.items()}
        species = [
            {"name": each.label, "count": each.count, "workdir": folders.get(each)}
            | {"molecule": each.molecule and each.molecule.to_dict()}
            for each in self.species
        ]
        return {
            "workdir": str(self.folder.path),
            "target_error": self.target_error,
            "species": species,
        }

    def run(self, reporter: Reporter) -> ReactionResult:
        with contextlib.ExitStack() as stack:
            stack.enter_context(CompiledCache().in_use())
            if cluster.is_first():
                stack.enter_context(self.folder.locked(reporter.warn))
            found = {s: [self._trained(s, reporter)] for s in self.species if s.molecule}
            for each, iterations in self._further_iterations(found).items():
                found[each].append(self._measured_again(each, found[each][0], iterations, reporter))
            asked = [each for each in found if self._dmc_keys(each)]
            result = self._result(
                found, {s: self._projected(s, found[s][0], reporter) for s in asked}
            )
            if cluster.is_first():
                self.folder.write_record(result.to_dict())
        for line in describe_reaction(result):
            reporter.note(line)
        return result

    def _trained(self, species: Species, reporter: Reporter) -> Result:
        if species.folder:
            result = RunFolder(species.folder).read_result()
        else:
            config, settings = self.runs[species]
            result = finished_result(settings, RunFolder(settings.workdir))
        if result:
            reporter.note(f"{species.label}: finished in {result.workdir}")
            return result
        if cluster.is_first():
            self.folder.set_record_aside()
        reporter.note(f"\n== {species.label} ==")
        return run_reported(config, reporter)

    def _further_iterations(self, found: dict[Species, list[Result]]) -> dict[Species, int]:
        """The further inference iterations that each species needs for the target error.

        They follow from the runs' files alone, so that a resumed reaction asks for the same.
        """
        errors = np.array([abs(each.count) * (own.error or 0) for each, (own,) in found.items()])
        target = self.target_error
        if not target or np.linalg.norm(errors) <= CLOSE_ENOUGH * target:
            return {}
        times = [
            RunFolder(own.workdir).read_metrics("inference")["seconds"] for (own,) in found.values()
        ]
        growth = growth_factors(errors, np.array([len(t) * np.median(t) for t in times]), target)
        most = math.inf if "inference.target_error" in self._given else MOST_GROWTH
        return {
            each: max(math.ceil(len(t) * (min(factor, most) - 1)), FEWEST_ITERATIONS)
            for each, t, factor in zip(found, times, growth, strict=True)
            if factor > 1
        }

    def _measured_again(
        self, species: Species, own: Result, iterations: int, reporter: Reporter
    ) -> Result:
        seed = RunFolder(own.workdir).read_settings().seed
        changes = {key: value for key, value in self._given.items() if key.startswith("compute.")}
        changes |= {"inference.iterations": iterations, "seed": zlib.crc32(f"{seed} more".encode())}
        config = measuring_config(own.workdir, changes, reporter.warn)
        if result := RunFolder(config["workdir"]).read_result():
            return result
        reporter.note(f"\n== {species.label}: more samples, for the error of the difference ==")
        return run_reported(config, reporter)

    def _projected(self, species: Species, own: Result, reporter: Reporter) -> Result:
        """The species' result with the DMC that was asked for, which is run if `own` lacks it."""
        keys, given = self._dmc_keys(species), RunFolder(own.workdir).read_settings().given
        if own.dmc and keys == {key: given[key] for key in given if key.startswith("dmc.")}:
            return own
        keys |= {key: value for key, value in self._given.items() if key.startswith("compute.")}
        reporter.note(f"\n== {species.label}: DMC ==")
        return run_reported(projecting_config(own.workdir, keys, reporter.warn), reporter)

    def _result(
        self, found: dict[Species, list[Result]], projected: dict[Species, Result]
    ) -> ReactionResult:
        exact = {"energy": 0.0, "error": 0.0}
        rows, warnings = [], []
        for each in self.species:
            results = found.get(each, [])
            estimates = pooled(results) if results else exact | {"extrapolated": exact}
            folders = [os.path.relpath(result.workdir, self.folder.path) for result in results]
            rows.append({"name": each.label, "count": each.count, **estimates, "folders": folders})
            rows[-1]["spin_squared"] = pooled_spin_squared(results)
            own = _distinct_warnings(results)
            if projected:
                rows[-1]["dmc"], own = self._with_dmc(projected.get(each), own)
            warnings += [d | {"message": f"{each.label}: {d['message']}"} for d in own]
        counts, extrapolations = ([row[key] for row in rows] for key in ("count", "extrapolated"))
        raw, extrapolated = summed(counts, rows), None
        if all(extrapolations):
            extrapolated = summed(counts, extrapolations) | {"method": "sum of the species' own"}
        if (target := self.target_error) and raw["error"] > CLOSE_ENOUGH**2 * target:
            message = (
                f"The error of the difference is {1000 * raw['error']:.2g} mHa, and its target "
                f"{1000 * target:.2g}. Raise effort, which also lowers the variance."
            )
            warnings.insert(0, {"code": "target_error_missed", "message": message})
        warnings = warnings_about_balance(rows) + warnings
        path = str(self.folder.path)
        dmc = summed(counts, [row["dmc"] for row in rows]) if projected else None
        return ReactionResult(
            path, self.equation, raw["energy"], raw["error"], extrapolated, rows, warnings, dmc
        )

    def _with_dmc(
        self, result: Result | None, own: list[dict[str, str]]
    ) -> tuple[dict[str, Any], list[dict[str, str]]]:
        """A species' entry `dmc`, and its `own` warnings with those about that DMC and no other."""
        if result is None or result.dmc is None:  # a bare electron
            return {"energy": 0.0, "error": 0.0, "folder": None}, own
        entry = {key: result.dmc[key] for key in ("energy", "error")}
        entry["folder"] = os.path.relpath(result.workdir, self.folder.path)
        own = [warning for warning in own if not warning["code"].startswith("dmc_")]
        return entry, own + [d for d in result.warnings if d["code"].startswith("dmc_")]


def _distinct_warnings(results: list[Result]) -> list[dict[str, str]]:
    """The results' warnings, each code once, as a further inference repeats those on training."""
    own: list[dict[str, str]] = []
    for result in results:
        known = {warning["code"] for warning in own}
        own += [warning for warning in result.warnings if warning["code"] not in known]
    return own


def _refuse_idle_keys(given: dict[str, Any]) -> None:
    keys = [key for key in OF_ONE_SPECIES if given.get(key) is not None]
    keys += ["system.reference"] * isinstance(given.get("system.reference"), float)
    keys += ["states.count"] * (given.get("states.count", 1) > 1)
    if keys:
        raise InputError(
            f"{keys[0]} is for a single run, and here would hold for every species. Put a charge "
            "or a spin in a species' name or file, or run that species with `vmcspring train` and "
            "write its folder in the reaction."
        )
    if given.get("inference.iterations") == 0:
        raise InputError("inference.iterations is 0, so there would be no energies.")


def run_reaction(
    equation: str, config: AnyConfig | None = None, *, quiet: bool = False
) -> ReactionResult:
    """Run or resume a reaction such as "LiH -> Li + H". `config` holds for every species.

    Errors are raised as by `vmcspring.run`.
    """
    reporter = Console() if cluster.is_first() and not quiet else Reporter()
    return Reaction(equation, {} if config is None else config).run(reporter)
