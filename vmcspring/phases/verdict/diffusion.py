"""Reasons to doubt a diffusion Monte Carlo energy. A check's name is its warning's code."""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from vmcspring.config import Settings
from vmcspring.phases.verdict.energy import ROUNDING
from vmcspring.statistics.equilibration import Transient, after, find_transient
from vmcspring.statistics.reblocking import SeriesMean, series_mean
from vmcspring.statistics.time_steps import MISFIT, Fit, at_zero, fit

FEWEST_CORRELATION_TIMES = 40  # in a series whose error bar can be trusted
STUCK_AGE = 50  # steps; even at an acceptance of one half, chance never gets there
LOWEST_ACCEPTANCE = 0.5
MOST_BELOW_CUTOFF = 0.25  # of the weight
LEAST_EVENNESS = 0.5
MOST_LOST = 1e-4  # of the samples
SIGNIFICANT = 4  # error bars
SHRINK = "Choose smaller dmc.time_steps, or train for longer."


@dataclasses.dataclass(frozen=True)
class Series:
    """What was measured at one time step."""

    time_step: float
    reference: float  # the energy that `sums` count from
    sums: Mapping[str, np.ndarray]  # by block
    worst: Mapping[str, float]  # the largest `oldest` and `below_cutoff` of any step
    equilibration: int = 0  # the steps that it took before `sums` begin

    @functools.cached_property
    def found(self) -> SeriesMean:
        return series_mean(self.sums)

    @property
    def energy(self) -> float:
        return self.reference + self.found.mean

    @property
    def is_short(self) -> bool:
        return self.found.steps < FEWEST_CORRELATION_TIMES * max(self.found.autocorrelation_time, 1)

    def without_first(self, blocks: int) -> "Series":
        """The same series with these blocks counted as equilibration."""
        left_out = round(self.sums["steps"][:blocks].sum())
        return dataclasses.replace(
            self, sums=after(self.sums, blocks), equilibration=self.equilibration + left_out
        )

    def average(self, name: str) -> float:
        return float(self.sums[name].sum() / self.found.steps)

    def to_dict(self) -> dict[str, Any]:
        return {
            "time_step": self.time_step,
            "energy": self.energy,
            "error": self.found.error,
            "iterations": self.found.steps,
            "equilibration": self.equilibration * self.time_step,
            "autocorrelation_time": self.found.autocorrelation_time,
            "acceptance": self.average("acceptance"),
            "population_correction": self.found.mean - self.found.unweighted,
        }


def points(series: Sequence[Series]) -> tuple[list[float], list[float], list[float]]:
    """The time steps, the energies and their errors."""
    steps, energies = [each.time_step for each in series], [each.energy for each in series]
    return steps, energies, [each.found.error for each in series]


def equilibrated(series: Sequence[Series]) -> tuple[list[Series], Transient]:
    """The series without the start in which their energy still fell, and how long that was."""
    negligible = ROUNDING * abs(series[0].reference)
    transient = find_transient([each.sums for each in series], negligible)
    kept = [each.without_first(int(transient.share * len(each.sums["steps"]))) for each in series]
    return kept, transient


@dataclasses.dataclass(frozen=True)
class Projection:
    """What a finished diffusion Monte Carlo phase is judged by."""

    settings: Settings
    series: Sequence[Series]  # largest time step first
    variational: tuple[float, float]  # inference's energy and error
    transient: Transient  # what has been left out of `series`

    @property
    def limit(self) -> Fit:
        return at_zero(*points(self.series))

    def where(self, is_so: Callable[[Series], Any]) -> str:
        """The time steps at which something holds, in words. Empty if there are none."""
        steps = [f"{each.time_step:g}" for each in self.series if is_so(each)]
        return f"time step{'s' * (len(steps) > 1)} {', '.join(steps)}" if steps else ""


def dmc_not_extrapolated(run: Projection) -> str | None:
    if len(run.series) > 1:
        return None
    return (
        f"The DMC energy is that at the one time step {run.series[0].time_step:g}, whose bias is "
        "not in the error bar. Give several dmc.time_steps, or leave them unset."
    )


def dmc_time_step_misfit(run: Projection) -> str | None:
    if run.limit.probability < MISFIT:
        parabola = fit(*points(run.series), degree=2)
        return (
            "The DMC energies do not lie on a straight line in the time step. A parabola gives "
            f"{parabola.energy:.5f} +/- {parabola.error:.5f} Ha, and the error bar is widened to "
            f"reach that. {SHRINK}"
        )
    if where := run.where(lambda each: each.average("acceptance") < LOWEST_ACCEPTANCE):
        return (
            f"DMC rejected most moves at {where}, which is too far from zero for a straight line. "
            "Choose smaller dmc.time_steps."
        )
    return None


