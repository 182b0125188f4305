"""What an iteration costs on molecules with ccECP and in the gas, by default."""

import argparse
import csv
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from ase import Atoms
from ase.build import molecule as ase_molecule

from benchmarks.harness import (
    RateMeter,
    cell_text,
    in_child,
    peak_gigabytes,
    print_table,
    seconds_of,
)
from vmcspring.config import Settings
from vmcspring.config.loading import override
from vmcspring.config.resolve import resolve
from vmcspring.parallel.backend import process
from vmcspring.phases.compilation.footprint import Footprint
from vmcspring.phases.compilation.shared_steps import SharedSteps
from vmcspring.phases.compilation.work import work_of
from vmcspring.phases.optimization import OptimizationPhase
from vmcspring.physics.sampling import Chain, initial_walkers
from vmcspring.workflow.resources.memory import plan

RECORDS = Path("benchmarks/records/cost.csv")


def alkane(carbons: int) -> Atoms:
    """A zigzag chain, with 6 valence electrons for each carbon and 2 more."""
    turns = np.arange(-1, carbons + 1)
    spine = np.c_[1.26 * turns, 0.44 * (-1.0) ** turns, 0 * turns]  # angstrom
    sides = [site * [1, 2.43, 1] + [0, 0, z] for site in spine[1:-1] for z in (-0.89, 0.89)]
    ends = spine[[1, -2]] + 0.71 * (spine[[0, -1]] - spine[[1, -2]])
    return Atoms(f"C{carbons}H{2 * carbons + 2}", [*spine[1:-1], *sides, *ends])


def stages_of(settings: Settings) -> tuple[dict[str, Callable[[], Any]], float]:
    """The stages, and the GFLOP of their matrix products. Only their shapes matter to the time."""
    footprint = Footprint.of(settings)
    layout, _ = plan(settings, footprint)
    shared = SharedSteps(settings, layout, footprint.params)
    phase, key = OptimizationPhase("train", shared), np.zeros(2, np.uint32)
    params = shared.initial_params(key)
    start = initial_walkers(settings.molecule, settings.train.walkers, np.random.default_rng(0))
    chain = layout.replicate(Chain(start.astype(np.float32), np.float32(0.2), key))  # type: ignore[arg-type]
    carry, energies = phase.first_carry(params, chain.walkers), np.float32(start[:, 0, 0])
    for step in phase.steps:
        step.compiled.result()
    steps = phase.sampler, phase.measure, phase.update
    gflop = 1e-9 * layout.mesh.size * sum(work_of(step.program)[0] for step in steps)
    return {
        "sampling": lambda: phase.sampler(params, chain, np.True_),
        "local energy": lambda: phase.measure(params, chain.walkers),
        "update": lambda: phase.update(params, carry, chain.walkers, energies, np.int32(1)),
    }, gflop


def keys_of(system: str | int | dict[str, Any]) -> dict[str, Any]:
    """Of a name that ASE knows, an alkane's carbons, or the keys themselves."""
    if isinstance(system, dict):
        return system
    atoms = alkane(system) if isinstance(system, int) else ase_molecule(system)
    return {"system.molecule": atoms, "system.ecp": "ccecp"}


def measure(system: Any, repeats: int) -> dict[str, Any]:
    settings = resolve(override({}, keys_of(system)))[0]
    process.configure(settings.compute)
    with process.numerics("float32"):
        stages, gflop = stages_of(settings)
        # The first round touches fresh memory.
        clocks = [[seconds_of(stage)[0] for stage in stages.values()] for _ in range(1 + repeats)]
        peak, rate = peak_gigabytes(), RateMeter()()
    machine = {"floor": gflop / rate, "peak GB": peak, "GFLOP/s": rate}
    molecule, seconds = settings.molecule, np.median(clocks[1:], axis=0)
    sizes = {"electrons": molecule.n_electrons, "determinants": settings.model.determinants}
    times = dict(zip([*stages, "seconds"], [*seconds, seconds.sum()], strict=True))
    return {"system": molecule.formula} | sizes | times | machine


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--carbons", nargs="*", type=int, default=[1, 2, 5])
    parser.add_argument(
        "--named", nargs="*", default=["NH3", "C2H4", "C6H6"], help="names that ASE knows"
    )
    parser.add_argument("--gas", nargs="*", type=int, default=[54], help="counts of electrons")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--record", action="store_true", help=f"in {RECORDS}, in place of all rows")
    flags = parser.parse_args()
    measured: list[dict[str, Any]] = []

    def row(system: Any) -> dict[str, Any]:
        with tempfile.TemporaryDirectory() as cache:
            measured.append(in_child("molecules", cache, system=system, repeats=flags.repeats))
        return measured[-1]

    gas = {"system.molecule": "electron_gas", "system.rs": 1}
    gases = [gas | {"system.electrons": count} for count in flags.gas]
    print_table("One iteration", map(row, [*flags.carbons, *flags.named, *gases]))
    chain = measured[: len(flags.carbons)]
    if len(chain) > 1:
        for column in ("seconds", "peak GB"):
            sizes, values = np.log([[row[key] for row in chain] for key in ("electrons", column)])
            print(f"alkanes' {column} grow as electrons^{np.polyfit(sizes, values, 1)[0]:.1f}")
    if flags.record and measured:
        with RECORDS.open("w", encoding="utf-8", newline="") as file:
            cells = (map(cell_text, row.values()) for row in measured)
            csv.writer(file, lineterminator="\n").writerows([measured[0], *cells])


if __name__ == "__main__":
    main()
