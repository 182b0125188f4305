"""The sum over a reaction's species, and whether the errors of its two sides cancel."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
from ase import units

from vmcspring.phases.verdict.energy import CHEMICAL_ACCURACY

UNITS = {"ev": units.Hartree, "kcal_per_mol": units.Hartree / (units.kcal / units.mol)}


@dataclasses.dataclass(frozen=True)
class ReactionResult:
    """Products less reactants, in hartree, with fixed nuclei: it has no zero-point energy."""

    workdir: str
    reaction: str
    energy: float
    error: float  # one standard error, of sampling alone
    extrapolated: dict[str, Any] | None  # energy, error, method; None if a species has none
    species: list[dict[str, Any]]  # name, count, energy, error, extrapolated, spin_squared, folders
    warnings: list[dict[str, str]]  # code, message
    dmc: dict[str, Any] | None = None  # energy and error, from each species' `dmc`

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


def warnings_about_balance(rows: Sequence[dict[str, Any]]) -> list[dict[str, str]]:
    """A difference is right as far as what training has left cancels between its sides."""
    if unknown := [row["name"] for row in rows if not row["extrapolated"]]:
        message = (
            f"There is no extrapolated energy for {' or '.join(unknown)}, so it is unknown whether "
            "the two sides are equally converged. Raise effort and run the same command again."
        )
        return [{"code": "unequal_convergence", "message": message}]
    left = [row["count"] * (row["energy"] - row["extrapolated"]["energy"]) for row in rows]
    products, reactants = sum(x for x in left if x > 0), -sum(x for x in left if x < 0)
    if abs(bias := products - reactants) <= CHEMICAL_ACCURACY:
        return []
    worst = rows[int(np.argmax(np.array(left) * bias))]["name"]
    message = (
        f"The reactants are about {1000 * reactants:.1f} mHa above their converged energy and the "
        f"products {1000 * products:.1f}, so the raw difference is probably "
        f"{1000 * abs(bias):.1f} mHa too {'high' if bias > 0 else 'low'}. {worst} needs training "
        "most. Raise effort and run the same command again."
    )
    return [{"code": "unequal_convergence", "message": message}]
