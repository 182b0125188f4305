"""What `vmcspring plan` expects of a run, beside what its compiling and its iterations take."""

import argparse
import tempfile
import time
from typing import Any

import numpy as np

import vmcspring
from benchmarks.harness import in_child, print_table
from vmcspring.config.loading import override
from vmcspring.phases.compilation.reuse import CompiledCache
from vmcspring.storage import RunFolder
from vmcspring.workflow.planning import plan_run
from vmcspring.workflow.request import prepare
from vmcspring.workflow.resources.costs import expected_iterations


def measure(molecule: str, ecp: str | None, iterations: int) -> dict[str, Any]:
    """A run of a few iterations in each phase stands for the whole one."""
    config = override({}, {"system.molecule": molecule, "system.ecp": ecp})
    start = time.perf_counter()
    plan = plan_run(prepare(config, print).settings)
    planning, phases = time.perf_counter() - start, plan.settings.schedules()

    def timed(length: int) -> tuple[float, dict[str, np.ndarray]]:
        short = {f"{p}.iterations": length for p in phases} | {f"{p}.burn_in": 1 for p in phases}
        with tempfile.TemporaryDirectory() as workdir:
            start = time.perf_counter()
            vmcspring.run(override(config, short | {"workdir": workdir}), quiet=True)
            seconds = {p: RunFolder(workdir).read_metrics(p)["seconds"] for p in phases}
            return time.perf_counter() - start - sum(map(np.sum, seconds.values())), seconds

    with CompiledCache().in_use():  # so that no compiler is at work while iterations are timed
        fixed, seconds = timed(1)[0], timed(iterations)[1]
    whole = {p: expected_iterations(plan.settings, p) * np.median(seconds[p]) for p in phases}
    assert plan.minutes
    return {
        "system": plan.settings.name,
        "seconds to plan": planning,
        "expected minutes": plan.minutes,
        "minutes": float(fixed + sum(whole.values())) / 60,
        "compiling, expected / measured": float(plan.parts["compiling"] / fixed),
    } | {phase: float(plan.parts[phase] / whole[phase]) for phase in ("train", "inference")}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("molecules", nargs="+", help="names or files")
    parser.add_argument("--ecp")
    parser.add_argument("--iterations", type=int, default=30, help="fewer for a large molecule")
    flags = vars(parser.parse_args())

    def row(molecule: str) -> dict[str, Any]:
        with tempfile.TemporaryDirectory() as cache:
            return in_child("planning", cache, molecule=molecule, **flags)

    print_table("Expected and measured time", map(row, flags.pop("molecules")))


if __name__ == "__main__":
    main()