def dmc_population_bias(run: Projection) -> str | None:
    """The correction for a fixed population is right to first order only, so it must be small."""
    steps, _, errors = points(run.series)
    bias = fit(steps, [each.found.unweighted - each.found.mean for each in run.series], errors)
    if abs(bias.energy) <= max(run.limit.error, ROUNDING * abs(run.limit.energy)):
        return None
    return (
        f"Keeping the population at {run.settings.dmc.walkers:,} walkers shifted the DMC energy by "
        f"{1000 * bias.energy:+.2f} mHa, which is more than its error bar. That has been taken "
        "off, but some bias may be left. Raise dmc.walkers."
    )


def dmc_stuck_walker(run: Projection) -> str | None:
    if not (where := run.where(lambda each: each.worst["oldest"] >= STUCK_AGE)):
        return None
    oldest = max(each.worst["oldest"] for each in run.series)
    return (
        f"A DMC walker was stuck for {oldest:.0f} steps, at {where}. Its copies may have biased "
        f"the energy. {SHRINK}"
    )


def dmc_weight_explosion(run: Projection) -> str | None:
    def explodes(each: Series) -> bool:
        is_uneven = each.found.evenness < LEAST_EVENNESS
        return is_uneven or each.worst["below_cutoff"] > MOST_BELOW_CUTOFF

    if not (where := run.where(explodes)):
        return None
    return (
        f"The DMC weights exploded at {where}: walkers of very low local energy took over for a "
        "while, so neither the energy nor its error bar is safe. Raise dmc.walkers, train for "
        "longer, or choose smaller dmc.time_steps."
    )


def dmc_non_finite_samples(run: Projection) -> str | None:
    share = max(each.average("non_finite") for each in run.series) / run.settings.dmc.walkers
    if share <= MOST_LOST:
        return None
    return (
        f"In DMC, up to {share:.2%} of the local energies were not finite. Those walkers were "
        "dropped, which biases the energy. Try dtype=float64."
    )


def dmc_short_series(run: Projection) -> str | None:
    if not (where := run.where(lambda each: each.is_short)):
        return None
    return (
        f"The DMC series is shorter than {FEWEST_CORRELATION_TIMES} correlation times at {where}, "
        "so its error bar may be too small. Give it more iterations, or a dmc.target_error."
    )


def dmc_not_equilibrated(run: Projection) -> str | None:
    least, first = run.settings.dmc.equilibration, run.series[0]
    remedy = "Raise minutes." if run.settings.minutes else "Give it more iterations."
    if (time := first.equilibration * first.time_step) < least / 2:
        return (
            f"DMC equilibrated for an imaginary time of only {time:.2g}, where dmc.equilibration "
            f"is {least:g}, so its energy may be too high. {remedy}"
        )
    if not run.transient.outlasts_series:
        return None
    return (
        "The DMC energy still fell in the second half of its series, so it is too high, although "
        f"the first half is left out. {remedy}"
    )


def dmc_target_error_missed(run: Projection) -> str | None:
    target = run.settings.dmc.target_error
    if not target or run.limit.error <= target:
        return None
    remedy = "minutes" if run.settings.minutes else "dmc.max_iterations"
    is_misfit = fit(*points(run.series)).error <= target
    return (
        f"The DMC error bar is {1000 * run.limit.error:.2g} mHa, and its target "
        f"{1000 * target:.2g}. {SHRINK if is_misfit else f'Raise {remedy}.'}"
    )


def dmc_out_of_bounds(run: Projection) -> str | None:
    """A fixed-node energy lies between the exact one and the variational one."""
    limit, (upper, error), lower = run.limit, run.variational, run.settings.system.reference
    slack = ROUNDING * abs(upper)
    if limit.energy - upper > SIGNIFICANT * np.hypot(limit.error, error) + slack:
        return (
            f"The DMC energy is {1000 * (limit.energy - upper):.2f} mHa above the variational one, "
            f"which a projection cannot be. {SHRINK}"
        )
    if lower is not None and lower - limit.energy > SIGNIFICANT * limit.error + slack:
        return (
            f"The DMC energy is {1000 * (lower - limit.energy):.2f} mHa below the reference. "
            "Either the reference is not exact for this system, or dmc.time_steps are too large."
        )
    return None


def dmc_excited_state(run: Projection) -> str | None:
    settings = run.settings
    molecule = settings.molecule
    has_other_spins = settings.states.spin is not None and molecule.n_up and molecule.n_down
    if not (settings.state or has_other_spins or settings.states.symmetry):
        return None
    which = (
        "an excited state"
        if settings.state
        else "a spin or symmetry that may not be the ground state's"
    )
    return (
        f"This is DMC for {which}, so its energy is no upper bound: only the nodes keep it from "
        "falling to a lower state, and it may lie on either side of the exact level."
    )


CHECKS = [
    dmc_excited_state,
    dmc_not_extrapolated,
    dmc_time_step_misfit,
    dmc_population_bias,
    dmc_stuck_walker,
    dmc_weight_explosion,
    dmc_non_finite_samples,
    dmc_short_series,
    dmc_not_equilibrated,
    dmc_target_error_missed,
    dmc_out_of_bounds,
]


def warnings_about_projection(run: Projection) -> list[dict[str, str]]:
    found = {check.__name__: check(run) for check in CHECKS}
    return [{"code": code, "message": message} for code, message in found.items() if message]
