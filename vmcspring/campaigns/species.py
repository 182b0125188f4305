"""The systems of a batch or a reaction: `O[system.spin=0]`, and the run that each one means."""

import contextlib
import dataclasses
import hashlib
import os
import re
import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from vmcspring.campaigns.configs import already_read, reading_options
from vmcspring.campaigns.defaults import Defaults
from vmcspring.campaigns.jobs import Job
from vmcspring.config import Settings
from vmcspring.config.comparison import differences
from vmcspring.config.lengths import has_gone_further
from vmcspring.config.loading import AnyConfig, checked_values, override
from vmcspring.config.naming import RUNS, families_of, system_tag
from vmcspring.errors import InputError
from vmcspring.optimizers import OPTIMIZERS
from vmcspring.storage import Result, RunFolder
from vmcspring.storage.campaign_folder import CampaignFolder
from vmcspring.systems import Molecule, read_molecule
from vmcspring.systems.names import find_named
from vmcspring.systems.readers.files import exists
from vmcspring.systems.reading import READING_KEYS
from vmcspring.workflow.resuming import stored_settings_in

LONGEST_QUOTED = 60  # characters of a species that a message repeats
# A run's default name tells these apart already.
IN_THE_NAME = (
    *(f"system.{key}" for key in (*READING_KEYS, "field", "terms", "options", "reference")),
    *("name", "seed", "states.spin", "states.symmetry", "train.optimizer"),
)
# A run goes on in its folder when these change.
RAISED_IN_PLACE = ("effort", "minutes", "tolerance", "train.iterations", "states.count", "dmc.")
WITHOUT_EFFECT = ("compute.", "checkpoint.", "tensorboard")
_KEY = r"\s*[A-Za-z_][\w.]*\s*"


@dataclasses.dataclass(frozen=True)
class Species:
    label: str = dataclasses.field(compare=False)  # as it was written
    molecule: Molecule
    keys: Mapping[str, Any] = dataclasses.field(default_factory=dict)  # for it alone
    folder: Path | None = None  # of a finished run that was named


def split_keys(label: str) -> tuple[str, dict[str, Any]]:
    """`O[system.spin=0,effort=2]` -> `O` and its keys. A value may hold commas."""
    match = re.fullmatch(rf"(.+?)\s*\[((?={_KEY}[=,\]]).*)\]", label.strip(), re.DOTALL)
    if not match or exists(Path(label)):
        return label, {}
    keys = {}
    for part in re.split(rf",(?={_KEY}=)", match[2]):
        key, _, value = map(str.strip, part.partition("="))
        if not value:
            raise InputError(f"{key} needs a value, as in O[system.spin=0].")
        keys[key.removeprefix("config.")] = None if value == "None" else value
    if "system.molecule" in keys:
        raise InputError("system.molecule is what stands before the brackets.")
    return match[1], keys


def read_species(label: str, config: AnyConfig) -> Species:
    """`label` is a name, a file, inline text or a finished run's folder, with any keys."""
    source, keys = split_keys(label)
    named = find_named(source)
    if not named and exists(Path(source)) and RunFolder(Path(source).expanduser()).holds_run():
        folder = RunFolder(Path(source).expanduser())
        if keys:
            raise InputError("a finished run is taken as it is, so it takes no keys.")
        if not (result := folder.read_result()) or result.energy is None:
            raise InputError("this run has no result yet. Finish it first.")
        return Species(label, folder.read_settings().molecule, folder=folder.path.resolve())
    options = reading_options(checked_values(override(config, keys)))
    if named and options["cell"] is None:  # these are meant for the files beside it
        options |= {"unit": None, "frame": None}
    return Species(label, read_molecule(source, **options), keys)


def refusal_of(label: str, error: InputError) -> str:
    quoted = textwrap.shorten(label, LONGEST_QUOTED) if " " in label else label
    return f"The species {quoted}: {str(error).removeprefix('system.molecule: ')}"


def refuse_keys_of_one_run(given: Mapping[str, Any], keys: Sequence[str]) -> None:
    found = [key for key in keys if given.get(key) is not None]
    found += ["system.reference"] * isinstance(given.get("system.reference"), float)
    if "system.molecule" in found:
        raise InputError("system.molecule is for a single run. Name each system as an argument.")
    if found:
        raise InputError(
            f"{found[0]} is for a single run, and here would hold for every species. Give it to "
            f"one in brackets, as in O[{found[0]}=...]."
        )


def default_folder(
    kind: str, words: Sequence[str], molecules: Sequence[Molecule], given: Mapping[str, Any]
) -> Path:
    """The folder of a batch or a reaction that is written as `words`."""
    identity = [list(words), [system_tag(molecule, {}) for molecule in molecules]]
    digest = hashlib.sha256(repr([identity, given.get("seed", 0)]).encode()).hexdigest()
    first = [molecules[0].name, families_of(molecules[0])] if molecules else []
    name = given.get("name") or "_".join(filter(None, [*first, digest[:6], kind]))
    return Path(given.get("workdir") or Path(RUNS, name))


