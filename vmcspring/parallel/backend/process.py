"""The process-wide settings that a run needs. Importing the package makes none of them."""

import contextlib
import logging
import os
import platform
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Protocol

import jax
import psutil
import scipy.linalg  # noqa: F401  (loads the BLAS that JAX calls, so that it can be limited)
from threadpoolctl import threadpool_limits

from vmcspring.parallel.backend import heap, lapack, versions, xla
from vmcspring.parallel.backend.xla import XLA_FLAGS

# Each device keeps its own copy of the Gram matrix and the gathered factors.
MOST_CPU_DEVICES = 8


class Compute(Protocol):
    """What the config's section of that name says about the process."""

    @property
    def cpu_devices(self) -> int | None: ...
    @property
    def cache(self) -> bool: ...


def _cores() -> int:
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(allowed or 1, psutil.cpu_count(logical=False) or MOST_CPU_DEVICES)


def start_devices(cpu_devices: int | None = None) -> None:
    """Set what must be set before JAX first computes. The user's own choices stand.

    Each core becomes a device: XLA hardly spreads the small operations of a chunk over threads,
    and separate devices run them side by side.
    """
    xla.add_flags(XLA_FLAGS)
    versions.avoid_known_crashes()
    if versions.shares_lapack_batches():
        lapack.keep_batches_on_one_thread()
    # JAX would take three quarters of a GPU at once, and leave no room for a second run.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    chosen = "host_platform_device_count" in os.environ.get("XLA_FLAGS", "")
    chosen |= jax.config.jax_num_cpu_devices > 0  # type: ignore[attr-defined]
    if cpu_devices or not (chosen or jax.distributed.is_initialized()):
        with contextlib.suppress(RuntimeError):
            jax.config.update("jax_num_cpu_devices", cpu_devices or min(_cores(), MOST_CPU_DEVICES))


def configure(compute: Compute) -> None:
    """Start the devices, and keep freed memory and compiled programs for their next use."""
    start_devices(compute.cpu_devices)
    heap.keep_freed_memory()
    cache = compute.cache and xla.may_cache()
    jax.config.update("jax_enable_compilation_cache", cache)
    if cache and not jax.config.jax_compilation_cache_dir:  # type: ignore[attr-defined]
        with contextlib.suppress(OSError, RuntimeError):  # without a home there is no cache
            _keep_compiled_programs()


def _keep_compiled_programs() -> None:
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    folder = home / "vmcspring" / _processor_kind()
    folder.mkdir(parents=True, exist_ok=True)
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
    # On every hit XLA logs pages about a processor mismatch, which the folder's name rules out.
    if jax.config.jax_logging_level in (None, "NOTSET"):  # type: ignore[attr-defined]
        jax.config.update("jax_logging_level", "CRITICAL")
        logging.getLogger("jax").setLevel(logging.WARNING)  # JAX's own warnings still show


def _processor_kind() -> str:
    """A name for this processor's instruction set. Cluster nodes of many kinds share one home."""
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    features = next((line for line in lines if line.startswith(("flags", "Features"))), "")
    return f"{platform.machine()}-{zlib.crc32(features.encode()):08x}"


@contextlib.contextmanager
def numerics(dtype: str) -> Iterator[None]:
    """Compute in `dtype` at full precision. GPUs would otherwise round float32 products."""
    with (
        jax.enable_x64(dtype == "float64"),
        jax.default_matmul_precision("highest"),
        threadpool_limits(1, user_api="blas"),  # idle BLAS threads spin on the devices' cores
    ):
        yield
