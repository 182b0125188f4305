"""The settings of each excited state's own run."""

import dataclasses

from vmcspring.config import Settings
from vmcspring.config.recipes import JUMPS, RECIPES, Problem
from vmcspring.models import MODELS

# An excited state has nodes to learn, and neighbours that lie close.
LONGER_PRETRAINING = 4  # times the first state's
LONGER_TRAINING = 2


def first_share(count: int) -> float:
    """The first state's share of the time that `count` states take.

    Three quarters of a state's time go into training, where each lower state adds a tenth to an
    iteration. Comparing the states takes about as long as their inference.
    """
    training = 1 + sum(LONGER_TRAINING * (1 + 0.1 * lower) for lower in range(1, count))
    return 1 / (0.75 * training + 0.25 * (2 * count if count > 1 else 1))


def excited_settings(settings: Settings, index: int, workdir: str, source: str | None) -> Settings:
    """The run that finds state `index`, from the same state of an earlier run if there is one."""
    pretraining = LONGER_PRETRAINING * settings.pretrain.iterations
    began_elsewhere = settings.restore or settings.warm_start
    train = settings.train
    if began_elsewhere and not source:
        model = MODELS.abilities(MODELS.get(settings.model.name))
        usual = RECIPES[model.recipe or "baseline"](Problem(settings.molecule, states=index + 1))
        pretraining = LONGER_PRETRAINING * usual["pretrain"]["iterations"] * bool(model.orbitals)
        usual_length = round(train.iterations * (train.pace or 1))
        train = dataclasses.replace(train, iterations=usual_length, pace=None)
    replace, spin = (
        dataclasses.replace,
        abs(settings.molecule.spin) if settings.holds_spin else None,
    )
    return replace(
        settings,
        state=index,
        minutes=None,  # its lengths follow from the first state's
        fitted_minutes=None,
        name=f"{settings.name}_state{index}",
        workdir=workdir,
        restore=source if settings.restore else None,
        warm_start=source if settings.warm_start else None,
        reference_source=None,
        system=replace(settings.system, reference=None),
        states=replace(settings.states, count=1, spin=spin),
        # An excited electron is far from the others, and only a swap lets it trade places.
        sampler=replace(settings.sampler, jumps=settings.sampler.jumps or JUMPS),
        pretrain=replace(settings.pretrain, iterations=pretraining, target="ci", start=None),
        train=replace(
            train,
            iterations=LONGER_TRAINING * train.iterations,
            decay_rate=train.decay_rate and train.decay_rate / LONGER_TRAINING,
        ),
    )
