"""The seconds of every command and of its Python function: before, in and after its iterations.

Each is started cold, with an empty compilation cache, and then warm, in a new folder. The runs are
short, and no default was chosen on their systems.
"""

import argparse
import itertools
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.harness import print_table
from vmcspring.config.schema import nest

WATCHED = Path(__file__).with_name("watched.py").resolve()
ITERATIONS = 20
SHORT = {"train.iterations": ITERATIONS, "inference.iterations": ITERATIONS}
DIAMOND = 3.37316  # half of its cubic cell, in bohr


class Input(NamedTuple):
    template: str  # a molecule with ccECP, in angstrom, of the bond length {r}
    lengths: tuple[float, float]
    fragments: str
    cell: dict[str, Any]


INPUTS = {
    "small": Input(
        "H 0 0 0; Cl 0 0 {r}",
        (1.275, 1.3),
        "H + Cl",
        {"system.molecule": "electron_gas", "system.electrons": 14, "system.rs": 3},
    ),
    "large": Input(
        "Si 0 0 0; Cl 0 0 {r}; H 1.4 0 -0.47; H -0.7 1.2124 -0.47; H -0.7 -1.2124 -0.47",
        (2.05, 2.1),
        "Si + Cl + 3 H",
        {
            "system.molecule": f"C 0 0 0; C {DIAMOND / 2} {DIAMOND / 2} {DIAMOND / 2}",
            "system.cell": ",".join(str(DIAMOND * (i != j)) for i in range(3) for j in range(3)),
            "system.unit": "bohr",
            "system.ecp": "ccecp",
        },
    ),
}


class Case(NamedTuple):
    command: list[str]
    python: str | None = None  # a call, if there is such a function
    iterates: bool = True


def flags(keys: dict[str, Any]) -> list[str]:
    return [f"--config.{key}={value}" for key, value in keys.items()]


def cases(given: Input, file: str, run: str) -> dict[str, Case]:
    """`file` holds the molecule, and `run` is a finished run of it."""
    ecp = {"system.ecp": "ccecp"}
    alone = ecp | {"system.molecule": file}
    train, scan = SHORT | alone, SHORT | ecp | {"system.molecule": given.template}
    many, twists = SHORT | ecp, SHORT | given.cell
    evaluate = {"inference.iterations": ITERATIONS, "workdir": "measured"}
    dmc = evaluate | {"dmc.iterations": 5 * ITERATIONS}
    values, equation = "r={},{}".format(*given.lengths), f"{file} -> {given.fragments}"

    def both(command: list[str], function: str, keys: dict[str, Any], *first: Any) -> Case:
        config = nest(keys) if function not in ("run_inference", "run_dmc") else keys
        call = f"vmcspring.{function}({', '.join(map(repr, [*first, config]))})"
        return Case([*command, *flags(keys)], call)

    return {
        "plan": Case(["plan", *flags(alone)], iterates=False),
        "dry_run": Case(["train", "--dry_run", *flags(alone)], iterates=False),
        "train": both(["train"], "run", train),
        "evaluate": both(["evaluate", run], "run_inference", evaluate, run),
        "dmc": both(["dmc", run], "run_dmc", dmc, run),
        "batch": both(["batch", file, "Cl"], "run_batch", many, [file, "Cl"]),
        "reaction": both(["reaction", equation], "run_reaction", many, equation),
        "scan": Case(
            ["scan", f"--values={values}", *flags(scan)],
            f"vmcspring.run_scan({nest(scan)}, {values!r})",
        ),
        "twists": Case(
            ["twists", "--grid=4,1,1", *flags(twists)],
            f"vmcspring.run_twists({nest(twists)}, [4, 1, 1])",
        ),
        "export": Case(
            ["export", run, "--output=density.cube", *flags(evaluate)],
            f"vmcspring.export_run({run!r}, 'density.cube', {evaluate})",
        ),
        "compare": Case(["compare", run], iterates=False),
        "plot": Case(["plot", run, "--output=run.png"], iterates=False),
        "status": Case(["status", run], f"vmcspring.read_status({run!r})", iterates=False),
        "study": Case(["study", "carbon", "--list"], iterates=False),
    }


def children_seconds() -> float:
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def timed(call: str | list[str], iterates: bool, cache: str, by_processor: bool) -> dict[str, Any]:
    environment = os.environ | {"XDG_CACHE_HOME": cache}
    environment.pop("JAX_COMPILATION_CACHE_DIR", None)
    with tempfile.TemporaryDirectory() as folder:
        record = Path(folder, "events.json")
        command = [sys.executable, "-P", str(WATCHED), json.dumps([str(record), iterates, call])]
        launched, used = time.time(), children_seconds()
        ended = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
        total = children_seconds() - used if by_processor else time.time() - launched
        if ended.returncode:
            sys.exit(f"{call} failed:\n{ended.stderr}")
        events = json.loads(record.read_text("utf-8"))

    times = [cpu if by_processor else at - launched for x, at, cpu in events if x == "iteration"]
    kinds = [what for what, _, _ in events]
    runs = [number for number, what in enumerate(kinds) if what == "run"]
    return {
        "before": times[0] if times else None,
        "iterations": times[-1] - times[0] if times else None,
        "after": total - times[-1] if times else None,
        "total": total,
        "programs after the first run": kinds[runs[1] :].count("program") if runs[1:] else None,
    }


def rows(size: str, chosen: argparse.Namespace) -> Iterator[dict[str, Any]]:
    given = INPUTS[size]
    with tempfile.TemporaryDirectory() as home:
        file, run = Path(home, "molecule.xyz"), Path(home, "run")
        atoms = given.template.format(r=given.lengths[0]).split("; ")
        file.write_text("\n".join([str(len(atoms)), "", *atoms]), "utf-8")
        every = cases(given, str(file), str(run))
        for name, way in itertools.product(chosen.commands, chosen.ways):
            if not (call := getattr(every[name], way)):
                continue
            if str(run) in every[name].command and not run.exists():
                timed([*every["train"].command, f"--config.workdir={run}"], False, home, False)
            with tempfile.TemporaryDirectory() as cache:
                for start in ("cold", "warm"):
                    found = timed(call, every[name].iterates, cache, chosen.processor_time)
                    yield {"command": name, "input": size, "from": way, "start": start} | found


def main() -> None:
    names, ways = list(cases(INPUTS["small"], "", "")), ["command", "python"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--commands", nargs="+", choices=names, default=names)
    parser.add_argument("--inputs", nargs="+", choices=INPUTS, default=list(INPUTS))
    parser.add_argument("--ways", nargs="+", choices=ways, default=ways)
    parser.add_argument("--processor_time", action="store_true", help="for a busy machine")
    chosen = parser.parse_args()
    title = "Processor seconds" if chosen.processor_time else "Seconds of wall time"
    print_table(title, (row for size in chosen.inputs for row in rows(size, chosen)))


if __name__ == "__main__":
    main()
