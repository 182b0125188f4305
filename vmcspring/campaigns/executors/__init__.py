"""Who runs a campaign's jobs: this process, workers on this machine, or Slurm."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, Protocol

from vmcspring.campaigns.executors.local import InProcess, LocalWorkers
from vmcspring.campaigns.executors.slurm import Slurm
from vmcspring.campaigns.executors.tasks import Outcome, Task, UserCode
from vmcspring.errors import InputError
from vmcspring.parallel import cluster
from vmcspring.storage.campaign_folder import CampaignFolder
from vmcspring.workflow.reporter import Reporter

__all__ = ["Execution", "Executor", "Task"]


class Executor(Protocol):
    def start(self, task: Task) -> bool:
        """Take the task, unless all workers are busy or another process is running it."""

    def wait(self, seconds: float) -> dict[str, Outcome]:
        """The outcomes by key of the tasks that have ended, which may be none after `seconds`."""

    def stop(self) -> None:
        """Let go of the workers. Those on this machine first save what they are running."""


@dataclasses.dataclass(frozen=True)
class Execution:
    """Where a campaign's jobs run.

    Args:
        executor: "local" or "slurm".
        workers: how many jobs run at once. Unset: one on this machine, and all under Slurm.
        slurm: the parameters of submitit's `SlurmExecutor`, such as {"partition": "gpu"}.
        load: a function that each worker calls first, to register classes of your own. Modules
            that can be imported by name need none.
    """

    executor: str = "local"
    workers: int | None = None
    slurm: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    load: Callable[[], object] | None = None

    def __post_init__(self) -> None:
        if self.executor not in ("local", "slurm"):
            raise InputError(f"--executor must be local or slurm, not {self.executor!r}.")
        if self.workers is not None and not (isinstance(self.workers, int) and self.workers > 0):
            raise InputError(f"--workers must be a whole number above 0, not {self.workers!r}.")
        if self.slurm and self.executor != "slurm":
            raise InputError(f"--slurm.{min(self.slurm)} has no effect without --executor=slurm.")

    def executor_for(self, folder: CampaignFolder, reporter: Reporter) -> Executor:
        if self.executor == "local" and self.workers in (None, 1):
            return InProcess(reporter)
        if cluster.is_shared():
            raise InputError(
                "--workers and --executor start processes of their own, so start this command "
                "once, and not under srun or mpirun."
            )
        code = UserCode.registered(self.load)
        if self.executor == "slurm":
            return Slurm(folder.slurm, self.slurm, self.workers, code, reporter)
        assert self.workers
        return LocalWorkers(self.workers, code, reporter)
