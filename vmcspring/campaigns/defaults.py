"""All jobs of a campaign keep the defaults with which it began, on any release and any device.

An earlier release's recipe cannot be asked, but the campaign's first run shows what it gave. So
wherever today's defaults treat a job as they would treat that run, the job gets what that run got.
"""

import contextlib
import contextvars
import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import jax

from vmcspring.config import Settings
from vmcspring.config.earlier_runs import CAMPAIGN_DEFAULTS, MAY_CHANGE
from vmcspring.config.loading import AnyConfig, checked_values
from vmcspring.config.options import one_by_one
from vmcspring.config.resolve import resolve
from vmcspring.config.schema import LENGTHS, nest
from vmcspring.errors import InputError
from vmcspring.parallel.backend import process
from vmcspring.parallel.backend.devices import Device
from vmcspring.storage import RunFolder, find_checkpoint
from vmcspring.storage.campaign_folder import CampaignFolder
from vmcspring.systems.reading import READING_KEYS
from vmcspring.workflow.request import prepare

CLASSES = ("model.name", "train.optimizer")  # most other defaults suit only one choice of these
CHOICES = (*CLASSES, "states.pure_spin")
SET_BY_A_START = ("model.", "pretrain.", "preliminary.")  # if a run starts from another


@dataclasses.dataclass(frozen=True)
class Defaults:
    first: Settings | None = None  # of the campaign's first run
    device: Device | None = None  # None is this process's own

    @classmethod
    def of(cls, folder: CampaignFolder) -> "Defaults":
        return cls(*folder.read_defaults() or ())

    @classmethod
    def shown_by(cls, runs: Sequence[RunFolder]) -> "Defaults":
        """Those of the oldest of `runs`, for a campaign that has noted none."""
        for run in sorted(runs, key=lambda run: (run.path / "config.json").stat().st_mtime):
            with contextlib.suppress(InputError):  # a damaged run shows nothing
                return cls(run.read_settings())
        return cls()

    @classmethod
    def begun_by(
        cls, config: AnyConfig, folder: CampaignFolder, device: Device | None
    ) -> "Defaults":
        """Those of the campaign. If it has none yet, the run of `config` becomes its first."""
        device = device or device_here(config)  # a run's processes must start theirs together
        with folder.in_turn():
            if not (defaults := cls.of(folder)).device:
                first = defaults.first or cls(None, device).settings_for(config)
                folder.write_defaults(first, device)
                defaults = cls(first, device)
        return defaults

    def settings_for(self, config: AnyConfig) -> Settings:
        """What a run of `config` would get. Raises `InputError`, as that run would."""
        with self.in_force_for(config):
            return prepare(config, lambda _: None).settings

    @contextlib.contextmanager
    def in_force_for(self, config: AnyConfig) -> Iterator[Mapping[str, Any]]:
        """Within this, `config` resolves under them. Yields those that differ from today's."""
        device = self.device or device_here(config)
        kept = _kept_values(self.first, config, device) if self.first else {}
        token = CAMPAIGN_DEFAULTS.set((device, kept))
        try:
            yield kept
        finally:
            CAMPAIGN_DEFAULTS.reset(token)


def device_here(config: AnyConfig) -> Device:
    given = checked_values(config)
    process.start_devices(given.get("compute.cpu_devices"))
    return Device.of(jax.local_devices()[0], given.get("compute.memory_gb"))


def _kept_values(first: Settings, config: AnyConfig, device: Device) -> dict[str, Any]:
    """The defaults of the `first` run that today's would not give, and that `config` shares."""
    stored, given = one_by_one(first.values()), checked_values(config)
    read_already = ["restore", "warm_start", *(f"system.{key}" for key in READING_KEYS)]
    request = nest(first.given | dict.fromkeys(read_already) | {"system.molecule": first.molecule})
    source = given.get("restore") or given.get("warm_start")

    def today(asked: AnyConfig, start: Settings | None, kept: Mapping[str, Any]) -> dict[str, Any]:
        def values() -> dict[str, Any]:
            CAMPAIGN_DEFAULTS.set((device, kept))
            return one_by_one(resolve(asked, start)[0].values())

        return contextvars.copy_context().run(values)

    is_cold = not (first.restore or first.warm_start)
    skipped = MAY_CHANGE if is_cold else MAY_CHANGE + SET_BY_A_START
    keys = [key for key in stored if not key.startswith(skipped)]
    lengths = list(LENGTHS) if is_cold and not first.minutes else []
    try:
        usual = today(request, None, {})
    except InputError:  # the first run is of a class that is no longer registered
        return {}
    if all(usual.get(key) == stored[key] for key in keys + lengths):
        return {}

    origin = None
    if source:
        with contextlib.suppress(InputError):  # a run that has begun no longer needs its source
            origin = find_checkpoint(source, lambda _: None).settings
    own = today(config, origin, {})
    kept = {key: stored[key] for key in CHOICES if own[key] == usual[key] != stored[key]}
    if all((own | kept)[key] == stored[key] for key in CLASSES):
        usual, own = today(request, None, kept), today(config, origin, kept)
        keys += lengths if all(own[key] == usual[key] for key in lengths) else []  # all or none
        kept |= {key: stored[key] for key in keys if own.get(key) == usual.get(key) != stored[key]}
    return {key: value for key, value in kept.items() if key not in one_by_one(given)}
