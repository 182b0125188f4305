"""What a campaign is: jobs that may follow from the results so far, and a report on them."""

import dataclasses
from collections.abc import Mapping
from typing import Any, Protocol, TypeVar

from vmcspring.campaigns.configs import with_warm_start
from vmcspring.config.loading import override
from vmcspring.errors import DivergenceError, InputError, VmcSpringError
from vmcspring.storage import Result
from vmcspring.storage.campaign_folder import CampaignFolder

Report = TypeVar("Report", covariant=True)


@dataclasses.dataclass(frozen=True, eq=False)
class Job:
    """One run. Unless `config` has a workdir, `key` is also its folder within the campaign's."""

    key: str
    config: Mapping[str, Any]  # by section, as `override` returns it
    needs: tuple[str, ...] = ()  # the keys of the jobs that must finish first
    start_from: str | None = None  # the key of the run at another geometry that it trains on from
    copy_of: str | None = None  # the folder of a finished run that it extends, in a copy

    def workdir_in(self, folder: CampaignFolder) -> str:
        return self.config.get("workdir") or str(folder.path / self.key)

    def config_in(self, folder: CampaignFolder) -> dict[str, Any]:
        config = override(self.config, {"workdir": self.workdir_in(folder)})
        if self.start_from is None:
            return config
        return with_warm_start(config, str(folder.path / self.start_from))


@dataclasses.dataclass(frozen=True)
class Failure:
    message: str
    kind: type[VmcSpringError] = VmcSpringError

    @property
    def is_lasting(self) -> bool:
        """Whether the job would fail so again, unlike after a kill or a crash.

        A campaign may go round a lasting failure. Going round another would let a kill decide
        its result.
        """
        return self.kind in (DivergenceError, InputError)


class Done(dict[str, Result]):
    """The results of the finished jobs by key, and the `failures` of those that ended without."""

    def __init__(self) -> None:
        super().__init__()
        self.failures: dict[str, Failure] = {}

    def has_ended(self, key: str) -> bool:
        return key in self or key in self.failures

    def has_failed_for_good(self, key: str) -> bool:
        return key in self.failures and self.failures[key].is_lasting

    def raise_failures(self) -> None:
        if self.failures:
            causes = [f"{key}: {failure.message}" for key, failure in self.failures.items()]
            is_input = all(failure.kind is InputError for failure in self.failures.values())
            raise (InputError if is_input else DivergenceError)("\n".join(causes))


class Campaign(Protocol[Report]):
    @property
    def folder(self) -> CampaignFolder: ...

    @property
    def given(self) -> Mapping[str, Any]:
        """The keys that the user set for all jobs, which are the ones that a refusal names."""

    def jobs(self, done: Done) -> list[Job]:
        """All the jobs that are known so far, ended or not, each after those that it needs.

        They must not depend on the order in which jobs have ended.
        """

    def report(self, done: Done) -> Report:
        """Write what is known so far. It is called before the first job, and after each."""

    def to_dict(self, done: Done) -> dict[str, Any]:
        """What a dry run prints of how the request was read."""
