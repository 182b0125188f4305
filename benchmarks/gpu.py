"""Check a new machine: is it right, does it train, and how fast is it?

Each part is a process of its own, so that they compile side by side and a failure loses no other.
"""

import argparse
import concurrent.futures
import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path
from typing import Any

COLUMNS = ("part", "system", "what", "found", "against", "verdict")
FAILED, NO_GPU = "FAILED", "NO GPU: only rehearsed"
PATIENCE = 900  # seconds for one part
# The longest come first. A system is a preset, or a molecule with the defaults.
PARTS = [
    ("training", "LiH"),
    ("training", "C ccecp"),
    *[("accuracy", system) for system in ("carbon_spring", "C", "C ccecp")],
    *[("speed", system) for system in ("O", "oxygen_spring", "oxygen_kfac", "n2_spring")],
    *[("speed", system) for system in ("carbon_spring", "LiH", "C ccecp")],
]
SMALL_PARTS = [*PARTS[:4], ("speed", "oxygen_spring"), ("speed", "LiH")]


class Table:
    """Markdown, on the screen and in a file that is whole after every row."""

    def __init__(self, path: Path) -> None:
        self.path, self.verdicts, self._lock = path, set[str](), threading.Lock()
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("")
        self._write(f"| {' | '.join(COLUMNS)} |\n|{'---|' * len(COLUMNS)}")

    def add(self, *cells: str) -> None:
        with self._lock:
            self.verdicts.add(cells[-1])
            self._write("| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |")

    def _write(self, text: str) -> None:
        print(text, flush=True)
        with self.path.open("a", encoding="utf-8") as file:
            print(text, file=file)


def run_part(table: Table, part: str, system: str, **arguments: Any) -> None:
    """A part prints each row as a line of JSON. All else goes to a log beside the table."""
    log = table.path.with_name(f"{table.path.stem}_{part}_{system.replace(' ', '_')}.log")
    request = json.dumps({"part": part, "system": system} | arguments)
    command = [sys.executable, "-m", "benchmarks.gpu_parts", request]
    with (
        log.open("w") as errors,
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=errors, text=True) as child,
    ):
        alarm = threading.Timer(PATIENCE, child.kill)
        alarm.start()
        for line in child.stdout or ():
            table.add(part, system, *json.loads(line))
    alarm.cancel()
    if child.returncode:
        table.add(part, system, "the process", f"exit code {child.returncode}", str(log), FAILED)


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", action="store_true", help="a rehearsal, as without a GPU")
    parser.add_argument("--only", nargs="+", choices=["accuracy", "training", "speed"])
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="parts at a time")
    parser.add_argument("--output", type=Path, default=Path("build/gpu/check.md"))
    flags = parser.parse_args(argv)

    start, table = time.monotonic(), Table(flags.output)
    with tempfile.TemporaryDirectory() as scratch:
        run_part(table, "machine", "", small=False, scratch=scratch)
        has_gpu = NO_GPU not in table.verdicts
        shared = {"small": flags.small or not has_gpu, "scratch": scratch}
        parts = [] if FAILED in table.verdicts else SMALL_PARTS if shared["small"] else PARTS
        with concurrent.futures.ThreadPoolExecutor(flags.jobs) as pool:
            jobs = [
                pool.submit(run_part, table, part, system, **shared)
                for part, system in parts
                if part in (flags.only or [part])
            ]
        for job in jobs:
            job.result()
    verdict = FAILED if FAILED in table.verdicts else "ok" if has_gpu else NO_GPU
    table.add("all", "", "wall time", f"{(time.monotonic() - start) / 60:.1f} min", "", verdict)
    return int(verdict == FAILED)


if __name__ == "__main__":
    sys.exit(main())
