"""What the pseudopotential adds to a SPRING iteration, on one network and the same walkers."""

import argparse
import dataclasses
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks.harness import print_table, seconds_of
from vmcspring.config import preset
from vmcspring.config.loading import override
from vmcspring.config.resolve import resolve
from vmcspring.parallel.backend import process
from vmcspring.phases.compilation.footprint import Footprint
from vmcspring.phases.compilation.shared_steps import SharedSteps
from vmcspring.phases.optimization import OptimizationPhase
from vmcspring.physics.hamiltonian import Coulomb, Hamiltonian, Kinetic
from vmcspring.physics.sampling import Chain, initial_walkers
from vmcspring.workflow.resources.memory import plan

SIZES = ("paper", "default")


def measure(molecule: str, size: str, repeats: int, cpu_devices: int | None) -> dict[str, Any]:
    """Shapes are fixed, so the time depends on neither the parameters nor the positions."""
    changes = {"system.molecule": molecule, "system.ecp": "ccecp", "preliminary.iterations": 0}
    base = preset("carbon_spring") if size == "paper" else {}
    settings = resolve(override(base, changes))[0]
    process.configure(dataclasses.replace(settings.compute, cpu_devices=cpu_devices))
    with process.numerics("float32"):
        footprint = Footprint.of(settings)
        layout, _ = plan(settings, footprint)
        shared, bare = (SharedSteps(settings, layout, footprint.params) for _ in range(2))
        bare.hamiltonian = Hamiltonian({"kinetic": Kinetic(), "coulomb": Coulomb()})
        phase = OptimizationPhase("train", shared)

        key = np.zeros(2, np.uint32)
        params = shared.initial_params(key)
        start = initial_walkers(settings.molecule, settings.train.walkers, np.random.default_rng(0))
        walkers = start.astype(np.float32)
        chain = layout.replicate(Chain(walkers, np.float32(0.2), key))  # type: ignore[arg-type]
        state = params, phase.first_carry(params, chain.walkers), chain.walkers
        stages: dict[str, tuple[Any, ...]] = {
            "sampling": (phase.sampler, params, chain, np.True_),
            "update": (phase.update, *state, walkers[:, 0, 0], np.int32(1)),
            "energy without": (bare.measurer(settings.train), params, chain.walkers),
            "energy with": (phase.measure, params, chain.walkers),
        }
        for step, *_ in stages.values():
            step.compiled.result()
        clocks = np.zeros((repeats, len(stages), 2))  # wall time and processor time
        for repeat in clocks:
            for row, stage in zip(repeat, stages.values(), strict=True):
                before = time.process_time()
                row[:] = seconds_of(*stage)[0], time.process_time() - before

    seconds = np.median(clocks, axis=0)
    ratios = seconds[[0, 1, 3]].sum(axis=0) / seconds[:3].sum(axis=0)
    return (
        {"system": molecule, "size": size}
        | {f"{name}, processor s": value for name, value in zip(stages, seconds[:, 1], strict=True)}
        | {"with / without, processor": ratios[1], "with / without, wall": ratios[0]}
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--molecules", nargs="*", default=["S", "N2"])
    parser.add_argument("--sizes", nargs="*", choices=SIZES, default=list(SIZES))
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--cpu_devices", type=int)
    flags = parser.parse_args()

    def rows() -> Iterator[dict[str, Any]]:
        for size in flags.sizes:
            for molecule in flags.molecules:
                yield measure(molecule, size, flags.repeats, flags.cpu_devices)

    print_table("An iteration with ccECP, and without its term", rows())


if __name__ == "__main__":
    main()
