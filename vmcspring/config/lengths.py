"""How long the phases are, and what it means to raise `effort` or `minutes` on a run."""

import dataclasses
import math
from collections import ChainMap
from collections.abc import Mapping
from typing import Any

from vmcspring.config.comparison import differences, strain
from vmcspring.config.diffusion import FEWEST_ITERATIONS, first_look
from vmcspring.config.recipes import PRELIMINARY_ITERATIONS, WALKERS
from vmcspring.config.schema import LENGTHS
from vmcspring.config.settings import Settings
from vmcspring.systems import Molecule

FIRST_LOOK = 200  # iterations of inference, before it first compares its error with the target
EARLIEST_LOOK = 100  # iterations; with more than the usual walkers, it looks sooner
LONGEST_INFERENCE = 20  # times its usual length
FULL_STRAIN = 0.45  # a warm start's pace times its strain stays below this
FASTEST_PACE = 6
SHORTEST_WARM_TRAINING = 150  # iterations; SPRING's momentum takes about a hundred to build up
NOTABLE_SLOWDOWN = 2  # of the learning rate, from the old end of training to the new


def implied_lengths(
    usual: Mapping[str, Any], molecule: Molecule, given: Mapping[str, Any], origin: Settings | None
) -> dict[str, dict[str, Any]]:
    """The layers, by source, that the `given` keys put over a recipe's `usual` lengths."""
    layers: dict[str, dict[str, Any]] = {}
    if any(key.startswith("preliminary.") for key in given):
        wanted = {"preliminary.iterations": PRELIMINARY_ITERATIONS}
        layers["because you set up the preliminary phase"] = wanted
    # A length or a time that is asked for ends inference, in place of the usual error bar.
    has_own_end = bool(given.keys() & {"inference.iterations", "minutes"})
    usual_target = None if has_own_end else usual.get("inference.target_error")
    if target := given.get("inference.target_error", usual_target):
        length = max(usual["inference.iterations"], given.get("inference.iterations", 0))
        cap = given.get("inference.max_iterations", min(LONGEST_INFERENCE * length, 10**9))
        look = max(FIRST_LOOK * WALKERS // usual["inference.walkers"], EARLIEST_LOOK)
        bounds = {"inference.iterations": min(look, cap), "inference.max_iterations": cap}
        layers["because inference goes on to a target error"] = bounds
    else:
        layers["because inference has a fixed length"] = {"inference.target_error": None}
    if origin and "warm_start" in given:
        # Inference would now be most of the run. Forces, which are noisier, need all of it.
        shortens_inference = not (target or given.get("inference.forces"))
        layers["for a warm start"] = _warm_start(origin, molecule, usual, shortens_inference)
    if given.get("extra.phases"):
        inference = ChainMap(*layers.values(), dict(usual))
        sizes = ("iterations", "walkers", "burn_in", "mcmc_steps")
        layers["inference's default"] = {f"extra.{s}": inference[f"inference.{s}"] for s in sizes}
    return layers


def _warm_start(
    origin: Settings, molecule: Molecule, usual: Mapping[str, Any], shortens_inference: bool
) -> dict[str, Any]:
    """The `usual` training at a faster pace, so that it ends at the same learning rate."""
    iterations = usual["train.iterations"]
    pace = FULL_STRAIN / max(strain(origin.molecule, molecule), 1e-9)
    pace = max(1, int(min(pace, FASTEST_PACE, iterations / SHORTEST_WARM_TRAINING)))
    if origin.warm_start and origin.molecule.same_system(molecule):
        pace = math.ceil(origin.train.pace or 1)  # the run stands in for an origin that is gone
    lengths = {"train.pace": pace, "train.iterations": max(1, round(iterations / pace))}
    if shortens_inference:
        lengths["inference.iterations"] = -(-usual["inference.iterations"] // min(pace, 2))
    return lengths


def is_given_more_time(stored: Settings, settings: Settings) -> bool:
    """Whether `effort` or `minutes` is raised, so that the whole schedule may change."""
    if settings.minutes:
        is_new = settings.minutes != stored.minutes
        return is_new and settings.minutes > (stored.fitted_minutes or 0)
    is_longer = settings.train.iterations > stored.train.iterations
    return is_longer and bool(stored.minutes or settings.effort > stored.effort)


def only_dmc_is_timed(stored: Settings, settings: Settings) -> bool:
    """Whether `minutes`, stored or new, sets only the length of DMC, as in `vmcspring dmc`."""
    timed = {phase for run in (stored, settings) if run.minutes for phase in free_phases(run)}
    is_alike = (stored.train, stored.inference) == (settings.train, settings.inference)
    return timed == {"dmc"} and is_alike


def is_extended(stored: Settings, settings: Settings) -> bool:
    """Whether training goes on past its earlier end, which outdates what followed it."""
    is_longer = settings.train.iterations > stored.train.iterations
    has_more_time = is_given_more_time(stored, settings) and not only_dmc_is_timed(stored, settings)
    return is_longer or has_more_time


def has_gone_further(stored: Settings, settings: Settings) -> bool:
    """Whether `stored` is the same run with more effort or time."""
    changed = {key for key in differences(stored, settings) if not key.startswith("dmc.")}
    if changed - {*LENGTHS, "minutes"}:
        return False
    if settings.minutes:
        return (stored.minutes or 0) > settings.minutes
    return stored.train.iterations > settings.train.iterations


def advice_on_extending(stored: Settings, settings: Settings) -> str | None:
    """A note for the user, if a larger `train.iterations` runs on at a much decayed rate."""
    train = settings.train
    before, after = (
        1 + (train.decay_rate or 0) * train.k(each.train.iterations) for each in (stored, settings)
    )
    if is_given_more_time(stored, settings) or after < NOTABLE_SLOWDOWN * before:
        return None
    return (
        f"The learning rate goes on falling, to 1/{after:.0f} of its first value. Raising effort "
        "or minutes, with train.iterations unset, would slow its decay to suit the new length."
    )


def awaits_fit(settings: Settings) -> bool:
    """Whether the lengths have yet to be fitted to the present value of `minutes`."""
    return settings.minutes != settings.fitted_minutes


def free_phases(settings: Settings) -> list[str]:
    """The phases whose lengths the user has left unset, so that `minutes` sets them."""
    fixed = {key.partition(".")[0] for key in settings.given if key.endswith("iterations")}
    phases = ("train", "inference", *["dmc"] * bool(settings.dmc.iterations))
    return [phase for phase in phases if phase not in fixed]


def with_lengths(settings: Settings, lengths: dict[str, int]) -> Settings:
    """The run with these iterations by phase, and a learning rate that ends where it would have."""
    train, inference, dmc = settings.train, settings.inference, settings.dmc
    if "train" in lengths:
        if not {"train.pace", "train.decay_rate"} & (settings.given).keys():
            pace = (train.pace or 1) * train.iterations / lengths["train"]
            train = dataclasses.replace(train, pace=float(f"{pace:.4g}"))
        train = dataclasses.replace(train, iterations=lengths["train"])
    if (length := lengths.get("inference")) and inference.target_error:
        fewest = min(inference.iterations, length)
        inference = dataclasses.replace(inference, iterations=fewest, max_iterations=length)
    elif length:
        inference = dataclasses.replace(inference, iterations=length)
    if length := lengths.get("dmc"):
        length = max(length, FEWEST_ITERATIONS * len(dmc.time_steps))
        fewest = min(first_look(dmc.time_steps, dmc.equilibration), length)
        dmc = dataclasses.replace(dmc, iterations=fewest, max_iterations=length)
    return dataclasses.replace(
        settings, train=train, inference=inference, dmc=dmc, fitted_minutes=settings.minutes
    )
