"""Wall time from launch to an energy that independent inference puts within 1.6 mHa."""

import argparse
import csv
import itertools
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from benchmarks.harness import print_table
from benchmarks.speed import whole_run
from vmcspring.phases.verdict.energy import CHEMICAL_ACCURACY

LARGEST_ERROR_BAR = 0.5  # mHa
RECORDS = Path("benchmarks/records/accuracy.csv")


def row(
    system: str, seed: int, effort: float, settings: dict[str, str] | None = None
) -> dict[str, Any]:
    molecule, _, exact = system.partition("=")
    changes = {"system.molecule": molecule, "seed": seed, "effort": effort} | (settings or {})
    changes |= {"system.reference": exact} if exact else {}
    with tempfile.TemporaryDirectory() as cache:  # empty, so that compilation counts
        found = whole_run(cache, None, changes)
    difference, error = found["difference_mha"], 1000 * found["error"]
    verified = difference is not None and abs(difference) < 1000 * CHEMICAL_ACCURACY
    return {
        "system": molecule,
        "seed": seed,
        "energy, Ha": f"{found['energy']:.5f}",
        "above exact, mHa": "" if difference is None else f"{difference:.2f}",
        "error bar, mHa": f"{error:.2f}",
        "variance": found["variance"],
        "dipole": f"{found['observables']['dipole_magnitude']['value']:.2f}",
        "verified": "yes" if verified and error < LARGEST_ERROR_BAR else "no",
        "seconds": round(found["wall"]),
        "GFLOP/s": found["rate"],
    }


def recorded(found: dict[str, Any], ecp: str) -> dict[str, Any]:
    """Put a `row` into the manual's file, in place of any of its system and seed, and return it."""
    if not found["above exact, mHa"]:
        raise SystemExit(f"{found['system']} has no exact energy. Give one, as NAME=ENERGY.")
    with RECORDS.open(encoding="utf-8", newline="") as file:
        header, *lines = csv.reader(file)
    new = [found["system"], ecp, str(found["seed"])]
    lines.append([*new, found["above exact, mHa"], found["error bar, mHa"]])
    with RECORDS.open("w", encoding="utf-8", newline="") as file:
        latest = {tuple(line[: len(new)]): line for line in lines}
        csv.writer(file, lineterminator="\n").writerows([header, *latest.values()])
    return found


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--molecules",
        nargs="+",
        default=["H", "He", "H2", "Li", "LiH", "Be", "C"],
        help="names, or NAME=ENERGY where no exact energy is built in",
    )
    parser.add_argument("--seeds", nargs="+", type=int, default=[0, 1, 2])
    parser.add_argument("--effort", type=float, default=1.0)
    parser.add_argument("--set", nargs="+", default=[], metavar="KEY=VALUE", help="config keys")
    parser.add_argument("--record", action="store_true", help=f"in {RECORDS}")
    flags = parser.parse_args(argv)
    if not all("=" in pair for pair in flags.set):
        parser.error("--set takes KEY=VALUE, as in --set train.walkers=512")
    settings = dict(pair.split("=", 1) for pair in flags.set)
    if flags.record and (flags.effort != 1 or settings.keys() - {"system.ecp"}):
        parser.error("--record is for defaults: it takes no effort, and no key but system.ecp")
    runs = itertools.product(flags.molecules, flags.seeds)
    rows = (row(name, seed, flags.effort, settings) for name, seed in runs)
    if flags.record:
        rows = (recorded(found, settings.get("system.ecp", "")) for found in rows)
    print_table(", ".join(["Default settings", *flags.set]), rows)


if __name__ == "__main__":
    main()
