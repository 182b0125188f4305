"""One figure of the training error against the iteration, for finished runs of different systems.

Its points are kept beside it in a .csv file. Without runs, it is drawn again from that file.
"""

import argparse
import csv
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from vmcspring.analysis.curves import grouped
from vmcspring.analysis.style import new_figure, save_figure
from vmcspring.analysis.tables import write_csv
from vmcspring.statistics.estimates import block_means
from vmcspring.storage import RunFolder

CHEMICAL_ACCURACY = 1.6  # mHa
# Each point averages as many iterations as all before it, so its noise falls along with the error.
POINTS = 7
BLOCKS = 8  # within a point, for its error bar
COLUMNS = ("run", "reference", "iteration", "above_reference_mha", "error_mha")


def points_of(run: str) -> Iterator[tuple[str, float, int, float, float]]:
    folder = RunFolder(run)
    settings = folder.read_settings()
    molecule, reference = settings.molecule, settings.system.reference
    if reference is None:
        raise SystemExit(f"{run} has no reference energy.")
    label = molecule.formula + f"{molecule.charge:+d}" * bool(molecule.charge)
    label += f", {settings.system.ecp}" * bool(molecule.potentials)
    label += f", effort {settings.effort:g}" * (settings.effort != 1)
    errors = 1000 * (folder.read_metrics("train")["energy"] - reference)
    ends = len(errors) // 2 ** np.arange(POINTS)[::-1]
    for end, stretch in zip(ends, np.split(errors, ends[:-1]), strict=True):
        bar = block_means(stretch, BLOCKS).std(ddof=1) / BLOCKS**0.5
        yield label, reference, int(end), round(float(stretch.mean()), 2), round(float(bar), 2)


def draw(points: Path, output: Path) -> None:
    with points.open(encoding="utf-8", newline="") as file:
        runs = grouped(list(csv.DictReader(file)), lambda row: row["run"])
    figure, ((axes,),) = new_figure(1, 1)
    for label, rows in runs.items():
        x, y, bars = ([float(row[name]) for row in rows] for name in COLUMNS[2:])
        axes.errorbar(x, y, bars, marker="o", label=label)
    axes.axhline(CHEMICAL_ACCURACY, color="grey", linestyle="--", label="chemical accuracy")
    axes.set_yscale("symlog", linthresh=1, linscale=0.5)
    axes.set_ylim(bottom=min(0, axes.dataLim.ymin))
    axes.set(xscale="log", xlabel="Iterations of training", ylabel="Above the reference (mHa)")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter("{x:g}")
    axes.legend()
    save_figure(figure, output)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", nargs="*", metavar="RUN")
    parser.add_argument("--output", type=Path, default=Path("docs/accuracy.png"))
    flags = parser.parse_args()
    points = flags.output.with_suffix(".csv")
    if flags.runs:
        write_csv(points, COLUMNS, [point for run in flags.runs for point in points_of(run)])
    draw(points, flags.output)


if __name__ == "__main__":
    main()
