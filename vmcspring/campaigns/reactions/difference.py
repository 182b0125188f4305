"""The sum over a reaction's species, its errors, and where more samples lower them most."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from ase import units

from vmcspring.phases.verdict.energy import CHEMICAL_ACCURACY
from vmcspring.storage import Result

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


def growth_factors(errors: np.ndarray, seconds: np.ndarray, target: float) -> np.ndarray:
    """How many times more samples each term needs, for errors that add in squares to `target`.

    Term i has `errors[i]` after `seconds[i]`. With g times the samples its variance is error^2 / g,
    so the total time is least for g proportional to error / sqrt(seconds). No g is below 1.
    """
    growth, is_free = np.ones(len(errors)), errors > 0
    while is_free.any():
        allowed = target**2 - np.sum(errors[~is_free] ** 2)
        scale = np.sum((errors * seconds**0.5)[is_free]) / allowed
        growth = np.where(is_free, scale * errors / seconds**0.5, 1)
        if (growth >= 1).all():
            break
        is_free &= growth >= 1
    return np.maximum(growth, 1)


def shared_target(counts: Sequence[float], electrons: Sequence[int], target: float) -> list[float]:
    """An error for each term, such that the sum has the `target`, before any of them is run.

    As in `growth_factors`, with a variance that grows as the electrons and a cost as their square.
    """
    parts = np.abs(counts) * np.array(electrons) ** 1.5
    errors = target * np.sqrt(parts / parts.sum()) / np.abs(counts)
    return [float(f"{0.995 * error:.3g}") for error in errors]  # so that rounding never raises one


def pooled(results: Sequence[Result]) -> dict[str, Any]:
    """The energy of one wavefunction, from independent inferences. The first is its run's own."""
    weights = np.array([result.samples for result in results]) / sum(r.samples for r in results)
    energy = float(weights @ np.array([result.energy for result in results]))
    error = float(np.linalg.norm(weights * np.array([result.error for result in results])))
    first, extrapolated = results[0], None
    if own := first.extrapolated:
        assert first.energy is not None and first.error is not None
        variance = max(own["error"] ** 2 - first.error**2, 0) + error**2
        extrapolated = own | {
            "energy": own["energy"] + energy - first.energy,
            "error": variance**0.5,
        }
    return {"energy": energy, "error": error, "extrapolated": extrapolated}


def pooled_spin_squared(results: Sequence[Result]) -> dict[str, float] | None:
    """<S^2> as `value` and `error`, from those inferences of one wavefunction that measured it."""
    measured = [result for result in results if "spin_squared" in result.observables]
    if not measured:
        return None
    weights = np.array([result.samples for result in measured]) / sum(r.samples for r in measured)
    values, errors = (
        np.array([result.observables["spin_squared"][key] for result in measured], float)
        for key in ("value", "error")
    )
    return {"value": float(weights @ values), "error": float(np.linalg.norm(weights * errors))}


def summed(counts: Sequence[float], terms: Sequence[dict[str, Any]]) -> dict[str, float]:
    """The species are sampled apart, so the errors add in squares."""
    pairs = list(zip(counts, terms, strict=True))
    return {
        "energy": sum(count * term["energy"] for count, term in pairs),
        "error": math.hypot(*(count * term["error"] for count, term in pairs)),
    }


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
