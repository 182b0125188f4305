"""What an iteration costs on molecules with ccECP, beside `valencenet`, and in the gas."""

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
from vmcspring.config.recipes import SMALL_MOLECULE, WALKERS
from vmcspring.config.resolve import resolve
from vmcspring.models import MODELS
from vmcspring.parallel.backend import process
from vmcspring.phases.compilation.footprint import Footprint
from vmcspring.phases.compilation.shared_steps import SharedSteps
from vmcspring.phases.optimization import OptimizationPhase
from vmcspring.physics.sampling import Chain, initial_walkers
from vmcspring.workflow.resources.memory import plan

WIDTH = 48  # for all molecules, so that only their size differs
RECORDS = Path("benchmarks/records/cost.csv")


def alkane(carbons: int) -> Atoms:
    """A zigzag chain, with 6 valence electrons for each carbon and 2 more."""
    turns = np.arange(-1, carbons + 1)
    spine = np.c_[1.26 * turns, 0.44 * (-1.0) ** turns, 0 * turns]  # angstrom
    sides = [site * [1, 2.43, 1] + [0, 0, z] for site in spine[1:-1] for z in (-0.89, 0.89)]
    ends = spine[[1, -2]] + 0.71 * (spine[[0, -1]] - spine[[1, -2]])
    return Atoms(f"C{carbons}H{2 * carbons + 2}", [*spine[1:-1], *sides, *ends])


def stages_of(settings: Settings) -> dict[str, Callable[[], Any]]:
    """Shapes are fixed, so the time depends on neither the parameters nor the positions."""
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
    return {
        "sampling": lambda: phase.sampler(params, chain, np.True_),
        "local energy": lambda: phase.measure(params, chain.walkers),
        "update": lambda: phase.update(params, carry, chain.walkers, energies, np.int32(1)),
    }


def keys_of(system: str | int | dict[str, Any]) -> dict[str, Any]:
    """Of a name that ASE knows, an alkane's carbons, or the keys themselves."""
    if isinstance(system, dict):
        return system
    atoms = alkane(system) if isinstance(system, int) else ase_molecule(system)
    return {"system.molecule": atoms, "system.ecp": "ccecp"}


def measure(system: Any, models: list[str], repeats: int) -> dict[str, Any]:
    """A row for each model. They take turns, so that the machine's drift cancels."""
    common = keys_of(system) | {"train.walkers": WALKERS}
    common |= {"model.width": WIDTH}
    electrons = resolve(override({}, common))[0].molecule.n_electrons
    settings = []
    for model in models:
        # The recipe of a large molecule, for all. The other networks have sizes of their own.
        is_sized = MODELS.abilities(MODELS.get(model)).recipe == "molecular"
        sizes = {"model.determinants": 4 if electrons <= SMALL_MOLECULE else 2} if is_sized else {}
        settings.append(resolve(override({}, common | sizes | {"model.name": model}))[0])
    process.configure(settings[0].compute)
    with process.numerics("float32"):
        stages = list(map(stages_of, settings))
        clocks = [
            [[seconds_of(stage)[0] for stage in own.values()] for own in stages]
            for _ in range(1 + repeats)
        ][1:]  # the first touches fresh memory
        peak = peak_gigabytes() if len(models) == 1 else None  # several would share it
        machine = {"peak GB": peak, "GFLOP/s": RateMeter()()}
    molecule = settings[0].molecule
    return {
        model: {"system": molecule.formula, "electrons": molecule.n_electrons, "model": model}
        | dict(zip([*stages[0], "seconds"], [*seconds, seconds.sum()], strict=True))
        | machine
        for model, seconds in zip(models, np.median(clocks, axis=0), strict=True)
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--carbons", nargs="*", type=int, default=[1, 2, 5, 10])
    parser.add_argument("--compare", nargs="*", default=["C6H6"], help="names that ASE knows")
    parser.add_argument("--gas", nargs="*", type=int, default=[54], help="counts of electrons")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--record", action="store_true", help=f"in {RECORDS}, in place of all rows")
    flags = parser.parse_args()
    measured: list[dict[str, Any]] = []

    def rows(system: Any, *models: str) -> list[dict[str, Any]]:
        with tempfile.TemporaryDirectory() as cache:
            found = in_child(
                "molecules", cache, system=system, models=models, repeats=flags.repeats
            )
        measured.extend(found.values())
        return list(found.values())

    for name in flags.compare:
        print_table("One iteration", rows(name, "messagenet", "valencenet"))
    for count in flags.gas:
        gas = {"system.molecule": "electron_gas", "system.electrons": count, "system.rs": 1}
        print_table("One iteration of the gas", rows(gas, "cellnet"))
    chain = [row for count in flags.carbons for row in rows(count, "messagenet")]
    if chain:
        print_table("One iteration of an alkane", chain)
    if len(chain) > 1:
        for column in ("seconds", "peak GB"):
            sizes, values = np.log([[row[key] for row in chain] for key in ("electrons", column)])
            print(f"{column} grow as electrons^{np.polyfit(sizes, values, 1)[0]:.1f}")
    if flags.record and measured:
        with RECORDS.open("w", encoding="utf-8", newline="") as file:
            cells = (map(cell_text, row.values()) for row in measured)
            csv.writer(file, lineterminator="\n").writerows([measured[0], *cells])


if __name__ == "__main__":
    main()
