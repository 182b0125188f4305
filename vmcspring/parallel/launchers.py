"""What SLURM's and Open MPI's environment variables say about this process."""

import os
import re
import socket
import zlib
from typing import NamedTuple

import psutil

from vmcspring.errors import InputError

ADVICE = (
    "Pass --coordinator=HOST:PORT, with the host of process 0 and a free port, or "
    "--num_processes=1 for separate runs."
)


class Task(NamedTuple):
    """One of several processes that a launcher started."""

    size: int  # how many tasks there are
    rank: int | None
    local_rank: int | None  # among the tasks on this machine
    known_to_jax: bool  # whether JAX can find the coordinator


def find_task() -> Task | None:
    """This process's place among its launcher's tasks, or None if it is alone."""
    # mpirun comes first: in a SLURM job, SLURM's variables describe its helper on each node.
    if count := _number("OMPI_COMM_WORLD_SIZE"):
        ranks = _number("OMPI_COMM_WORLD_RANK"), _number("OMPI_COMM_WORLD_LOCAL_RANK")
        task = Task(count, *ranks, known_to_jax="OMPI_MCA_orte_hnp_uri" in os.environ)
    elif (count := _number("SLURM_STEP_NUM_TASKS")) and not _typed_in_slurm_shell():
        # SLURM_NTASKS would also be set without srun.
        task = Task(count, _number("SLURM_PROCID"), _number("SLURM_LOCALID"), known_to_jax=True)
    else:
        return None
    return task if task.size > 1 else None


def open_mpi_5_coordinator(task: Task) -> str:
    """HOST:PORT on mpirun's machine, which is where JAX puts it under Open MPI 4."""
    job = os.environ.get("PMIX_NAMESPACE", "")  # such as prterun-node07-3903919@1
    port = _number("JAX_COORDINATOR_PORT") or 61440 + zlib.crc32(job.encode()) % 4096
    if job and _number("OMPI_COMM_WORLD_LOCAL_SIZE") == task.size:
        return f"127.0.0.1:{port}"
    if not (match := re.fullmatch(r"\w+-(.+)-\d+@\d+", job)):
        raise InputError(f"This mpirun does not say on which host it runs. {ADVICE}")
    host = match[1]
    if task.rank == 0 and host.split(".")[0] != socket.gethostname().split(".")[0]:
        raise InputError(f"Process 0 is not on {host}, where mpirun runs. {ADVICE}")
    return f"{host}:{port}"


def require_shared_gpus(task: Task) -> None:
    """Refuse srun's tasks if SLURM hides the GPUs of each from the others on the same machine.

    NCCL copies directly between a machine's GPUs, and fails or hangs at one that it cannot open.
    """
    visible = os.environ.get("CUDA_VISIBLE_DEVICES", "")
    shares_a_machine = task.local_rank or task.size > (_number("SLURM_STEP_NUM_NODES") or task.size)
    is_on_gpus = visible and os.environ.get("JAX_PLATFORMS") != "cpu"
    if "OMPI_COMM_WORLD_SIZE" in os.environ or not (shares_a_machine and is_on_gpus):
        return
    # A script that sets CUDA_VISIBLE_DEVICES itself does no harm, so SLURM must be seen to bind.
    binding = os.environ.get("SLURM_GPU_BIND", "") + os.environ.get("SLURM_TRES_BIND", "")
    is_bound = (
        "SLURM_GPUS_PER_TASK" in os.environ
        or "gpu" in os.environ.get("SLURM_TRES_PER_TASK", "")
        or re.search("per_task|single|closest|map|mask", binding)
    )
    if is_bound and "none" not in binding and os.environ.get("NCCL_P2P_DISABLE") != "1":
        raise InputError(
            "SLURM binds each task to its own GPUs, as with --gpus-per-task or --gpu-bind. That "
            "can hide them from the other tasks on the machine, and NCCL then fails or hangs. Ask "
            "for --gpus-per-node instead, or add --gpu-bind=none to srun. Each task still takes "
            "one GPU. For separate runs, pass --num_processes=1."
        )


def _typed_in_slurm_shell() -> bool:
    """Whether this is a command in the shell of `srun -n N --pty bash`, which runs it only once.

    All that is started from such a shell inherits SLURM_PTY_PORT, a further srun's tasks too. But
    only task 0 of the shell's own step has a terminal.
    """
    return (
        "SLURM_PTY_PORT" in os.environ
        and not _number("SLURM_PROCID")
        and _number("SLURM_TASK_PID") != os.getpid()  # or srun started us, and no shell
        and psutil.Process().terminal() is not None
    )


def _number(name: str) -> int | None:
    text = os.environ.get(name, "").strip()
    if text and not text.isdecimal():
        raise InputError(f"The environment variable {name} must be a whole number, not {text!r}.")
    return int(text) if text else None
