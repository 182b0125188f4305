"""Whether a result is as accurate as `tolerance` asks."""

import dataclasses
import math

from vmcspring.config import Settings
from vmcspring.storage import Result

MISSED = "tolerance_missed"


def remaining_error(result: Result) -> float:
    """How far the energy is estimated to lie above the converged one; infinite if unknown."""
    if result.energy is None or not result.extrapolated:
        return math.inf
    return result.energy - result.extrapolated["energy"]


def is_met(result: Result, settings: Settings) -> bool:
    return remaining_error(result) <= (settings.tolerance or math.inf)


def is_settled(result: Result, settings: Settings) -> bool:
    """Whether the tolerance is met, or has been given up within the same `minutes`."""
    return is_met(result, settings) or judged(result, settings).warnings == result.warnings


def judged(result: Result, settings: Settings) -> Result:
    """`result` with a warning if it misses this tolerance, and without any about another."""
    others = [warning for warning in result.warnings if warning["code"] != MISSED]
    if is_met(result, settings):
        return dataclasses.replace(result, warnings=others)
    limit = settings.given.get("minutes")
    within = f"minutes={limit:g}" if limit else "the largest effort"
    message = (
        f"tolerance={settings.tolerance:g} was not reached within {within}: the remaining error is "
        f"{describe_remaining_error(result)}. Raise minutes and repeat the command, which goes on."
    )
    return dataclasses.replace(result, warnings=[*others, {"code": MISSED, "message": message}])


def describe_remaining_error(result: Result) -> str:
    error = remaining_error(result)
    return f"about {1000 * error:.2g} mHa" if error < math.inf else "not known"
