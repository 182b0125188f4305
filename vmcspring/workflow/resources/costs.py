"""What each part of a run costs before it is compiled, and the lengths that fit a budget."""

import dataclasses
import math

import numpy as np

from vmcspring.config import Settings, diffusion
from vmcspring.config.lengths import free_phases, with_lengths
from vmcspring.config.states import first_share
from vmcspring.errors import InputError
from vmcspring.parallel.backend import xla
from vmcspring.parallel.layout import Layout
from vmcspring.phases import PHASE_KINDS
from vmcspring.phases.compilation import passes
from vmcspring.phases.compilation.footprint import Footprint
from vmcspring.workflow.resources.rates import seconds_per_work

COMPILING_PER_OPERATION = 0.01  # seconds of one core, for a program of a sampler's length
OTHER_OPERATIONS = 100  # in such a program, beside the network's
OVERHEAD_SECONDS = 6  # importing, the mean field and the figures
DISPATCH_SECONDS = 3e-3  # Python's part of an iteration, and the start of its many small loops
GAS_VARIANCE = 2e-3  # of a trained network, for each electron at r_s = 1
VARIANCE_PER_ENERGY = 1e-3  # hartree; of the default networks, once they are trained
# Of the time that a budget leaves for iterations. Training's error falls faster with its share.
SHARES = {"train": 3, "inference": 1, "dmc": 4}
FEWEST_ITERATIONS = {"train": 30, "inference": 20, "dmc": 200}
SURE_COMPILING = 0.5  # of its estimate; a refusal counts no more, as the cache may hold programs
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

    def from_phase(self, phase: str, seconds: float | None = None) -> "Costs":
        """Those of `phase` and of later ones, scaled so that its iteration takes `seconds`."""
        names = list(self.iteration)
        names = names[names.index(phase) :]
        scale = seconds / self.iteration[phase] if seconds else 1
        parts = self.burn_in, self.iteration
        return Costs(0, *({name: scale * part[name] for name in names} for part in parts))

    def total(self, settings: Settings, done: dict[str, int]) -> float:
        return OVERHEAD_SECONDS + self.compiling + sum(self.by_phase(settings, done).values())


def estimate_costs(settings: Settings, footprint: Footprint, layout: Layout) -> Costs:
    """The costs on these devices, as fast as they are now."""
    return costs_at(seconds_per_work(layout, settings.dtype), settings, footprint, layout)


def costs_at(rates: np.ndarray, settings: Settings, footprint: Footprint, layout: Layout) -> Costs:
    """From each phase's arithmetic, and the seconds that each kind of `Work` takes on a device."""
    burn_in, iteration, programs = {}, {}, 0
    for name, schedule in settings.schedules().items():
        kind, walkers = PHASE_KINDS.get(name), -(-schedule.walkers // layout.mesh.size)
        moves = passes.sampling(settings, schedule.mcmc_steps) * schedule.burn_in
        burn_in[name] = walkers * moves / schedule.mcmc_steps * float(rates @ footprint.forward)
        work = walkers * kind.work(settings, footprint, name)
        iteration[name] = DISPATCH_SECONDS + float(rates @ work)
        programs += kind.compiling
    compilers = min(xla.compilers(), layout.mesh.size) if layout.platform == "cpu" else 1
    length = footprint.operations + OTHER_OPERATIONS
    return Costs(programs * length * COMPILING_PER_OPERATION / compilers, burn_in, iteration)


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


def fewest_iterations(settings: Settings, phase: str, done: dict[str, int]) -> int:
    """The shortest length with which it is of any use to go on from what is `done`."""
    made = done.get(phase, 0)
    # DMC's later time steps may have yet to equilibrate.
    is_early = phase == "dmc" and made < sum(diffusion.equilibration_steps(settings.dmc))
    fewest = FEWEST_ITERATIONS[phase]
    return max(fewest, (1 + is_early) * made + fewest // 4)


def fitted(settings: Settings, costs: Costs, seconds: float, done: dict[str, int]) -> Settings:
    """Return `settings` with lengths such that the work left after `done` takes `seconds`.

    Only the phases of `costs` change. If the time is too little, their lengths are the shortest
    that are of any use.
    """
    free = [name for name in free_phases(settings) if name in costs.iteration]
    fewest = {name: fewest_iterations(settings, name, done) for name in free}
    spare = max(seconds - costs.total(with_lengths(settings, fewest), done), 0)
    share = spare / sum(SHARES[name] for name in fewest)
    more = {name: int(SHARES[name] * share / costs.iteration[name]) for name in fewest}
    return with_lengths(settings, {name: min(fewest[name] + more[name], 10**9) for name in fewest})


def require_enough(settings: Settings, costs: Costs, spent: float, done: dict[str, int]) -> None:
    """Refuse a budget that leaves too little after the seconds already `spent`."""
    assert settings.minutes
    least = costs.total(fitted(settings, costs, 0, done), done)
    least += (least - costs.compiling) * (1 / first_share(settings.states.count) - 1)
    if 60 * settings.minutes >= spent + least - (1 - SURE_COMPILING) * costs.compiling:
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
