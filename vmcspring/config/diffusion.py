"""The `dmc` keys: their defaults, what they refuse, and which changes a begun run survives."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from vmcspring.config.recipes import stiffness_of
from vmcspring.config.schema import Diffusion
from vmcspring.config.settings import Settings
from vmcspring.errors import InputError
from vmcspring.models import MODELS
from vmcspring.statistics.time_steps import fit, shares
from vmcspring.systems import Molecule

TARGET_ERROR = 5e-4  # hartree, for `vmcspring dmc`: a third of chemical accuracy
VALENCE_RATE = 10  # hartree; even a poor guide for H2 is linear in steps below its inverse
EQUILIBRATION = 10  # per hartree; the least, as a run leaves out more if its energy still falls
GAS_STEP = 0.02  # of r_s squared
GAS_EQUILIBRATION = 0.2  # of the cell's length squared
SMALLEST_STEP = 1e-3  # of the largest default one; the cost grows as 1 / step, and no bias is left
LARGEST_STEP = 100  # times the largest default one; hardly any move is accepted beyond
# A sweep doubles the cost of a step, even with a network's own updates. It pays once a move of all
# electrons would often be rejected. Pseudopotentials reject far more, and need sweeps of their own.
MOST_AT_ONCE = 16
MOST_ITERATIONS = 10**7
FEWEST_ITERATIONS = 5  # for each time step: one to equilibrate, and enough for any error bar
# A population's bias grows with the electrons, and falls with the walkers. But fewer walkers make
# a longer series at the same cost, which shows its slow correlations: so half of inference's.
ELECTRONS_PER_POPULATION = 16
SHORTEST_SERIES = 2  # times the equilibration, before a target error counts as reached
LATER_EQUILIBRATION = 0.2  # of the first; the next time step starts from the last one's walkers
MOST_EQUILIBRATION = 1 / 3  # of the iterations
CORRELATION_TIME = 0.02  # of the equilibration; a guess, for the expected duration alone


def time_scales(molecule: Molecule, in_turn: bool) -> tuple[float, float]:
    """The largest time step and the time to equilibrate, per hartree.

    A step must be short beside the valence's motion, and not diffuse across the smallest shell or
    core. Unless the electrons move `in_turn`, their reasons to reject a move add up in squares.
    Valence excitations lie some tenths of a hartree up, and those of an ion higher. The gas has
    only the time to diffuse across r_s, and across its cell.
    """
    if molecule.cell and not molecule.symbols:
        largest = GAS_STEP * molecule.finest_length**2 / (1 if in_turn else 2)
        return largest, GAS_EQUILIBRATION * molecule.cell.lattice.longest**2
    crowding = 1 if in_turn else max(1, molecule.n_electrons / 8) ** 0.5
    cores = np.linalg.norm(molecule.inner_radii**-2.0, np.inf if in_turn else 2)
    return 1 / (VALENCE_RATE * crowding + float(cores)), EQUILIBRATION / stiffness_of(molecule)


def completed(molecule: Molecule, values: Mapping[str, Any]) -> dict[str, Any]:
    """Every `dmc` key, given `values` by dotted key. All are None in a run without the phase."""
    own = {key[4:]: value for key, value in values.items() if key.startswith("dmc.")}
    if own["iterations"] == 0 or not (own["iterations"] or own["target_error"]):
        return {f"dmc.{name}": None for name in own}
    if own["sweeps"] is None:
        has_updates = bool(MODELS.abilities(MODELS.get(values["model.name"])).moved)
        pays = molecule.n_electrons > MOST_AT_ONCE or bool(molecule.potentials)
        own["sweeps"] = has_updates and pays
    largest, time = (float(f"{scale:.2g}") for scale in time_scales(molecule, own["sweeps"]))
    populations = math.ceil(molecule.n_electrons / ELECTRONS_PER_POPULATION)
    own["walkers"] = own["walkers"] or max(values["inference.walkers"] * populations // 2, 2)
    own["time_steps"] = own["time_steps"] or [largest, largest / 2, largest / 4]
    own["equilibration"] = own["equilibration"] or time
    own["target_error"] = own["target_error"] or None
    if not own["target_error"]:
        own["max_iterations"] = None
    elif own["max_iterations"] is None:
        own["max_iterations"] = max(MOST_ITERATIONS, own["iterations"] or 0)
    if own["iterations"] is None:
        fewest = first_look(own["time_steps"], own["equilibration"])
        own["iterations"] = max(min(fewest, own["max_iterations"]), 1)
    return {f"dmc.{name}": value for name, value in own.items()}


def _full_equilibration(time_steps: list[float], time: float) -> np.ndarray:
    times = [time, *[LATER_EQUILIBRATION * time] * (len(time_steps) - 1)]
    return np.ceil(np.minimum(np.divide(times, time_steps), 1e9) - 1e-9)


def first_look(time_steps: list[float], time: float) -> int:
    """The iterations before the error bar is first compared with its target.

    By then the walkers have equilibrated for the imaginary `time`, and the series at every time
    step is `SHORTEST_SERIES` times as long as that.
    """
    measured = SHORTEST_SERIES * time / min(shares(time_steps) * time_steps)
    steps = _full_equilibration(time_steps, time).sum() + measured
    return max(math.ceil(min(steps, 1e9)), 10 * FEWEST_ITERATIONS * len(time_steps))


def equilibration_steps(dmc: Diffusion) -> list[int]:
    """The unmeasured steps at each time step. In a short run, they are cut to a third of all."""
    full = _full_equilibration(dmc.time_steps, dmc.equilibration)
    share = min(1, MOST_EQUILIBRATION * dmc.longest / full.sum())
    return [max(int(share * steps), 1) for steps in full]


def expected_iterations(dmc: Diffusion, variance: float) -> int:
    """The iterations that reach the target error, given a guess at the local energy's variance."""
    assert dmc.target_error
    steps = np.array(dmc.time_steps)
    correlation = np.maximum(CORRELATION_TIME * dmc.equilibration / steps, 1)
    errors = np.sqrt(variance * correlation / (shares(dmc.time_steps) * dmc.walkers))  # after one
    needed = (fit(dmc.time_steps, 0 * steps, errors).error / dmc.target_error) ** 2
    return min(max(sum(equilibration_steps(dmc)) + math.ceil(needed), dmc.iterations), dmc.longest)


