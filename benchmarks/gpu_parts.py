"""The process of one part of `benchmarks.gpu`. A part is a function that yields its rows."""

import contextlib
import json
import sys
from pathlib import Path

import jax

from benchmarks.gpu import FAILED, NO_GPU, add_row
from benchmarks.gpu_accuracy import accuracy, optimizers
from benchmarks.gpu_job import Job, Keys
from benchmarks.gpu_runs import ethylene, oxygen
from benchmarks.gpu_speed import kernels, larger, products, speed, untuned
from vmcspring.config import schema
from vmcspring.errors import Interrupted
from vmcspring.parallel.backend import process, xla

FUNCTIONS = (accuracy, speed, kernels, products, oxygen, ethylene, optimizers, larger, untuned)


def main(part: str, output: str, workdir: str, small: bool, given: Keys) -> int:
    if part == untuned.__name__:
        xla.turn_off_autotuning()
    process.configure(schema.Compute())
    devices = jax.local_devices()
    has_gpu = devices[0].platform != "cpu"
    small = small or not has_gpu
    job = Job(Path(output), Path(workdir, "small" if small else "full"), small, given)
    found = f"{len(devices)} x {devices[0].device_kind}, JAX {jax.__version__}"
    add_row(job.output, part, "", "devices", found, "", "ok" if has_gpu else NO_GPU)

    has_failed = False
    # Only rows go to the screen. All else that is printed joins the log.
    with process.numerics("float32"), contextlib.redirect_stdout(sys.stderr):
        try:
            for row in {function.__name__: function for function in FUNCTIONS}[part](job):
                add_row(job.output, part, *row)
                has_failed |= row[-1] == FAILED
        except Interrupted as stop:
            return stop.exit_code
    return int(has_failed)


if __name__ == "__main__":
    sys.exit(main(**json.loads(sys.argv[1])))
