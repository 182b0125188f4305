"""The keys that `effort` and `minutes` decide, and what it means to raise either on a run."""

import dataclasses

from vmcspring.config.comparison import differences
from vmcspring.config.diffusion import FEWEST_ITERATIONS, first_look
from vmcspring.config.schema import Settings
from vmcspring.errors import InputError

LENGTHS = (
    *("train.iterations", "train.decay_rate", "train.pace", "train.cooldown", "extra.iterations"),
    *("inference.iterations", "inference.target_error", "inference.max_iterations"),
    *("dmc.iterations", "dmc.max_iterations"),
)
NOTABLE_SLOWDOWN = 2  # of the learning rate, from the old end of training to the new


def keeps_lengths(stored: Settings, settings: Settings) -> bool:
    """Whether the `stored` run keeps its values of `LENGTHS`.

    Under `minutes` it does, even if they are raised: the lengths are fitted anew only as it runs.
    """
    if stored.minutes or settings.minutes:
        return bool(stored.minutes and settings.minutes)
    return stored.effort == settings.effort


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
    fixed = {key.partition(".")[0] for key in settings.given or {} if key.endswith("iterations")}
    phases = ("train", "inference", *["dmc"] * bool(settings.dmc.iterations))
    return [phase for phase in phases if phase not in fixed]


def with_lengths(settings: Settings, lengths: dict[str, int]) -> Settings:
    """The run with these iterations by phase, and a learning rate that ends where it would have."""
    train, inference, dmc = settings.train, settings.inference, settings.dmc
    if "train" in lengths:
        if not {"train.pace", "train.decay_rate"} & (settings.given or {}).keys():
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


def check_minutes(settings: Settings) -> list[str]:
    """Refuse a budget that could not be kept, and return warnings about it."""
    if not settings.minutes:
        return []
    if not free_phases(settings):
        raise InputError(
            "minutes has nothing to set, as the lengths of training and of inference are both "
            "given. Add --config.train.iterations=None, or leave out minutes."
        )
    if settings.states.are_chosen:
        raise InputError(
            "minutes does not go with states.count or states.spin. Set effort instead; "
            "`vmcspring plan` says how long that will take."
        )
    if "effort" not in (settings.given or {}):
        return []
    return ["minutes sets the lengths, so effort only chooses the size of a new run's network."]