@dataclasses.dataclass(frozen=True, eq=False)
class Run:
    settings: Settings
    source: Job | Result  # a result is of a finished run, which is taken as it is

    def with_effort(self, factor: float) -> Job | None:
        """A copy that trains on from this run's end, which other commands still find as it was.

        None for a run that is taken as it is, or whose length the user has set.
        """
        own = self.settings
        is_set = {"train.iterations", "minutes", "tolerance"} & own.given.keys()
        if is_set or not isinstance(self.source, Job):
            return None
        effort = factor * own.effort
        changes = {"effort": effort, "workdir": _branch(own.workdir, effort)}
        config, key = override(self.source.config, changes), self.source.key
        return Job(f"{key}, at effort {effort:g}", config, needs=(key,), copy_of=own.workdir)


def _branch(workdir: str, effort: float) -> str:
    return f"{Path(workdir)}_effort{effort:g}"


class Runs:
    """The runs of many species. One run that is named in two ways is one run.

    Without a workdir in `config`, each lies where `train` would put it, so that others find it.
    """

    def __init__(self, config: AnyConfig, folder: CampaignFolder) -> None:
        self._has_workdir = "workdir" in checked_values(config)
        self._config = override(config, {"workdir": None, "name": None})
        self._folder, self._defaults = folder, Defaults.of(folder)
        self._runs: dict[Path, Run] = {}

    def of(self, species: Sequence[Species]) -> list[Run | InputError]:
        """Each one's run, or the reason why it has none."""
        found: dict[int, Run | InputError] = {}
        # The plainest name gets the usual folder, and a named folder may be one of those.
        order = sorted(
            enumerate(species), key=lambda each: (bool(each[1].folder), len(each[1].keys))
        )
        for number, each in order:
            try:
                found[number] = self._finished(each) if each.folder else self._planned(each)
            except InputError as error:
                found[number] = InputError(refusal_of(each.label, error))
        return [found[number] for number in sorted(found)]

    def _finished(self, species: Species) -> Run:
        assert species.folder
        folder = RunFolder(species.folder)
        settings = dataclasses.replace(folder.read_settings(), workdir=str(folder.path))
        result = folder.read_result()
        assert result
        return self._runs.setdefault(species.folder, Run(settings, result))

    def _planned(self, species: Species) -> Run:
        changes = dict(species.keys) | already_read(species.molecule)
        changes |= {} if species.molecule.potentials else {"system.ecp": None}
        config = override(self._config, changes)
        # As a new run would be, whatever its folder holds.
        usual = self._defaults.settings_for(override(config, {"workdir": os.devnull}))
        if not usual.inference.iterations:
            raise InputError("inference.iterations is 0, so there would be no energies.")
        for run in self._runs.values():
            if not differences(run.settings, usual) and run.settings.tolerance == usual.tolerance:
                return run
        for shared in (IN_THE_NAME + RAISED_IN_PLACE, IN_THE_NAME):
            workdir = self._workdir(config, usual, species.keys, shared + WITHOUT_EFFECT)
            if (place := Path(workdir).resolve()) not in self._runs:
                break
        else:
            raise InputError(
                f"Another species runs in {workdir}. Name this one, as in {usual.molecule.name}"
                "[name=other], or write that one after it."
            )
        if RunFolder(branch := _branch(workdir, usual.effort)).holds_work():
            workdir = branch  # a reaction at a lower effort has done this already
        config = override(config, {"workdir": workdir})
        source: Job | Result = Job(species.label, config)
        folder = RunFolder(workdir)
        if not self._folder.damaged_part(folder) and (stored := stored_settings_in(workdir)):
            asked = self._defaults.settings_for(config)
            source = (has_gone_further(stored, asked) and folder.read_result()) or source
        self._runs[place] = Run(dataclasses.replace(usual, workdir=workdir), source)
        return self._runs[place]

    def _workdir(
        self, config: AnyConfig, usual: Settings, keys: Mapping[str, Any], shared: tuple[str, ...]
    ) -> str:
        """The usual name, with a tag of the species' own keys but for the `shared` ones."""
        if keys.get("workdir"):
            return checked_values(config)["workdir"]
        home, tag = self._folder.path if self._has_workdir else Path(RUNS), ""
        if not keys.get("name") and (own := sorted(k for k in keys if not k.startswith(shared))):
            tag = "_" + hashlib.sha256(repr([(k, keys[k]) for k in own]).encode()).hexdigest()[:6]
        # A run keeps the optimizer that was the default when it began, and so also that name.
        names, optimizer = [usual.name], usual.train.optimizer
        if not keys.get("name") and "train.optimizer" not in usual.given:
            before, _, after = usual.name.rpartition(optimizer)
            names += [before + other + after for other in OPTIMIZERS.names()]
        for path in (home / (name + tag) for name in names):
            with contextlib.suppress(InputError):  # a damaged run is found by its name alone
                stored = stored_settings_in(str(path))
                if stored and (
                    path.name == usual.name + tag or "train.optimizer" not in stored.given
                ):
                    return str(path)
        return str(home / (usual.name + tag))
