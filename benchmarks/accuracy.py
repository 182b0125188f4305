"""Wall time from launch to an energy that independent inference puts within 1.6 mHa."""

import argparse
import itertools
import tempfile
from typing import Any

from benchmarks.harness import print_table
from benchmarks.speed import whole_run
from vmcspring.verdict.energy import CHEMICAL_ACCURACY

LARGEST_ERROR_BAR = 0.5  # mHa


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


def main() -> None:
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
    flags = parser.parse_args()
    if not all("=" in pair for pair in flags.set):
        parser.error("--set takes KEY=VALUE, as in --set train.walkers=512")
    settings = dict(pair.split("=", 1) for pair in flags.set)
    runs = itertools.product(flags.molecules, flags.seeds)
    rows = (row(name, seed, flags.effort, settings) for name, seed in runs)
    print_table(", ".join(["Default settings", *flags.set]), rows)


if __name__ == "__main__":
    main()
