"""Each job as a Slurm job of its own, through submitit.

A Slurm job's name ends in a tag of its run folder. So the queue itself tells a later command, or
another campaign, what is under way.
"""

import contextlib
import hashlib
import math
import os
import signal
import subprocess
import time
import traceback
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from vmcspring.campaigns.executors.tasks import Outcome, Runner, Task, UserCode
from vmcspring.campaigns.jobs import Failure
from vmcspring.errors import InputError, Interrupted, VmcSpringError, suggest
from vmcspring.parallel import cluster
from vmcspring.storage import RunFolder
from vmcspring.workflow.printing.progress import Console
from vmcspring.workflow.reporter import Reporter
from vmcspring.workflow.signals import stop_between_runs

NOTICE_SECONDS = 90  # before the time limit, in which a job saves; at most a quarter of that limit
LONGEST_POLL_SECONDS = 60  # between two questions to the scheduler, which many people share
MOST_IDLE_RESTARTS = 3  # after so many, a job that gets nowhere within its limit is given up
# The names that submitit's `AutoExecutor` has for Slurm's own.
OTHER_NAMES = {"timeout_min": "time", "tasks_per_node": "ntasks_per_node", "name": "job_name"}


class Slurm:
    def __init__(
        self,
        folder: Path,
        parameters: Mapping[str, Any],
        most: int | None,
        code: UserCode,
        reporter: Reporter,
    ) -> None:
        self._folder, self._most, self._code, self._reporter = folder, most, code, reporter
        parameters = _completed(parameters)
        self._prefix = parameters["job_name"]
        self._executor = _submitit_executor(folder, parameters)
        self._jobs: dict[str, tuple[str, bool]] = {}  # by key: the id, and whether it was found
        self._queued = _queued_jobs()
        self._last_news = time.monotonic()

    def start(self, task: Task) -> bool:
        from submitit.core.utils import FailedJobError

        tag = hashlib.sha256(os.fsencode(task.folder.path.resolve())).hexdigest()[:10]
        if job_id := next((i for i, name in self._queued.items() if name.endswith(tag)), None):
            self._reporter.note(f"{task.key} is in the queue already, as job {job_id}.")
            self._jobs[task.key] = job_id, True
            return True
        if len(self._jobs) >= (self._most or math.inf) or task.is_taken:
            return False
        self._executor.update_parameters(job_name=f"{self._prefix}_{task.folder.path.name}_{tag}")
        try:
            job_id = self._executor.submit(run_under_slurm, task, self._code).job_id
        except FailedJobError as error:
            if self._jobs:  # as at a limit on a user's jobs, so it is tried again as they end
                self._most = len(self._jobs)
                return False
            raise InputError(f"Slurm refused the job {task.key}: {error}") from error
        self._reporter.note(f"{task.key} is submitted as job {job_id}.")
        self._jobs[task.key] = job_id, False
        return True

    def wait(self, seconds: float) -> dict[str, Outcome]:
        quiet = time.monotonic() - self._last_news
        time.sleep(min(max(seconds, quiet / 20), LONGEST_POLL_SECONDS))
        try:
            self._queued = _queued_jobs()
        except InputError as error:  # a busy controller times out, and the jobs go on
            self._reporter.warn(str(error))
            return {}
        ended = [key for key, (job_id, _) in self._jobs.items() if job_id not in self._queued]
        if ended:
            self._last_news = time.monotonic()
        return {key: self._outcome(*self._jobs.pop(key)) for key in ended}

    def _outcome(self, job_id: str, was_found: bool) -> Outcome:
        from submitit.core.utils import JobPaths, pickle_load

        paths = JobPaths(self._folder, job_id, task_id=0)
        if was_found and not paths.submitted_pickle.exists():  # it was another campaign's
            return None
        # Listing the folder makes a network file system look again.
        if paths.result_pickle in list(paths.folder.iterdir()):
            status, outcome = pickle_load(paths.result_pickle)
            if status == "success":
                # An earlier command may have asked for less than this one.
                return None if was_found and not isinstance(outcome, Failure) else outcome
        return Failure(
            f"Slurm job {job_id} was cancelled or has failed: see {paths.stdout}. Run the same "
            "command again to resume."
        )

    def stop(self) -> None:
        if ids := " ".join(job_id for job_id, _ in self._jobs.values()):
            self._reporter.note(f"The jobs in the queue go on. To end them: scancel {ids}")


