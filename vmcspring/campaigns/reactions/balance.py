"""What training has left in each species, and how much of that stays in their difference.

A species lies above its converged energy by its gap, which its extrapolated energy estimates.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from vmcspring.phases.verdict.energy import CHEMICAL_ACCURACY
from vmcspring.storage import Result, RunFolder

# The standard deviation of a run's energy from seed to seed, as a share of its gap.
SCATTER = 0.7
SCATTER_AFTER_COOLDOWN = 0.2  # which takes most of the walkers' noise out of the parameters
ADVICE = "Raise effort and run the same command again."

Row = Mapping[str, Any]  # name, count, energy, error and extrapolated, as in reaction.json


class Bias(NamedTuple):
    """How much too high the difference is estimated to be, in hartree."""

    value: float
    error: float

    @property
    def is_clear(self) -> bool:
        return abs(self.value) > max(self.error, CHEMICAL_ACCURACY)


def _counted_gap(row: Row) -> float:
    return row["count"] * (row["energy"] - row["extrapolated"]["energy"])


def bias_of(rows: Sequence[Row]) -> Bias | None:
    """None if a species has no extrapolated energy. That energy's error includes the sampling."""
    if not all(row["extrapolated"] for row in rows):
        return None
    variances = (
        r["count"] ** 2 * (r["extrapolated"]["error"] ** 2 - r["error"] ** 2) for r in rows
    )
    return Bias(sum(map(_counted_gap, rows)), math.sqrt(max(sum(variances), 0)))


def training_error(result: Result) -> float:
    """The scatter of a run's energy between trainings, in hartree. 0 if its gap is unknown."""
    if not result.extrapolated or result.energy is None:
        return 0.0
    has_cooled = RunFolder(result.workdir).read_settings().train.cooldown
    gap = result.energy - result.extrapolated["energy"]
    return (SCATTER_AFTER_COOLDOWN if has_cooled else SCATTER) * gap


def lagging(rows: Sequence[Row]) -> list[str]:
    """The species that clearly bias the difference, each at least half as much as the worst."""
    if not (bias := bias_of(rows)) or not bias.is_clear:
        return []
    shares = {row["name"]: _counted_gap(row) / bias.value for row in rows}
    return [name for name, share in shares.items() if share >= max(shares.values()) / 2]


def warnings_about_balance(rows: Sequence[Row]) -> list[dict[str, str]]:
    """A direction is named only if the estimate stands out from its own uncertainty."""
    if not (bias := bias_of(rows)):
        unknown = " or ".join(row["name"] for row in rows if not row["extrapolated"])
        message = (
            f"There is no extrapolated energy for {unknown}, so it is unknown whether the two "
            "sides are equally converged, and the error bar leaves out that training's scatter."
        )
    elif bias.is_clear:
        message = (
            f"The raw difference is probably {1000 * abs(bias.value):.1f} +/- "
            f"{1000 * bias.error:.1f} mHa too {'high' if bias.value > 0 else 'low'}, as "
            f"training lags most in {' and '.join(lagging(rows))}."
        )
    elif bias.error > CHEMICAL_ACCURACY:
        message = (
            "Neither side is clearly the better converged, but what training has left in them is "
            f"known to cancel only within {1000 * bias.error:.1f} mHa."
        )
    else:
        return []
    return [{"code": "unequal_convergence", "message": f"{message} {ADVICE}"}]
