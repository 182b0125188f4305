"""The sum over a reaction's species, as reaction.json has it."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
from ase import units

UNITS = {"ev": units.Hartree, "kcal_per_mol": units.Hartree / (units.kcal / units.mol)}


@dataclasses.dataclass(frozen=True)
class ReactionResult:
    """Products less reactants, in hartree, with fixed nuclei: it has no zero-point energy."""

    workdir: str
    reaction: str
    energy: float
    error: float  # one standard error, of sampling and of the scatter between trainings
    extrapolated: dict[str, Any] | None  # energy, error, method; None if a species has none
    species: list[dict[str, Any]]  # each one's name, count, energy, errors and folders
    warnings: list[dict[str, str]]  # code, message
    dmc: dict[str, Any] | None = None  # energy and error, from each species' `dmc`
    sampling_error: float = 0.0

    def to_dict(self) -> dict[str, Any]:
        saved = {key: value for key, value in dataclasses.asdict(self).items() if key != "workdir"}
        extrapolated = self.extrapolated and self.extrapolated | in_other_units(self.extrapolated)
        dmc = self.dmc and self.dmc | in_other_units(self.dmc)
        return saved | in_other_units(saved) | {"extrapolated": extrapolated, "dmc": dmc}


def in_other_units(values: dict[str, Any]) -> dict[str, float]:
    return {
        f"{k}_{unit}": size * values[k] for unit, size in UNITS.items() for k in ("energy", "error")
    }


def shared_target(counts: Sequence[float], electrons: Sequence[int], target: float) -> list[float]:
    """An error for each term, such that the sum has the `target`, before any of them is run.

    The total time is least so, if a variance grows as the electrons and a cost as their square.
    """
    parts = np.abs(counts) * np.array(electrons) ** 1.5
    errors = target * np.sqrt(parts / parts.sum()) / np.abs(counts)
    return [float(f"{0.995 * error:.3g}") for error in errors]  # so that rounding never raises one
