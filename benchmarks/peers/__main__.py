"""The processor seconds until the energy is within 10, 3 and 1.6 mHa of the exact one.

Each code gets one core, and its time counts from the start of its process, with no cache.
"""

import argparse
import math
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import vmcspring
from benchmarks.harness import print_table
from vmcspring.systems import reference_energy

HERE = Path(__file__).resolve().parent
MOLECULES = ("H2", "LiH")
THRESHOLDS = (10, 3, 1.6)  # mHa
WINDOW = 0.25  # the last share of the iterations so far, whose mean stands for the energy
SHORTEST_WINDOW = 20  # iterations


def deepqmc_sizes(width: int, pair_width: int, layers: int, determinants: int) -> list[str]:
    network = "ansatz.omni_factory"
    return [
        f"{network}.embedding_dim={width}",
        f"{network}.gnn_factory.two_particle_stream_dim={pair_width}",
        f"{network}.gnn_factory.n_interactions={layers}",
        f"ansatz.n_determinants={determinants}",
    ]


# Its defaults are for a GPU. On a core, fewer walkers, fewer moves and the forward Laplacian pay.
DEEPQMC = [
    *("hydra/job_logging=default", "hydra.run.dir=run", "hamil=qc_forward_laplacian"),
    *("task.steps=1000000", "task.electron_batch_size=256", "+task.max_eq_steps=50"),
    *("task/sampler_factory/elec_sampler=decorr_langevin", "task.pretrain_steps=200"),
    "task.sampler_factory.elec_sampler.samplers.0.length=5",
    "task.pretrain_kwargs.opt_kwargs.learning_rate=0.003",
]
DEEPQMC_NETWORKS = {
    "DeepQMC, small": deepqmc_sizes(32, 8, 2, 4),
    "DeepQMC, medium": deepqmc_sizes(64, 16, 2, 8),
    "DeepQMC, its default network": [],
}
CODES = ("vmcspring", *DEEPQMC_NETWORKS, "CCSD(T)")


def command_of(code: str, name: str, deepqmc_python: Path) -> list[str]:
    if code not in DEEPQMC_NETWORKS:
        task = "train" if code == "vmcspring" else "coupled_cluster"
        return [sys.executable, str(HERE / "run_own.py"), task, name]
    molecule = vmcspring.read_molecule(name)
    system = {"coords": molecule.positions.tolist(), "unit": "bohr"}
    system |= {"charges": molecule.charges.astype(int).tolist()}
    flags = [f"hamil.mol.{key}={value}".replace(" ", "") for key, value in system.items()]
    script = [str(deepqmc_python.absolute()), str(HERE / "run_deepqmc.py")]
    return [*script, *DEEPQMC, *DEEPQMC_NETWORKS[code], *flags]


def points_of(command: list[str]) -> Iterator[tuple[float, float]]:
    """The seconds and the energies that `command` prints. It is ended when no more are wanted."""
    with (
        tempfile.TemporaryDirectory() as folder,
        subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True) as child,
    ):
        try:
            for line in child.stdout or ():
                if line.startswith("point "):
                    yield float(line.split()[1]), float(line.split()[2])
            if child.wait():
                raise subprocess.CalledProcessError(child.returncode, command)
        finally:
            child.kill()


def upper_bound(energies: list[float]) -> float:
    """The mean over the last window, plus its error bar from ten blocks."""
    if (length := int(WINDOW * len(energies))) < SHORTEST_WINDOW:
        return math.inf
    blocks = [np.nanmean(block) for block in np.array_split(energies[-length:], 10)]
    return float(np.mean(blocks) + np.std(blocks, ddof=1) / 10**0.5)


def measure(code: str, name: str, command: list[str], minutes: float) -> dict[str, Any]:
    """A threshold counts from the time after which the run stays within it."""
    exact = reference_energy(vmcspring.read_molecule(name))
    assert exact is not None
    reached: dict[float, float] = {}
    excesses, seconds, excess = [], 0.0, math.inf
    for seconds, energy in points_of(command):
        excesses.append(1000 * (energy - exact.energy))
        excess = abs(excesses[-1]) if code == "CCSD(T)" else upper_bound(excesses)
        reached = {limit: reached.get(limit, seconds) for limit in THRESHOLDS if excess <= limit}
        if len(reached) == len(THRESHOLDS) or seconds > 60 * minutes:
            break
    times = {
        f"{limit:g} mHa": round(reached[limit]) if limit in reached else "no"
        for limit in THRESHOLDS
    }
    end = {"stopped at, s": round(seconds), "steps": len(excesses), "mHa then": excess}
    return {"molecule": name, "code": code} | times | end


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--deepqmc_python", type=Path, default=Path("build/deepqmc/bin/python"))
    parser.add_argument("--molecules", nargs="+", choices=MOLECULES, default=MOLECULES)
    parser.add_argument("--codes", nargs="+", choices=CODES, default=CODES)
    parser.add_argument("--minutes", type=float, default=30, help="the most for each run")
    flags = parser.parse_args()
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])
    rows = (
        measure(code, name, command_of(code, name, flags.deepqmc_python), flags.minutes)
        for name in flags.molecules
        for code in flags.codes
    )
    print_table("Processor seconds to an accuracy", rows)


if __name__ == "__main__":
    main()
