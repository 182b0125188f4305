"""Timing, child processes and tables, for all benchmarks."""

import json
import os
import platform
import resource
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

# Targets are stated for a machine with this float32 matrix-product rate, in GFLOP/s.
NOMINAL_RATE = 175
CPU_SIDE = 2048  # rows of a square product that takes far longer than its launch
GPU_SIDE = 8192  # the same on a GPU


def seconds_of(function: Callable[..., Any], *arguments: Any) -> tuple[float, Any]:
    start = time.perf_counter()
    result = jax.block_until_ready(function(*arguments))
    return time.perf_counter() - start, result


class RateMeter:
    """The machine's float32 matrix-product rate. It drifts, so measure it beside each timing."""

    def __init__(self) -> None:
        self._square = jax.jit(lambda x: jnp.matmul(x, x, precision="highest"))
        self._side = CPU_SIDE if jax.default_backend() == "cpu" else GPU_SIDE
        ones = np.ones((self._side, self._side), np.float32)
        self._matrices = [jax.device_put(ones, device) for device in jax.local_devices()]
        self()

    def __call__(self) -> float:
        """GFLOP/s with a product on every device at once, as the median of three."""
        times = [seconds_of(lambda: [self._square(x) for x in self._matrices])[0] for _ in range(3)]
        return len(self._matrices) * 2 * self._side**3 / float(np.median(times)) / 1e9


def peak_gigabytes() -> float:
    """The most memory that this process, or its accelerator, has held."""
    if stats := jax.local_devices()[0].memory_stats():
        return stats["peak_bytes_in_use"] / 1e9
    unit = 1 if platform.system() == "Darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def in_child(module: str, cache: str, **arguments: Any) -> dict[str, Any]:
    """Call `benchmarks.<module>.measure` in a new process, whose compilation cache is `cache`."""
    program = (
        "import json, sys;"
        f"from benchmarks.{module} import measure;"
        "print(json.dumps(measure(**json.loads(sys.argv[1]))))"
    )
    environment = os.environ | {"XDG_CACHE_HOME": cache}
    environment.pop("JAX_COMPILATION_CACHE_DIR", None)
    output = subprocess.check_output(
        [sys.executable, "-c", program, json.dumps(arguments)], env=environment, text=True
    )
    return json.loads(output.splitlines()[-1])


def cell_text(cell: Any) -> str:
    return "" if cell is None else f"{cell:.3g}" if isinstance(cell, float) else str(cell)


def print_table(title: str, rows: Iterable[Mapping[str, Any]]) -> None:
    """Print a Markdown table, each row as soon as it is measured."""
    print(f"\n{title}\n")
    for number, row in enumerate(rows):
        if number == 0:
            print(f"| {' | '.join(row)} |\n|{'---|' * len(row)}")
        print(f"| {' | '.join(map(cell_text, row.values()))} |", flush=True)
