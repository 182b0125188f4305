"""Tables of the studies and of the benchmarks' runs, from benchmarks/records."""

import csv
import json
from collections import defaultdict

from scripts.manual.markdown import ROOT, table
from vmcspring.studies.outcomes import Energy, over_seeds

Run = dict[str, str]
RECORDS = ROOT / "benchmarks/records"


def study(name: str) -> str:
    """A column for each variant, and for each system its energy and its variance."""
    systems, rows = _runs(name), []
    for system, variants in systems.items():
        variances = [f"{_mean(seeds).variance:#.2g}" for seeds in variants.values()]
        rows += [_energy_row(system, variants), [f"{system}, variance", *variances]]
    first = next(iter(systems.values()))
    rates = [seeds[0]["learning_rate"] for seeds in first.values()]
    if len(set(rates)) > 1:
        rows.append(["learning rate", *rates])
    return table(["", *first], rows)


def energies(name: str, system: str) -> str:
    """One system's row of energies alone."""
    variants = _runs(name)[system]
    return table(["", *variants], [_energy_row(system, variants)])


def accuracy() -> str:
    """A row for each system that `benchmarks.accuracy` has recorded, with all its seeds."""
    cells = defaultdict(list)
    for run in _rows("accuracy.csv"):
        system = ", ".join(filter(None, [run["system"], run["ecp"]]))
        cells[system].append(f"{run['above_mha']} ± {run['error_mha']}")
    rows = ([system, ", ".join(seeds)] for system, seeds in cells.items())
    return table(["system", "mHa above exact"], rows)


def suite() -> str:
    """A row for each run that `benchmarks.suite` has recorded."""
    header = ["system", "seed", "core minutes", "iterations", "mHa above", "estimate", "variance"]
    rows = (
        [
            run["system"].replace("-", ", "),
            *(run[name] for name in ("seed", "core_minutes", "iterations")),
            f"{float(run['above_mha']):.1f} ± {float(run['error_mha']):.1f}",
            run["estimate_mha"] and f"{float(run['estimate_mha']):.1f}",
            f"{float(run['variance']):.3f}",
        ]
        for run in _rows("suite.csv")
    )
    return table(header, rows)


def cost() -> str:
    """The iterations that `benchmarks.molecules` has recorded."""
    numbers = ["seconds", "floor", "sampling", "local energy", "update", "peak GB"]
    runs = sorted(_rows("cost.csv"), key=lambda run: int(run["electrons"]))
    rows = (
        [run["system"], run["electrons"], run["determinants"]]
        + [run[name] and f"{float(run[name]):#.2g}".rstrip(".") for name in numbers]
        + [f"{float(run['GFLOP/s']):.0f}"]
        for run in runs
    )
    return table(["system", "electrons", "determinants", *numbers, "GFLOP/s"], rows)


def preset() -> str:
    """The energy and the variance of each run that `benchmarks.preset` has recorded, by stage."""
    runs = json.loads((RECORDS / "preset/table.json").read_text("utf-8"))
    stages = list(max((run["stages"] for run in runs.values()), key=len))
    rows = []
    for name, run in runs.items():
        found = [run["stages"].get(stage) for stage in stages]
        energies = (_above(run["reference"], *own[:2]) if own else "" for own in found)
        rows.append([f"`{name}`, mHa above exact", *energies])
        rows.append([f"`{name}`, variance", *(f"{own[2]:#.2g}" if own else "" for own in found)])
    return table(["iterations", *stages], rows)


def _above(reference: float, energy: float, error: float) -> str:
    """In mHa, from hartree. An error that would read as 0.1 or 0.0 gets a second decimal."""
    decimals = 2 if error < 1.5e-4 else 1
    return f"{1e3 * (energy - reference):.{decimals}f} ± {1e3 * error:.{decimals}f}"


def _rows(record: str) -> list[Run]:
    with (RECORDS / record).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def _runs(name: str) -> dict[str, dict[str, list[Run]]]:
    """By system and variant, one for each seed."""
    runs: dict[str, dict[str, list[Run]]] = defaultdict(lambda: defaultdict(list))
    for run in _rows(f"studies/{name}/table.csv"):
        runs[run["panel"]][run["label"]].append(run)
    return dict(runs)


def _mean(seeds: list[Run]) -> Energy:
    return over_seeds(
        [
            Energy(float(run["energy"]), float(run["error"]), float(run["variance"]), "inference")
            for run in seeds
        ]
    )


def _energy_row(system: str, variants: dict[str, list[Run]]) -> list[str]:
    means = [_mean(seeds) for seeds in variants.values()]
    reference = next(iter(variants.values()))[0]["reference"]
    if not reference:
        return [f"{system}, Ha", *(f"{mean.value:.4f} ± {mean.error:.4f}" for mean in means)]
    cells = [_above(float(reference), mean.value, mean.error) for mean in means]
    return [f"{system}, mHa above exact", *cells]