def asks_for_other_dmc(stored: Settings, settings: Settings) -> bool:
    """Whether `settings` ask for DMC, and for another than the `stored` run has had."""
    return bool(settings.dmc.iterations) and stored.dmc != settings.dmc


def can_go_on(old: Diffusion, new: Diffusion) -> bool:
    """Whether `new` can build on the iterations of `old`: it has the same keys, but for its length.

    A length so much shorter that it cuts the equilibration is another calculation.
    """
    if not (old.iterations and new.iterations):
        return False
    keys = ("walkers", "sweeps", "time_steps", "equilibration")
    is_alike = all(getattr(old, key) == getattr(new, key) for key in keys)
    return is_alike and sum(equilibration_steps(new)) >= sum(equilibration_steps(old))


def _refuse_absurd_times(settings: Settings) -> None:
    dmc = settings.dmc
    usual, _ = time_scales(settings.molecule, dmc.sweeps)
    advice = f"For this system they start from {usual:.2g} per hartree if they are left unset."
    if (step := dmc.time_steps[-1]) < SMALLEST_STEP * usual:
        raise InputError(
            f"dmc.time_steps: {step:g} is far too small. The walkers would hardly move, and need "
            f"{dmc.equilibration / step:.2g} steps to cover an imaginary time of "
            f"{dmc.equilibration:g}. {advice}"
        )
    if (step := dmc.time_steps[0]) > LARGEST_STEP * usual:
        raise InputError(
            f"dmc.time_steps: {step:g} is far too large. One step would throw the electrons out of "
            f"their orbitals, and nearly every move would be rejected. {advice}"
        )
    fewest = first_look(dmc.time_steps, dmc.equilibration)
    if dmc.target_error and fewest > max(MOST_ITERATIONS, dmc.longest):
        raise InputError(
            f"dmc.equilibration={dmc.equilibration:g} takes at least {fewest:.2g} iterations at "
            f"these dmc.time_steps before the target error can be judged. Lower it, choose larger "
            "time steps, or raise dmc.max_iterations to that."
        )


def check(settings: Settings) -> list[str]:
    """Refuse what is wrong in combination, and return warnings about keys that do nothing."""
    dmc = settings.dmc
    given = {key: value for key, value in settings.given.items() if key.startswith("dmc.")}
    if not dmc.iterations:
        if given.get("dmc.iterations") == 0:
            return []
        idle = [key for key in given if given[key]]
        return [f"{key} is ignored without dmc.target_error or dmc.iterations." for key in idle]
    if settings.molecule.is_complex:
        raise InputError(
            "Diffusion Monte Carlo needs a real psi, whose nodes it keeps, and at this "
            "system.twist psi is complex. Take twists of 0 and 0.5 alone."
        )
    if not (settings.restore or settings.warm_start or _trains(settings)):
        raise InputError(
            "Diffusion Monte Carlo needs a trained wavefunction, and this run trains none, as "
            "train.iterations is 0. Raise that, or give `vmcspring dmc` a trained run."
        )
    if not settings.inference.iterations:
        raise InputError(
            "Diffusion Monte Carlo starts from inference's walkers, and inference.iterations is 0."
        )
    _refuse_absurd_times(settings)
    if dmc.longest < (fewest := FEWEST_ITERATIONS * len(dmc.time_steps)):
        key = "dmc.max_iterations" if dmc.target_error else "dmc.iterations"
        raise InputError(
            f"{key} must be at least {fewest}, as all {len(dmc.time_steps)} time steps share them."
        )
    if dmc.max_iterations is not None and dmc.max_iterations < dmc.iterations:
        raise InputError(
            f"dmc.max_iterations ({dmc.max_iterations}) is below dmc.iterations "
            f"({dmc.iterations}), which with a target error is the least that is run."
        )
    is_idle = "dmc.max_iterations" in given and not dmc.target_error
    return ["dmc.max_iterations is ignored without dmc.target_error."] * is_idle


def _trains(settings: Settings) -> bool:
    return bool(settings.train.iterations or settings.preliminary.iterations)


def require_trained(origin: Settings, phase: str, iteration: int, source: str) -> None:
    """Refuse the checkpoint after `iteration` of `phase`, if it is from before any training."""
    if origin.restore or origin.warm_start:
        return
    first = "preliminary" if origin.preliminary.iterations else "train"
    if not _trains(origin) or phase == "pretrain" or (phase, iteration) == (first, 0):
        raise InputError(
            f"Diffusion Monte Carlo needs a trained wavefunction, and {source} has had no "
            "training yet. Train it first, with `vmcspring train`."
        )
