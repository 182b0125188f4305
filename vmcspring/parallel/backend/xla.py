"""Options for XLA, JAX's compiler. They only tune speed or time limits, so none may stop a run."""

import functools
import os
from collections.abc import Mapping
from typing import Any

import jax

from vmcspring.parallel.backend import versions
from vmcspring.parallel.backend.products import KERNELS

# Options of one program, on a CPU.
CPU_PROGRAM = {
    # This pass drops the barriers of `fusion.stored` before the CPU's fusion has seen them.
    "xla_disable_hlo_passes": "cse_barrier_expander",
    # Left to itself YNNPACK also takes the sums, and is several times slower on our short ones.
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
    # In pieces, a program takes more time and memory to compile. Whole steps compile side by side.
    "xla_cpu_parallel_codegen_split_count": 1,
}
# The older emitters, which JAX has up to 0.10, compile a long program in less time and memory. They
# slow a wide network's forward pass by a third, but not its Laplacian or a backward pass of that.
LONG_PROGRAM = {"xla_cpu_use_fusion_emitters": False}
# For a step that runs once, optimizing takes longer than it saves.
UNOPTIMIZED = LONG_PROGRAM | {"xla_backend_optimization_level": 0}
# The default order starts all that it can, and so holds half as much memory again in an SR update.
LEAN = {"xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED"}
# On any device, for a program that is only asked for its memory, and so is not optimized or tuned.
MEMORY_ONLY = {"xla_backend_optimization_level": 0, "xla_gpu_autotune_level": 0} | KERNELS["cublas"]

# Flags of the process, for what a program cannot be told.
XLA_FLAGS = {
    # XLA aborts after 40 s at a collective, which a suspended or swapping process can exceed.
    "--xla_cpu_collective_call_terminate_timeout_seconds": 86400,
    "--xla_cpu_collective_call_warn_stuck_timeout_seconds": 3600,
    # This emitter can take minutes to compile the sum of a matrix and its transpose.
    "--xla_backend_extra_options": "xla_cpu_disable_tiled_emitter"
    # JAX 0.11 has the older emitters only for a whole process, and its newer ones take the most.
    + ",xla_cpu_disable_new_fusion_emitters" * (jax.__version_info__[:2] == (0, 11)),
}
# GPU processes wait for each other's autotuning, for ever if one has the program in its cache or
# compiles another first. Tuning alone, each could pick other kernels, and their copies of the
# parameters would drift apart. So they do not tune.
NO_AUTOTUNING = {"--xla_gpu_shard_autotuning": "false", "--xla_gpu_autotune_level": "0"}


def cpu_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """Those of `CPU_PROGRAM` and `options` that this XLA knows."""
    return known({**CPU_PROGRAM, **options})


def gpu_options(kernels: str | None) -> dict[str, Any]:
    """The options that choose these `kernels` for matrix products, if this XLA knows them.

    Without autotuning the default is cuBLAS, which suits its kernel to the shapes untimed.
    Untuned, Triton fails to compile the Gram matrix of the paper's network on JAX 0.10.
    """
    kernels = kernels or ("cublas" if "--xla_gpu_autotune_level=0" in _flags() else None)
    return known(KERNELS[kernels]) if kernels else {}


def known(options: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if knows(name, value)}


@functools.cache
def knows(option: str, value: Any) -> bool:
    """Whether XLA has this option. All its backends share one list of them."""
    try:
        jax.jit(lambda: 0).lower().compile({option: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True


def _flags() -> str:
    return os.environ.get("XLA_FLAGS", "")


def add_flags(flags: Mapping[str, Any]) -> None:
    """Add those that the user has not set. XLA reads them when the devices start.

    It ends the process at a flag that it does not know, so an untested version gets none.
    """
    if not versions.is_newer_than(versions.NEWEST_TESTED):
        ours = [f"{flag}={value}" for flag, value in flags.items() if flag not in _flags()]
        os.environ["XLA_FLAGS"] = " ".join([_flags(), *ours]).strip()


def turn_off_autotuning() -> None:
    if not any(flag in _flags() for flag in NO_AUTOTUNING):
        add_flags(NO_AUTOTUNING)


def compiles_in_step() -> bool:
    """Whether all processes must compile the same programs in the same order, to autotune."""
    alone = "--xla_gpu_shard_autotuning=false" in _flags().lower()
    return jax.distributed.is_initialized() and not alone and jax.default_backend() == "gpu"


def may_cache() -> bool:
    """Whether compiled programs can be kept between runs.

    A process that found one in its cache would not do its share of the autotuning. And on JAX 0.12,
    several CPU processes hang in the first collective of a cached program.
    """
    hangs = jax.distributed.is_initialized() and versions.is_newer_than((0, 10, 2))
    return not (hangs or compiles_in_step())


def compilers() -> int:
    """How many programs to compile at a time.

    Each holds some 300 MB meanwhile, and a long one twice that without the older emitters.
    """
    is_lean = jax.__version_info__ < (0, 12) or jax.default_backend() != "cpu"
    return 2 if is_lean else 1
