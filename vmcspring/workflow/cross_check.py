"""A run beside coupled cluster for the same Hamiltonian."""

import dataclasses
import math
from collections.abc import Callable
from pathlib import Path

from vmcspring.errors import InputError
from vmcspring.parallel.backend.devices import CPU, memory_of
from vmcspring.physics.mean_field import coupled_cluster
from vmcspring.physics.mean_field.correlation_bases import ZETAS
from vmcspring.physics.mean_field.coupled_cluster import Calculation, Level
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
    warnings: list[str]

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
    if settings.state or settings.states.symmetry:
        raise InputError(f"{path} may be an excited state, and coupled cluster finds the lowest.")
    return settings.molecule, result


def available(molecule: Molecule) -> tuple[list[Calculation], str]:
    """The calculations in successive bases, at least two, and why there is no larger basis."""
    calculations, reason = [], ""
    for cardinal in ZETAS:
        try:
            calculations.append(Calculation.of(molecule, cardinal))
        except InputError as error:
            reason = str(error)
            if calculations:
                break
        else:
            reason = ""  # some sequences begin at triple zeta
    if len(calculations) < 2:
        raise InputError(
            f"Coupled cluster needs two successive bases for its basis limit. {reason} It has "
            "them for ccecp and bfd, and for most atoms up to Kr with all electrons."
        )
    return calculations, reason


def affordable(molecule: Molecule, minutes: float, memory: float) -> tuple[list[Calculation], str]:
    """The calculations that fit the time and `memory` in bytes, and why the next is left out."""
    calculations, reason = available(molecule)
    for count, largest in enumerate(calculations[1:], start=2):
        needed = sum(each.seconds for each in calculations[:count]) / 60
        if needed <= minutes and largest.bytes <= memory:
            continue
        reason = (
            f"CCSD(T) up to {largest.basis} ({largest.mole.nao} functions) would take about "
            f"{needed:,.1f} minutes and {largest.bytes / 1e9:,.1f} GB, and the limits are "
            f"{minutes:g} minutes and {memory / 1e9:.1f} GB."
        )
        reason += f" --minutes={math.ceil(needed)} allows it." * (largest.bytes <= memory)
        if count == 2:
            raise InputError(f"A basis limit needs two bases. {reason}")
        return calculations[: count - 1], reason
    return calculations, reason


def cross_check(
    path: str | Path,
    minutes: float,
    memory_gb: float | None,
    report: Callable[[Calculation, Level], None],
) -> tuple[CrossCheck, str]:
    """Return the comparison, and why it took no larger basis. `report` is called for each basis."""
    molecule, result = finished_run(path)
    memory = 1e9 * memory_gb if memory_gb else MEMORY_SHARE * memory_of(CPU)
    calculations, remark = affordable(molecule, minutes, memory)
    levels = []
    for calculation in calculations:
        levels.append(calculation.run(memory))
        report(calculation, levels[-1])
    mean_field, correlation = coupled_cluster.basis_limit(*levels[-2:])
    error = coupled_cluster.limit_error(levels)
    warnings = coupled_cluster.warnings_about(molecule, levels)
    energy = mean_field + correlation
    assert result.energy is not None and result.error is not None
    if result.energy < energy - 2 * math.hypot(error, result.error):
        warnings.append(
            "The run lies below coupled cluster. Its energy is an upper bound, so it is the better."
        )
    return CrossCheck(result, levels, mean_field, energy, error, warnings), remark
