"""Several processes that make one run."""

import functools
import ipaddress
import os
import sys
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental import multihost_utils

from vmcspring.errors import InputError, VmcSpringError
from vmcspring.parallel import launchers
from vmcspring.parallel.backend import versions, xla
from vmcspring.parallel.layout import Layout

HEARTBEAT_SECONDS = 60


def join(
    coordinator: str | None = None, processes: int | None = None, process_id: int | None = None
) -> None:
    """Connect to the other processes, if the arguments, SLURM or Open MPI say there are any."""
    if processes == 1:
        return
    task = launchers.find_task()
    explicit = (coordinator, processes, process_id)
    if task:
        processes = task.size if processes is None else processes
        process_id = task.rank if process_id is None else process_id
        if coordinator is None and not task.known_to_jax:
            coordinator = os.environ.get("JAX_COORDINATOR_ADDRESS")
            coordinator = coordinator or launchers.open_mpi_5_coordinator(task)
    elif all(value is None for value in explicit):
        return
    elif None in explicit:
        raise InputError("--coordinator, --num_processes and --process_id go together.")
    if processes is not None and process_id is not None and not 0 <= process_id < processes:
        raise InputError(f"--process_id must be from 0 to {processes - 1}, not {process_id}.")
    host, _, port = (coordinator or "").rpartition(":")
    if coordinator is not None and not (host and port.isdecimal() and 0 < int(port) < 65536):
        raise InputError(f"--coordinator must be HOST:PORT, not {coordinator!r}.")

    if task:
        launchers.require_shared_gpus(task)
        print("Joining the other tasks. With --num_processes=1 each runs alone.", file=sys.stderr)
    local = _is_loopback(host)
    xla.turn_off_autotuning()
    jax.config.update("jax_enable_preemption_service", False)  # it would swallow SIGTERM
    try:
        jax.distributed.initialize(
            coordinator,
            processes,
            process_id,
            local_device_ids=_own_gpus(task),
            # JAX would take Open MPI 5's tasks in a SLURM job for SLURM's.
            cluster_detection_method="deactivate" if task and not task.known_to_jax else None,
            heartbeat_timeout_seconds=HEARTBEAT_SECONDS,
            coordinator_bind_address=coordinator if local else None,
        )
    except ValueError as error:
        raise InputError(f"Cannot join the other processes: {error} {launchers.ADVICE}") from error
    if local:
        versions.keep_collectives_on(host.strip("[]"))


def _own_gpus(task: launchers.Task | None) -> list[int] | None:
    """The GPU at this task's local rank, unless the scheduler shows it only one."""
    if os.environ.get("CUDA_VISIBLE_DEVICES", ",").count(",") == 0:
        return [0]
    if task is None or task.local_rank is None or os.environ.get("JAX_LOCAL_DEVICE_IDS"):
        return None
    return [task.local_rank]


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host == "localhost"


def is_shared() -> bool:
    return jax.distributed.is_initialized()


def is_first() -> bool:
    """Whether this is the process that writes."""
    return versions.process_number() == 0


def largest(value: int) -> int:
    """The largest of all processes' values. Every process must call it."""
    if not is_shared():
        return value
    return int(multihost_utils.process_allgather(np.int32(value)).max())


class LateLargest:
    """Like `largest`, but each call returns the answer to the call before it.

    The devices then need not finish their queued work before the host can go on.
    """

    def __init__(self) -> None:
        self._pending: jax.Array | None = None

    @functools.cached_property
    def _reduce(self) -> Callable[[np.ndarray], jax.Array]:
        layout = Layout.over()
        reduce = jax.jit(jnp.max, out_shardings=layout.replicated)
        return lambda own: reduce(jax.make_array_from_process_local_data(layout.by_rows, own))

    def __call__(self, value: int) -> int:
        if not is_shared():
            return value
        own = np.full(jax.local_device_count(), value, np.int32)
        earlier, self._pending = self._pending, self._reduce(own)
        return 0 if earlier is None else int(earlier.addressable_data(0))


def require_same(value: int, what: str) -> None:
    if largest(value) != -largest(-value):
        raise VmcSpringError(
            f"The processes disagree on {what}. They must all run the same command, and see the "
            "same run folder on a shared file system. For separate runs, pass --num_processes=1."
        )


def from_first(array: np.ndarray) -> np.ndarray:
    """The first process's `array`, in every process. Every process must call it."""
    return np.asarray(multihost_utils.broadcast_one_to_all(array)) if is_shared() else array
