"""One real run, watched from inside. It runs in a process of its own."""

import time
from typing import Any

import numpy as np

from benchmarks.harness import RateMeter, peak_gigabytes
from vmcspring.array_types import Metrics
from vmcspring.config.loading import load_config, override
from vmcspring.phases.compilation.footprint import Footprint
from vmcspring.storage import RunFolder
from vmcspring.workflow.api import run_reported
from vmcspring.workflow.printing.progress import Console
from vmcspring.workflow.resources.memory import plan


class Stopwatch(Console):
    """Notes after each iteration the time, and the processor time of Python and of all threads."""

    def __init__(self) -> None:
        super().__init__()
        self.marks: dict[str, list[tuple[float, float, float]]] = {}

    def progress(self, done: int, metrics: Metrics) -> None:
        super().progress(done, metrics)
        if metrics:
            mark = time.time(), time.thread_time(), time.process_time()
            self.marks.setdefault(self._label, []).append(mark)


def measure(launched: float, preset: str | None, changes: dict[str, Any]) -> dict[str, Any]:
    watch = Stopwatch()
    result = run_reported(override(load_config(preset) if preset else {}, changes), watch)
    found = {"wall": time.time() - launched, "peak_gb": peak_gigabytes()} | result.to_dict()

    folder = RunFolder(result.workdir)
    settings = folder.read_settings()
    found["estimated_gb"] = plan(settings, Footprint.of(settings))[1] / 1e9
    found["electrons"] = settings.molecule.n_electrons
    found["first_iteration"] = min(marks[0][0] for marks in watch.marks.values()) - launched
    timings = [folder.read_metrics(phase)["seconds"] for phase in settings.schedules()]
    # A phase's first iteration waits for the compiler, and the median leaves that out.
    found["iterating"] = float(sum(len(seconds) * np.median(seconds) for seconds in timings))
    if inference := folder.read_metrics("inference"):
        found["median_variance"] = float(np.median(inference["variance"]))
    if len(marks := np.array(watch.marks.get("train", []))) > 1:
        wall, python, processor = marks[-1] - marks[0]
        found["iteration"] = float(np.median(np.diff(marks[:, 0])))
        found["python_share"] = python / processor
        found["python_busy"] = python / wall
    return found | {"rate": RateMeter()()}
