"""A run beside coupled cluster for the same Hamiltonian."""

import dataclasses
import math
from collections.abc import Callable
from pathlib import Path

import jax

from vmcspring.backend.devices import memory_of
from vmcspring.errors import InputError
from vmcspring.mean_field import coupled_cluster
from vmcspring.mean_field.coupled_cluster import ZETAS, Calculation, Level
from vmcspring.storage import Result, RunFolder
from vmcspring.systems import Molecule

MEMORY_SHARE = 0.5  # of the machine's


@dataclasses.dataclass(frozen=True)
class CrossCheck:
    """In hartree, and in the limit of a complete basis."""

    run: Result
    levels: list[Level]
    hartree_fock: float
    energy: float  # CCSD(T)
    error: float  # of the extrapolation to that limit
    doubts: list[str]

    def recovered(self, energy: float) -> float | None:
        """The share of the correlation energy that lies above `energy`. One electron has none."""
        correlation = self.energy - self.hartree_fock
        return (energy - self.hartree_fock) / correlation if correlation else None


def finished_run(path: str | Path) -> tuple[Molecule, Result]:
    """Refuse a run that coupled cluster does not describe."""
    folder = RunFolder(Path(path).expanduser())
    settings, result = folder.read_settings(), folder.read_result()
    if result is None or result.energy is None:
        raise InputError(f"{path} has no energy yet. Finish the run, or evaluate it and name that.")
    if additions := settings.system.additions():
        raise InputError(
            f"{path} has {' and '.join(additions)}, which the coupled cluster here does not know."
        )
    if settings.molecule.cell:
        raise InputError(
            f"{path} is a periodic cell, and the coupled cluster here is of molecules."
        )
    if settings.state:
        raise InputError(f"{path} is an excited state, and coupled cluster finds the lowest.")
    return settings.molecule, result


def affordable(molecule: Molecule, minutes: float, memory: float) -> tuple[list[Calculation], str]:
    """The bases that fit the time and the bytes, and why the next does not. Two are the least."""
    chosen: list[Calculation] = []
    for cardinal in ZETAS:
        try:
            new = Calculation.of(molecule, cardinal)
        except InputError:
            if len(chosen) < 2:
                raise
            return chosen, "PySCF has no larger basis."
        needed = sum(each.seconds for each in (*chosen, new)) / 60
        if needed <= minutes and new.bytes <= memory:
            chosen.append(new)
            continue
        if not chosen:  # what the user needs is the cost of the second
            new = Calculation.of(molecule, cardinal + 1)
            needed += new.seconds / 60
        reason = (
            f"CCSD(T) up to {new.basis} ({new.mole.nao} functions) would take about {needed:,.1f} "
            f"minutes and {new.bytes / 1e9:,.1f} GB, and the limits are {minutes:g} minutes and "
            f"{memory / 1e9:.1f} GB."
        )
        reason += f" --minutes={math.ceil(needed)} allows it." * (new.bytes <= memory)
        if len(chosen) < 2:
            raise InputError(f"A basis limit needs two bases. {reason}")
        return chosen, reason
    return chosen, ""


def cross_check(
    path: str | Path,
    minutes: float,
    memory_gb: float | None,
    report: Callable[[Calculation, Level], None],
) -> tuple[CrossCheck, str]:
    """`report` hears of each basis. Also returns why no larger one was taken."""
    molecule, result = finished_run(path)
    machine = memory_of(jax.local_devices(backend="cpu")[0])
    memory = 1e9 * memory_gb if memory_gb else MEMORY_SHARE * machine
    calculations, remark = affordable(molecule, minutes, memory)
    levels = []
    for calculation in calculations:
        levels.append(calculation.run(memory))
        report(calculation, levels[-1])
    mean_field, correlation = coupled_cluster.basis_limit(*levels[-2:])
    error, doubts = coupled_cluster.limit_error(levels), coupled_cluster.doubts(molecule, levels)
    energy = mean_field + correlation
    assert result.energy is not None and result.error is not None
    if result.energy < energy - 2 * math.hypot(error, result.error):
        doubts.append(
            "The run lies below coupled cluster. Its energy is an upper bound, so it is the better."
        )
    return CrossCheck(result, levels, mean_field, energy, error, doubts), remark
