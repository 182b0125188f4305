"""Default runs of molecules and atoms with ccECP in a fixed time, against near-exact energies.

The geometries, in angstrom, and the atomization energies are W4-11's (Karton, Daon and Martin,
2011). Each reference is the energy of exact ccECP atoms (Annaberdiyev and others, 2020) less that
atomization energy, and is good to about 1 mHa. All-electron oxygen has its exact energy.
"""

import argparse
import csv
import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.ticker import LogLocator

import vmcspring
from benchmarks.harness import print_table
from vmcspring.analysis.style import new_figure, save_figure
from vmcspring.config.loading import override
from vmcspring.phases.verdict.energy import CHEMICAL_ACCURACY
from vmcspring.storage import RunFolder

RECORDS = Path("benchmarks/records/suite.csv")
FIGURE = Path("docs/figures/suite.png")
CORES = 2  # that the times are for. With fewer, a run gets as much more time


class Case(NamedTuple):
    spin: int
    reference: float  # hartree
    minutes: float
    geometry: str
    ecp: str | None = "ccecp"


SUITE = {
    "CH": Case(1, -6.0517, 5, "C 0.08673 0 0; H -1.03354 0 0"),
    "CH2-triplet": Case(2, -6.7215, 5, "C 0 0.06094 0; H -0.99029 -0.3631 0; H 0.99029 -0.3631 0"),
    "CH2-singlet": Case(
        0, -6.7067, 5, "C 0 0.10038 0; H -0.86094 -0.59809 0; H 0.86094 -0.59809 0"
    ),
    "NH2": Case(1, -11.0570, 5, "N 0 0.08053 0; H -0.80065 -0.55953 0; H 0.80065 -0.55953 0"),
    "CH4": Case(
        0,
        -8.0875,
        5,
        "H -0.28119 -0.04957 -1.04976; C 0 0 0; H 1.06084 -0.21852 0.10197; "
        "H -0.20319 0.99773 0.38312; H -0.57646 -0.72963 0.56467",
    ),
    "H2O": Case(0, -17.2557, 5, "O 0 0.0659 0; H -0.75545 -0.52305 0; H 0.75545 -0.52305 0"),
    "PH3": Case(
        0,
        -8.3459,
        5,
        "P 0 0 0.06799; H 1.19034 -0.0001 -0.69646; H -0.59509 1.03092 -0.69646; "
        "H -0.59526 -1.03082 -0.69646",
    ),
    "C2": Case(0, -11.0693, 10, "C 0.62 0 0; C -0.62 0 0"),
    "CN": Case(1, -15.4725, 10, "C -0.63085 0 0; N 0.54097 0 0"),
    "C2H2": Case(0, -12.4812, 10, "H 1.66665 0 0; C 0.60325 0 0; C -0.60325 0 0; H -1.66665 0 0"),
    "N2": Case(0, -19.8961, 10, "N 0.55015 0 0; N -0.55015 0 0"),
    "CO": Case(0, -21.7158, 10, "C -0.64625 0 0; O 0.48515 0 0"),
    "O2": Case(2, -31.9613, 60, "O 0.6039 0 0; O -0.6039 0 0"),
    "C2H4": Case(
        0,
        -13.7339,
        60,
        "C -0.6671 0 0; C 0.6671 0 0; H 1.23163 -0.9234 0; H 1.23163 0.9234 0; "
        "H -1.23163 -0.9234 0; H -1.23163 0.9234 0",
    ),
    "O-all electrons": Case(2, -75.0673, 20, "O", ecp=None),
    "Ne": Case(0, -35.032, 30, "Ne"),
    "Ar": Case(0, -21.0717, 30, "Ar"),
    "Ti": Case(2, -58.0926, 30, "Ti"),
}


def measure(name: str, output: Path, seed: int, minutes: float | None) -> dict[str, Any]:
    """Run or resume one system, for its own `minutes` unless given. A finished run is only read."""
    case, cores = SUITE[name], min(len(os.sched_getaffinity(0)), CORES)
    minutes = minutes or case.minutes
    folder = RunFolder(output / f"{name}_{minutes:g}min_seed{seed}")
    system = {"molecule": case.geometry, "spin": case.spin, "ecp": case.ecp}
    system |= {"reference": case.reference}
    keys = {"workdir": str(folder.path), "minutes": minutes * CORES / cores, "seed": seed}
    result = vmcspring.run(override({"system": system}, keys))
    assert result.energy is not None and result.error is not None and result.wall_seconds
    estimate = result.extrapolated and 1000 * (result.extrapolated["energy"] - case.reference)
    return {
        "system": name,
        "minutes": f"{minutes:g}",
        "seed": seed,
        "core_minutes": round(cores * result.wall_seconds / 60, 1),
        "iterations": folder.read_settings().train.iterations,
        "above_mha": round(1000 * (result.energy - case.reference), 2),
        "error_mha": round(1000 * result.error, 2),
        "estimate_mha": estimate and round(estimate, 2),
        "variance": round(result.variance or 0, 4),
    }


def record(new: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Return all records, with the `new` in place of any of their system, minutes and seed."""
    lines = RECORDS.read_text("utf-8").splitlines() if RECORDS.exists() else []
    latest = {
        (list(SUITE).index(row["system"]), float(row["minutes"]), int(row["seed"])): row
        for row in [*csv.DictReader(lines), *new]
    }
    rows = [latest[key] for key in sorted(latest)]
    with RECORDS.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, list(new[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
    return rows


def draw(rows: list[dict[str, Any]]) -> None:
    """The error against the time, of each system that has had several times."""
    figure, ((axes,),) = new_figure(1, 1)
    for name in SUITE:
        own = [row for row in rows if row["system"] == name]
        if len({row["minutes"] for row in own}) > 1:
            columns = [
                [row[key] for row in own] for key in ("core_minutes", "above_mha", "error_mha")
            ]
            axes.errorbar(*np.array(columns, float), marker="o", label=name)
    axes.axhline(1000 * CHEMICAL_ACCURACY, color="grey", linestyle="--", label="chemical accuracy")
    axes.set(xscale="log", yscale="log", xlabel="Core minutes", ylabel="Above the reference (mHa)")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter("")
    axes.legend(fontsize="small")
    save_figure(figure, FIGURE)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--molecules", nargs="+", choices=SUITE, default=list(SUITE))
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--minutes", type=float, help="of two cores, in place of each one's own")
    parser.add_argument("--output", type=Path, default=Path("runs/suite"))
    parser.add_argument("--record", action="store_true", help=f"in {RECORDS} and {FIGURE}")
    flags = parser.parse_args()
    rows = [measure(name, flags.output, flags.seed, flags.minutes) for name in flags.molecules]
    print_table("Above the reference", rows)
    if flags.record:
        draw(record(rows))


if __name__ == "__main__":
    main()
