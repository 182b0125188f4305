"""What each default is worth: the same short run, with one thing changed at a time."""

import argparse
import tempfile
from typing import Any

import numpy as np

from benchmarks.harness import NOMINAL_RATE, print_table
from benchmarks.speed import whole_run

VARIANTS: dict[str, dict[str, Any]] = {
    "defaults": {},
    "no pretraining": {"pretrain.iterations": 0},
    "a KFAC phase": {"preliminary.iterations": 100},
    "unscaled moves": {"sampler.scaled": False},
    "Metropolis moves": {"sampler.method": "metropolis"},
    "FermiNet": {"model.name": "ferminet"},
    "Psiformer": {"model.name": "psiformer"},
    "2 determinants": {"model.determinants": 2},
    "width 32": {"model.width": 32},
    "width 128": {"model.width": 128},
    "128 walkers": {"train.walkers": 128},
    "512 walkers": {"train.walkers": 512},
    "mu 0.9": {"train.mu": 0.9},
    "mu 0.999": {"train.mu": 0.999},
    "the paper's schedule": {
        "train.learning_rate": 0.02,
        "train.decay_rate": 1e-4,
        "train.norm_constraint": 1e-3,
    },
}


def row(cache: str, molecule: str, variant: str, seeds: list[int], effort: float) -> dict[str, Any]:
    common = {"system.molecule": molecule, "effort": effort} | VARIANTS[variant]
    runs = [whole_run(cache, None, common | {"seed": seed}) for seed in seeds]
    seconds = np.mean([run["iterating"] * run["rate"] / NOMINAL_RATE for run in runs])
    return {
        "system": molecule,
        "change": variant,
        "above exact, mHa": "; ".join(
            f"{run['difference_mha']:.2f} ± {1000 * run['error']:.2f}" for run in runs
        ),
        "variance": "; ".join(f"{run['variance']:.2g}" for run in runs),
        # Rare outliers rule a short run's variance, but not its median over iterations.
        "median variance": "; ".join(f"{run['median_variance']:.2g}" for run in runs),
        f"seconds at {NOMINAL_RATE}": round(seconds),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--molecules", nargs="+", default=["Be"], help="with a known exact energy")
    parser.add_argument("--variants", nargs="+", choices=VARIANTS, default=list(VARIANTS))
    parser.add_argument("--seeds", nargs="+", type=int, default=[0])
    parser.add_argument("--effort", type=float, default=0.5)
    flags = parser.parse_args()
    with tempfile.TemporaryDirectory() as cache:
        rows = (
            row(cache, molecule, variant, flags.seeds, flags.effort)
            for molecule in flags.molecules
            for variant in flags.variants
        )
        print_table("One change at a time; the seconds leave out compilation", rows)


if __name__ == "__main__":
    main()
