"""The cost of an iteration at the paper's size, against the floor and against other codes."""

import argparse
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import in_child, print_table
from benchmarks.stages import OPTIMIZERS

# GFLOP of matrix products in one SPRING iteration. docs/performance.md says what is counted.
FLOORS = {"carbon": 195, "oxygen": 307, "n2": 765}
SPRING_ALONE = {"preliminary.iterations": 0, "inference.iterations": 0, "checkpoint.every": 1}


def whole_run(cache: str, preset: str | None, changes: dict[str, Any]) -> dict[str, Any]:
    changes = {"workdir": tempfile.mkdtemp(dir=cache)} | changes
    return in_child("whole_run", cache, launched=time.time(), preset=preset, changes=changes)


def of_any_optimizer(stages: dict[str, Any], stage: str) -> float:
    """The median seconds of a stage that all optimizers share."""
    return float(np.median([stages["seconds"][f"{name} {stage}"] for name in OPTIMIZERS]))


def iterations(stages: dict[str, Any], name: str) -> np.ndarray:
    """The seconds of this optimizer's whole iteration, in each repeat."""
    parts = ("sampling", "energy", "update")
    return np.sum([stages["seconds"][f"{name} {part}"] for part in parts], axis=0)


def stage_rows(system: str, stages: dict[str, Any]) -> Iterator[dict[str, Any]]:
    for name in OPTIMIZERS:
        update, solve = (np.array(stages["seconds"][f"{name} {x}"]) for x in ("update", "solve"))
        parts = ("sampling", "energy", name)
        yield {
            "system": system,
            "optimizer": name,
            "iteration": np.median(iterations(stages, name)),
            "sampling": of_any_optimizer(stages, "sampling"),
            "local energy": of_any_optimizer(stages, "energy"),
            "Gram or curvature": np.median(update - solve),
            "gradients and solve": np.median(solve),
            "compiling": sum(stages["compiling"][part] for part in parts),
            "GB per device": max(stages["memory"][part] for part in parts) / 1e9,
        }


def summary_row(system: str, found: dict[str, Any]) -> dict[str, Any]:
    stages, rivals = found["stages"], found["rivals"]
    totals = {name: iterations(stages, name) for name in OPTIMIZERS}
    floors = totals["spring"] * stages["rates"]["spring"] / FLOORS[system]
    row = {
        "system": system,
        "GFLOP/s": np.median(stages["rates"]["spring"]),
        "SPRING / floor": np.median(floors),
        "its quartiles": "{:.2f} to {:.2f}".format(*np.percentile(floors, [25, 75])),
        "SPRING / MinSR": np.median(totals["spring"] / totals["minsr"]),
        "KFAC / SPRING": np.median(totals["kfac"] / totals["spring"]),
        "peak GB of a SPRING run": found["run"]["peak_gb"],
    }
    if rivals:
        row["textbook, s"] = rivals["textbook"]
        row["textbook / ours"] = rivals["textbook"] / np.median(totals["spring"])
        row["its update differs by"] = rivals["textbook_mismatch"]
        if "netket" in rivals:
            row["NetKet update, s"] = rivals["netket"]
            row["its fastest setting"] = rivals["netket_setting"]
            row["NetKet / ours"] = rivals["netket"] / np.median(stages["seconds"]["spring update"])
            row["its update differs by "] = rivals["netket_mismatch"]
        row["GFLOP/s meanwhile"] = rivals["rate"]
    return row


def start_rows(scratch: Path) -> Iterator[dict[str, Any]]:
    common = {"preliminary.burn_in": 0, "train.burn_in": 0, "inference.iterations": 0}
    for phase, other in (("preliminary", "train"), ("train", "preliminary")):
        changes = common | {f"{phase}.iterations": 1, f"{other}.iterations": 0}
        cache = tempfile.mkdtemp(dir=scratch)
        cold, warm = (whole_run(cache, "carbon_spring", changes) for _ in range(2))
        yield {
            "first optimizer": "kfac" if phase == "preliminary" else "spring",
            "cold": cold["first_iteration"],
            "warm cache": warm["first_iteration"],
            "GFLOP/s": (cold["rate"] + warm["rate"]) / 2,
        }


def overhead_rows(cache: str) -> Iterator[dict[str, Any]]:
    for molecule in ("He", "LiH"):
        changes = {"system.molecule": molecule, "train.iterations": 300, "pretrain.iterations": 0}
        changes |= {"preliminary.iterations": 0, "inference.iterations": 0}
        found = whole_run(cache, None, changes)
        yield {
            "system": molecule,
            "ms per iteration": 1000 * found["iteration"],
            "Python's % of processor time": 100 * found["python_share"],
            "% of wall time that Python is busy": 100 * found["python_busy"],
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--systems", nargs="*", choices=FLOORS, default=list(FLOORS))
    parser.add_argument("--repeats", type=int, default=9)
    parser.add_argument("--no_rivals", action="store_true", help="they need about 16 GB")
    flags = parser.parse_args()

    with tempfile.TemporaryDirectory() as scratch:
        found: dict[str, dict[str, Any]] = {}

        def measured_rows() -> Iterator[dict[str, Any]]:
            for system in flags.systems:
                workdir = str(Path(scratch, system))
                short = {"workdir": workdir, "train.iterations": 2, "train.burn_in": 100}
                found[system] = {
                    "run": whole_run(scratch, f"{system}_spring", SPRING_ALONE | short),
                    "stages": in_child(
                        "stages", scratch, system=system, workdir=workdir, repeats=flags.repeats
                    ),
                    "rivals": None
                    if flags.no_rivals
                    else in_child("rivals", scratch, workdir=workdir),
                }
                yield from stage_rows(system, found[system]["stages"])

        print_table("Seconds, as medians", measured_rows())
        print_table("Ratios", (summary_row(*item) for item in found.items()))
        print_table(
            "Seconds from launch to the end of carbon's first iteration", start_rows(Path(scratch))
        )
        print_table("The laptop defaults", overhead_rows(scratch))


if __name__ == "__main__":
    main()
