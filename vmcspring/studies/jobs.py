"""From a study to its jobs: one run folder each, checked before anything is computed."""

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from vmcspring.config import Settings
from vmcspring.config.comparison import differences
from vmcspring.config.loading import given_values, override
from vmcspring.config.resolve import resolve
from vmcspring.config.schema import nest
from vmcspring.errors import InputError
from vmcspring.storage import RunFolder
from vmcspring.studies.declaration import Study, Variant

SET_BY_STUDY = {
    "workdir": "Choose the folder with --output.",
    "name": "Each job is named after its variant.",
    "restore": "Variants restore the shared run of their start.",
    "seed": "Choose them with --seeds, or with a variant's `seeds`.",
}
SHARED_PHASES = {"pretrain.iterations": 0, "preliminary.iterations": 0}
# The command line may set these for all jobs, even where the variants differ in them.
LENGTHS = ("train.iterations", "inference.iterations", "train.burn_in")


@dataclasses.dataclass(frozen=True, eq=False)
class Job:
    """One run of a study: a variant with one seed, or the phases that a start's variants share."""

    name: str
    folder: RunFolder
    config: dict[str, Any]  # a tuned job has placeholders for the values that its sweep will choose
    settings: Settings  # resolved from `config`
    shared: "Job | None" = None  # the run of the phases before `train`, which this job restores
    tuned_key: str = ""
    candidates: Sequence[tuple[Any, Sequence["Job"]]] = ()  # per sweep point: value, jobs by seed
    choices: Sequence[Mapping[str, Any]] = ()  # per sweep point: the values of all tuned keys

    @property
    def needs(self) -> list["Job"]:
        """The jobs that must end before this one can start."""
        sweep = [job for _, jobs in self.candidates for job in jobs]
        return ([self.shared] if self.shared else []) + sweep

    @property
    def stage(self) -> int:
        """The job's depth among its dependencies, from 1. Jobs of one stage can run at once."""
        return 1 + max((job.stage for job in self.needs), default=0)


class Plan:
    """A study's jobs, sorted so that each follows those it needs. `changes` apply to all jobs."""

    def __init__(
        self,
        study: Study,
        output: str | Path,
        changes: Mapping[str, Any] | None = None,
    ) -> None:
        self.study, self.output = study, Path(output).expanduser()
        self.changes, self._jobs = dict(changes or {}), dict[str, Job]()
        self._check_changes()
        self.variants = [(variant, self._seeds_of(variant)) for variant in study.variants]
        self.jobs = sorted(self._jobs.values(), key=lambda job: job.stage)
        self._check_figure()

    def panel_and_label(self, variant: Variant, job: Job) -> tuple[str, str]:
        return variant.panel or job.settings.molecule.name, variant.label or variant.name

    def _check_changes(self) -> None:
        _refuse_reserved("--config.", self.changes)
        override({}, self.changes)  # refuses unknown keys
        groups = [self.study.variants, *(variant.tuned_on for variant in self.study.variants)]
        for key in self.changes.keys() - set(LENGTHS):
            tuned = any(key in v.tuned_keys for v in self.study.variants)
            named = key == "train.optimizer" and any(key in v.changes for v in self.study.variants)
            if tuned or named or any(_varies(key, group) for group in groups):
                raise InputError(
                    f"--config.{key} cannot apply to all jobs, as the study {self.study.name} "
                    "chooses it for each variant. Declare a study of your own: see docs/studies.md."
                )

    def _check_figure(self) -> None:
        labels, systems = set(), dict[str, Settings]()
        for variant, (job, *_) in self.variants:
            panel, label = self.panel_and_label(variant, job)
            if (panel, label) in labels:
                raise InputError(f"Two variants in the panel {panel!r} have the label {label!r}.")
            labels.add((panel, label))
            if systems.setdefault(panel, job.settings).system.reference != (
                job.settings.system.reference
            ):
                raise InputError(
                    f"The panel {panel!r} has systems with different reference energies. Give "
                    "their variants a `panel` each."
                )

    def _seeds_of(self, variant: Variant) -> list[Job]:
        _refuse_reserved(f"Variant {variant.name}: ", variant.changes)
        start = variant.start
        if "restore" in given_values(start.config):
            raise InputError(f"Start {start.name}: a study cannot begin with `restore`.")
        shared = self._shared(start.name, override(start.config, self.changes))
        early = [key for key in variant.changes if key.startswith(("pretrain.", "preliminary."))]
        if shared and early:
            raise InputError(
                f"Variant {variant.name} sets {early[0]}, but that phase is shared. Give it a "
                "Start of its own."
            )

        key = variant.tuned_key
        candidates = [(other.changes[key], self._seeds_of(other)) for other in variant.tuned_on]
        choices = [{k: other.changes[k] for k in variant.tuned_keys} for other in variant.tuned_on]
        # A rollback would hide the divergence that a study is there to show.
        config = override(start.config, {"train.max_rollbacks": 0})
        config = override(override(config, variant.changes), self.changes)
        if candidates:
            config = override(config, choices[0])
        if shared:
            config = override(
                config, SHARED_PHASES | {"restore": str(shared.folder.path.resolve())}
            )
        jobs = [
            self._add(
                f"{start.name}/{variant.name}_seed{seed}",
                config | {"seed": seed},
                shared=shared,
                tuned_key=key if candidates else "",
                candidates=candidates,
                choices=choices,
            )
            for seed in variant.seeds
        ]
        _check_branch(jobs[0])
        return jobs

    def _shared(self, start: str, config: dict[str, Any]) -> Job | None:
        """The job that runs the phases before `train`, if there are any."""
        values = given_values(config)
        values = {k: v for k, v in values.items() if not k.startswith(("train.", "inference."))}
        name = f"{start}/shared"
        if name not in self._jobs:
            phases = self._resolve(name, nest(values)).schedules()
            if not {"pretrain", "preliminary"} & phases.keys():
                return None
        return self._add(name, nest(values | {"train.iterations": 0, "inference.iterations": 0}))

    def _add(self, name: str, config: dict[str, Any], **links: Any) -> Job:
        folder = RunFolder(self.output / "runs" / name)
        config = config | {"name": folder.path.name, "workdir": str(folder.path)}
        if name not in self._jobs:
            self._jobs[name] = Job(name, folder, config, self._resolve(name, config), **links)
        known = self._jobs[name]
        if config != known.config and differences(known.settings, self._resolve(name, config)):
            raise InputError(f"Two different jobs are named {name}. Rename a start or a variant.")
        return known

    def _resolve(self, name: str, config: dict[str, Any]) -> Settings:
        try:
            return resolve(config)[0]  # the run itself gives the warnings
        except InputError as error:
            raise InputError(f"{name}: {error}") from error


def _refuse_reserved(prefix: str, changes: Mapping[str, Any]) -> None:
    for key in changes:
        if key in SET_BY_STUDY:
            raise InputError(f"{prefix}{key} is set by the study. {SET_BY_STUDY[key]}")


def _varies(key: str, variants: Sequence[Variant]) -> bool:
    values = [given_values(override(v.start.config, v.changes)).get(key) for v in variants]
    return any(repr(value) != repr(values[0]) for value in values)


def _check_branch(job: Job) -> None:
    if not job.settings.train.iterations:
        raise InputError(f"{job.name}: train.iterations is 0, so there is nothing to compare.")
    for key in differences(job.shared.settings, job.settings) if job.shared else ():
        if key.startswith(("system.", "model.")):
            raise InputError(
                f"{job.name} changes {key}, so it cannot branch from the shared run. Give it a "
                "Start of its own."
            )
