"""What each part of a run costs before it is compiled, and the lengths that fit a budget."""

import contextlib
import dataclasses
import gc
import math
import time
from collections.abc import Iterator, Sequence

import numpy as np

from vmcspring.config import Settings, diffusion
from vmcspring.config.lengths import free_phases, with_lengths
from vmcspring.errors import InputError
from vmcspring.parallel.backend import xla
from vmcspring.parallel.layout import Layout
from vmcspring.phases import PHASE_KINDS, Phase
from vmcspring.phases.compilation.footprint import Footprint
from vmcspring.phases.compilation.reuse import cache_compiled
from vmcspring.phases.compilation.shared_steps import SharedSteps
from vmcspring.workflow.resources.work import seconds_per_work, work_of

COMPILING_PER_TRACING = 10  # both grow with the program's length, and with a slow processor
OVERHEAD_SECONDS = 8  # importing, the mean field and the figures
DISPATCH_SECONDS = 3e-3  # Python's part of an iteration, and the start of its many small loops
GAS_VARIANCE = 2e-3  # of a trained network, for each electron at r_s = 1
VARIANCE_PER_ENERGY = 1e-3  # hartree; of the default networks, once they are trained
# Of the time that a budget leaves for iterations. Training's error falls faster with its share.
SHARES = {"train": 3, "inference": 1, "dmc": 4}
FEWEST_ITERATIONS = {"train": 100, "inference": 50, "dmc": 200}
QUOTED_SAFETY = 1.6  # times the estimate, in a refusal's advice: the next launch measures anew


@dataclasses.dataclass(frozen=True)
class Costs:
    """Seconds of wall time: for compiling, and by phase for its burn-in and for one iteration."""

    compiling: float
    burn_in: dict[str, float]
    iteration: dict[str, float]

    def by_phase(self, settings: Settings, done: dict[str, int]) -> dict[str, float]:
        """The time of each phase after the iterations that are `done`."""
        lengths = {name: expected_iterations(settings, name) for name in self.iteration}
        return {
            name: max(length - done.get(name, 0), 0) * self.iteration[name]
            + self.burn_in[name] * (name not in done)
            for name, length in lengths.items()
        }

    def total(self, settings: Settings, done: dict[str, int]) -> float:
        return OVERHEAD_SECONDS + self.compiling + sum(self.by_phase(settings, done).values())


def estimate_costs(settings: Settings, footprint: Footprint, layout: Layout) -> Costs:
    """Estimate the costs by counting the arithmetic in each phase's traced steps.

    Within a `CompiledCache`, a run that follows reuses those traces.
    """
    shared = SharedSteps(settings, layout, footprint.params)
    phases = [PHASE_KINDS.get(name)(name, shared) for name in settings.schedules()]
    for phase in phases:
        if phase.shares_steps:
            cache_compiled(phase.steps, shared, (type(phase), phase.name))
    earlier = seconds_per_work(layout, settings.dtype)
    with _without_collection():
        start = time.perf_counter()
        _ = [step.program for phase in phases for step in (phase.sampler, *phase.steps)]
        tracing = time.perf_counter() - start
    rates = (earlier + seconds_per_work(layout, settings.dtype)) / 2  # a shared machine drifts
    compilers = min(xla.compilers(), layout.mesh.size)
    return costs_of(phases, rates, compiling=tracing * (1 + COMPILING_PER_TRACING / compilers))


def costs_of(phases: Sequence[Phase], rates: np.ndarray, compiling: float = 0) -> Costs:
    """From the arithmetic in the phases' steps, and the seconds that each kind of `Work` takes."""
    steps = {step for phase in phases for step in (phase.sampler, *phase.steps)}
    seconds = {step: float(work_of(step.program) @ rates) for step in steps}
    return Costs(
        compiling,
        {p.name: seconds[p.sampler] * p.schedule.burn_in / p.schedule.mcmc_steps for p in phases},
        {
            p.name: DISPATCH_SECONDS + sum(s.calls_per_iteration * seconds[s] for s in p.steps)
            for p in phases
        },
    )


@contextlib.contextmanager
def _without_collection() -> Iterator[None]:
    """Tracing makes many objects that last, and looking through them takes a sixth of its time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def expected_iterations(settings: Settings, phase: str) -> int:
    """The phase's likely length. A target error takes variance / error^2 samples, by a guess."""
    schedule = settings.schedule(phase)
    targets = {"inference": settings.inference.target_error, "dmc": settings.dmc.target_error}
    if not (target := targets.get(phase)):
        return schedule.iterations
    if settings.minutes and phase in free_phases(settings):
        return schedule.longest
    energy = float((settings.molecule.charges**2.4).sum()) / 2  # about the size of the total
    variance = VARIANCE_PER_ENERGY * energy
    variance += GAS_VARIANCE * settings.molecule.gas_electrons / settings.molecule.finest_length**2
    variance /= min(settings.effort, 1) ** 0.5
    if phase == "dmc":
        return diffusion.expected_iterations(settings.dmc, variance)
    needed = math.ceil(variance / target**2 / schedule.walkers)
    return min(max(needed, schedule.iterations), schedule.longest)


def fitted(settings: Settings, costs: Costs, seconds: float, done: dict[str, int]) -> Settings:
    """Return `settings` with lengths such that the work left after `done` takes `seconds`.

    If that is too little, the lengths are the shortest that are of any use.
    """
    fewest = {name: done.get(name, 0) + FEWEST_ITERATIONS[name] for name in free_phases(settings)}
    if "dmc" in fewest and done.get("dmc", 0) < sum(diffusion.equilibration_steps(settings.dmc)):
        fewest["dmc"] += done.get("dmc", 0)  # the later time steps have yet to equilibrate
    spare = max(seconds - costs.total(with_lengths(settings, fewest), done), 0)
    share = spare / sum(SHARES[name] for name in fewest)
    more = {name: int(SHARES[name] * share / costs.iteration[name]) for name in fewest}
    return with_lengths(settings, {name: min(fewest[name] + more[name], 10**9) for name in fewest})


def require_enough(settings: Settings, costs: Costs, spent: float, done: dict[str, int]) -> None:
    """Refuse a budget that leaves too little after the seconds already `spent`."""
    assert settings.minutes
    least = costs.total(fitted(settings, costs, 0, done), done)
    if 60 * settings.minutes >= spent + least:
        return
    earlier = f", after the {_minutes_up(spent):g} that the run has taken already" if spent else ""
    raise InputError(
        f"minutes={settings.minutes:g} is too little: compiling and the shortest useful run take "
        f"about {_minutes_up(least):g} minutes here{earlier}. As that estimate varies, set "
        f"minutes={_minutes_up(spent + QUOTED_SAFETY * least):g} or more."
    )


def _minutes_up(seconds: float) -> float:
    """Rounded up to a tenth of a minute, so that a time that is too long never reads as short."""
    return math.ceil(seconds / 6) / 10
