"""A default run, or CCSD(T) in ever larger bases, printing the processor time and each energy."""

import sys
import time

import vmcspring
from vmcspring.physics.mean_field.coupled_cluster import basis_limit
from vmcspring.workflow.cross_check import available

MEMORY = 4e9  # bytes, for coupled cluster


def report(energy: float) -> None:
    print("point", time.process_time(), energy, flush=True)


def train(molecule: str) -> None:
    def callback(phase: str, _: int, metrics: dict[str, float]) -> None:
        if phase == "train":
            report(metrics["energy"])

    config = {"system": {"molecule": molecule}, "inference": {"iterations": 0}}
    vmcspring.run(config | {"compute": {"cache": False}}, quiet=True, callback=callback)


def coupled_cluster(molecule: str) -> None:
    levels = []
    for calculation in available(vmcspring.read_molecule(molecule))[0]:
        levels.append(calculation.run(MEMORY))
        report(sum(basis_limit(*levels[-2:])) if len(levels) > 1 else levels[0].energy)


if __name__ == "__main__":
    {"train": train, "coupled_cluster": coupled_cluster}[sys.argv[1]](sys.argv[2])
