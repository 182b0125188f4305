"""Default runs of small molecules with ccECP in a fixed time, against near-exact energies.

The geometries, in angstrom, and the atomization energies are W4-11's (Karton, Daon and Martin,
2011). Each reference is the energy of exact ccECP atoms (Annaberdiyev and others, 2020) less that
atomization energy, and is good to about 1 mHa.
"""

import argparse
import csv
import os
from pathlib import Path
from typing import Any, NamedTuple

import vmcspring
from benchmarks.harness import print_table
from vmcspring.config.loading import override
from vmcspring.storage import RunFolder

RECORDS = Path("benchmarks/records/suite.csv")
CORES = 2  # that the times are for. With fewer, a run gets as much more time


class Case(NamedTuple):
    spin: int
    reference: float  # hartree
    minutes: float
    geometry: str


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
}


def measure(name: str, output: Path, seed: int, optimizer: str | None) -> dict[str, Any]:
    """Run or resume one molecule. A finished run is only read."""
    case, cores = SUITE[name], min(len(os.sched_getaffinity(0)), CORES)
    folder = RunFolder(output / "_".join(filter(None, [name, optimizer, f"seed{seed}"])))
    system = {"molecule": case.geometry, "spin": case.spin, "ecp": "ccecp"}
    keys = {"workdir": str(folder.path), "minutes": case.minutes * CORES / cores, "seed": seed}
    result = vmcspring.run(override({"system": system}, keys | {"train.optimizer": optimizer}))
    assert result.energy is not None and result.error is not None and result.wall_seconds
    return {
        "molecule": name,
        "optimizer": result.optimizer,
        "seed": seed,
        "core_minutes": round(cores * result.wall_seconds / 60, 1),
        "iterations": folder.read_settings().train.iterations,
        "above_mha": round(1000 * (result.energy - case.reference), 2),
        "error_mha": round(1000 * result.error, 2),
        "variance": round(result.variance or 0, 4),
    }


def record(row: dict[str, Any]) -> dict[str, Any]:
    """Put `row` into the records, in place of any of its molecule, optimizer and seed."""
    lines = RECORDS.read_text("utf-8").splitlines() if RECORDS.exists() else []
    rows = [*csv.DictReader(lines), row]
    latest = {(each["molecule"], each["optimizer"], int(each["seed"])): each for each in rows}
    with RECORDS.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, list(row), lineterminator="\n")
        writer.writeheader()
        writer.writerows(sorted(latest.values(), key=lambda r: list(SUITE).index(r["molecule"])))
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--molecules", nargs="+", choices=SUITE, default=list(SUITE))
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--optimizer", help="in place of the default")
    parser.add_argument("--output", type=Path, default=Path("runs/suite"))
    parser.add_argument("--record", action="store_true", help=f"in {RECORDS}")
    flags = parser.parse_args()
    rows = [measure(name, flags.output, flags.seed, flags.optimizer) for name in flags.molecules]
    print_table("Above the reference", map(record, rows) if flags.record else rows)


if __name__ == "__main__":
    main()
