"""Record runs of one system's presets for the manual: their curves, a figure and a table.

A run takes the place of its preset's earlier one, and need not be finished.
"""

import argparse
import json
from collections.abc import Sequence
from pathlib import Path

from vmcspring import Result, analysis
from vmcspring.analysis.series import tail_mean, tail_median
from vmcspring.storage import RunFolder

WINDOW = 500  # iterations, alike for runs that are recorded at different times
LENGTHS = (1000, 2000, 4000, 10_000, 100_000)


def final_inference(folder: RunFolder) -> Result | None:
    """The longest one of the last iteration: the run's own, or that of `vmcspring evaluate`."""
    evaluations = folder.evaluations.glob(f"train_{folder.count_metrics('train'):06d}_*")
    results = (each.read_result() for each in (folder, *map(RunFolder, evaluations)))
    measured = [result for result in results if result and result.energy is not None]
    return max(measured, key=lambda result: result.samples, default=None)


def stages_of(folder: RunFolder) -> dict[str, list[float]]:
    """Energy, its error and the variance: over the last fifth of each length, and in inference."""
    metrics = folder.read_metrics("train")
    stages = {
        str(n): [*tail_mean(metrics["energy"][:n]), tail_median(metrics["variance"][:n])]
        for n in LENGTHS
        if n <= folder.count_metrics("train")
    }
    if result := final_inference(folder):
        stages["inference"] = [getattr(result, name) for name in ("energy", "error", "variance")]
    return {stage: [round(value, 6) for value in values] for stage, values in stages.items()}


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", nargs="+", metavar="RUN")
    parser.add_argument("--output", type=Path, default=Path("benchmarks/records/preset"))
    parser.add_argument("--figure", type=Path, default=Path("docs/figures/preset.png"))
    flags = parser.parse_args(argv)
    curve_file, table_file = flags.output / "curves.csv", flags.output / "table.json"
    earlier = analysis.read_curves(curve_file) if curve_file.exists() else []
    curves = {curve.label: curve for curve in earlier}
    table = json.loads(table_file.read_text("utf-8")) if table_file.exists() else {}
    for run in flags.runs:
        if not (folder := RunFolder(run)).count_metrics("train"):
            raise SystemExit(f"{run} has not begun its training.")
        (curve,) = analysis.compare_runs([run], WINDOW)
        curves[curve.label] = curve
        table[curve.label] = {"reference": curve.reference, "stages": stages_of(folder)}
    analysis.write_curves(list(curves.values()), curve_file)
    table_file.write_text(json.dumps(table, indent=1) + "\n", "utf-8")
    figure = analysis.convergence_figure(list(curves.values()))
    analysis.save_figure(figure, flags.figure)


if __name__ == "__main__":
    main()
