"""Record finished runs for the manual's table of molecules, and draw how their errors fell.

A run takes the place of its system's earlier one. Without runs, the figure is only drawn again.
"""

import argparse
import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from vmcspring.analysis.style import new_figure, save_figure
from vmcspring.phases.verdict.energy import CHEMICAL_ACCURACY
from vmcspring.statistics.estimates import block_means
from vmcspring.storage import RunFolder

Record = dict[str, Any]

# Each point averages as many iterations as all before it, so its noise falls along with the error.
POINTS = 7
BLOCKS = 8  # within a point, for its error bar


def record_of(run: str, reference: float | None) -> tuple[str, Record]:
    """The system's label, and its figures in hartree. `molecule` is a `system.molecule`."""
    folder = RunFolder(run)
    settings, result = folder.read_settings(), folder.read_result()
    if result is None or result.energy is None:
        raise SystemExit(f"{run} is not finished.")
    if (reference := reference or result.reference) is None:
        raise SystemExit(f"{run} has no reference energy. Give one, as RUN=REFERENCE.")
    molecule = settings.molecule
    label = molecule.formula + f"{molecule.charge:+d}" * bool(molecule.charge)
    label += f", {settings.system.ecp}" * bool(molecule.potentials)
    atoms = zip(molecule.symbols, molecule.positions, strict=True)
    lines = (f"{symbol} {x:.7g} {y:.7g} {z:.7g}" for symbol, (x, y, z) in atoms)
    return label, {
        "molecule": "; ".join(["units bohr", *lines]),
        "seed": settings.seed,
        "effort": settings.effort,
        **{name: round(getattr(result, name), 6) for name in ("energy", "error", "variance")},
        "reference": reference,
        "training": list(points_of(folder.read_metrics("train")["energy"])),
    }


def points_of(energies: np.ndarray) -> Iterator[tuple[int, float, float]]:
    """A stretch's last iteration, its mean energy, and the error of that mean."""
    ends = len(energies) // 2 ** np.arange(POINTS)[::-1]
    for end, stretch in zip(ends, np.split(energies, ends[:-1]), strict=True):
        error = block_means(stretch, BLOCKS).std(ddof=1) / BLOCKS**0.5
        yield int(end), round(float(stretch.mean()), 5), round(float(error), 5)


def draw(records: dict[str, Record], output: Path) -> None:
    figure, ((axes,),) = new_figure(1, 1)
    for label, record in records.items():
        iterations, energies, errors = np.transpose(record["training"])
        above = 1000 * (energies - record["reference"])
        axes.errorbar(iterations, above, 1000 * errors, marker="o", label=label)
    axes.axhline(1000 * CHEMICAL_ACCURACY, color="grey", linestyle="--", label="chemical accuracy")
    axes.set_yscale("symlog", linthresh=1, linscale=0.5)
    axes.set_ylim(bottom=min(0, axes.dataLim.ymin))
    axes.set(xscale="log", xlabel="Iterations of training", ylabel="Above the reference (mHa)")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter("{x:g}")
    axes.legend(ncols=2, loc="upper right", fontsize="small")
    save_figure(figure, output)


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", nargs="*", metavar="RUN", help="or RUN=REFERENCE, in hartree")
    parser.add_argument(
        "--output", type=Path, default=Path("benchmarks/records/molecule_runs.json")
    )
    parser.add_argument("--figure", type=Path, default=Path("docs/figures/molecule_runs.png"))
    flags = parser.parse_args(argv)
    file = flags.output
    records = json.loads(file.read_text("utf-8")) if file.exists() else {}
    for run, _, reference in (each.partition("=") for each in flags.runs):
        label, record = record_of(run, float(reference) if reference else None)
        records[label] = record
    lines = (f" {json.dumps(label)}: {json.dumps(record)}" for label, record in records.items())
    file.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")  # a line for each run
    draw(records, flags.figure)


if __name__ == "__main__":
    main()