def _completed(given: Mapping[str, Any]) -> dict[str, Any]:
    parameters = {OTHER_NAMES.get(key, key): value for key, value in given.items()}
    if "mem_gb" in parameters:
        parameters["mem"] = f"{parameters.pop('mem_gb')}G"
    for key in parameters.keys() & {"setup", "teardown", "srun_args"}:
        parameters[key] = [parameters[key]] if isinstance(parameters[key], str) else parameters[key]
    minutes = parameters.get("time")
    notice = min(NOTICE_SECONDS, 15 * minutes) if isinstance(minutes, int) else NOTICE_SECONDS
    # The first task to leave must not end one that is saving, and srun may not inherit the cores.
    srun_args = ["--kill-on-bad-exit=0", "--wait=0", *parameters.get("srun_args", ())]
    if cores := parameters.get("cpus_per_task"):
        srun_args.append(f"--cpus-per-task={cores}")
    # With no time, the limit is the partition's own, and not submitit's five minutes.
    usual = {"job_name": "vmcspring", "time": None, "signal_delay_s": notice}
    usual |= {"stderr_to_stdout": True}
    return usual | parameters | {"srun_args": srun_args}


def _submitit_executor(folder: Path, parameters: dict[str, Any]) -> Any:
    try:
        import submitit
    except ImportError as error:
        raise InputError("--executor=slurm needs submitit: pip install submitit") from error
    if submitit.SlurmExecutor.affinity() <= 0:
        raise InputError("--executor=slurm needs Slurm, and there is no srun on this machine.")
    executor, known = submitit.SlurmExecutor(folder), submitit.SlurmExecutor._valid_parameters()
    for key in sorted(parameters.keys() - known):
        raise InputError(
            f"--slurm.{key} is unknown to submitit.{suggest(key, known)} It has "
            f"{', '.join(sorted(known))}."
        )
    try:
        executor.update_parameters(**parameters)
    except (TypeError, ValueError) as error:
        raise InputError(f"submitit cannot use these --slurm flags: {error}") from error
    return executor


def _queued_jobs() -> dict[str, str]:
    """The names of the user's waiting and running jobs, by id.

    submitit would ask sacct, which knows nothing on a cluster without accounting.
    """
    command = ["squeue", "--all", "--noheader", f"--user={os.getuid()}", "--format=%i %j"]
    answer = subprocess.run(command, capture_output=True, text=True, errors="replace")
    if answer.returncode:
        raise InputError(f"Slurm does not answer: {answer.stderr.strip()}")
    return dict(line.partition(" ")[::2] for line in answer.stdout.splitlines())


def run_under_slurm(task: Task, code: UserCode) -> Outcome:
    """What a Slurm job does. Warned of its time limit, it saves, and puts itself back in the queue.

    submitit's own answer to that warning would end the process within an iteration.
    """
    import submitit

    warnings = []

    def stop(number: int, _: object) -> None:
        warnings.append(number)
        signal.raise_signal(signal.SIGUSR1)

    stop_between_runs()
    signal.signal(getattr(signal, f"SIG{submitit.JobEnvironment.USR_SIG}"), stop)
    job_id, before = os.environ["SLURM_JOB_ID"], _work_in(task.folder)
    try:
        cluster.join()
        code.load()
        return Runner().run(task, Console() if cluster.is_first() else Reporter())
    except Interrupted as error:
        if not warnings:
            return Failure(f"Slurm job {job_id} was stopped: {error}")
    except VmcSpringError as error:
        return Failure(str(error))
    except Exception:  # an orderly exit would wait for the other tasks, which wait for this one
        traceback.print_exc()
        os._exit(1)
    for number in (signal.SIGTERM, signal.SIGUSR1):  # requeueing sends the first
        signal.signal(number, signal.SIG_IGN)
    restarts = int(os.environ.get("SLURM_RESTART_COUNT", 0))
    if restarts >= MOST_IDLE_RESTARTS and _work_in(task.folder) == before:
        return Failure("Its time is up before it has set itself up. Raise --slurm.time.")
    if cluster.is_first():
        with contextlib.suppress(OSError):
            subprocess.run(["scontrol", "requeue", job_id])
    return Failure(f"Slurm job {job_id} met its time limit, and could not be requeued.")


def _work_in(folder: RunFolder) -> set[Path]:
    return set(folder.path.rglob("checkpoints/*.h5"))
