"""The settings of each excited state's own run."""

import dataclasses

from vmcspring.config import Settings
from vmcspring.config.recipes import JUMPS, RECIPES, Problem
from vmcspring.models import MODELS

# An excited state has nodes to learn, and neighbours that lie close.
LONGER_PRETRAINING = 4  # times the first state's
LONGER_TRAINING = 2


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
    replace = dataclasses.replace
    return replace(
        settings,
        state=index,
        name=f"{settings.name}_state{index}",
        workdir=workdir,
        restore=source if settings.restore else None,
        warm_start=source if settings.warm_start else None,
        reference_source=None,
        system=replace(settings.system, reference=None),
        states=replace(settings.states, count=1),
        # An excited electron is far from the others, and only a swap lets it trade places.
        sampler=replace(settings.sampler, jumps=settings.sampler.jumps or JUMPS),
        pretrain=replace(settings.pretrain, iterations=pretraining, target="ci", start=None),
        train=replace(
            train,
            iterations=LONGER_TRAINING * train.iterations,
            decay_rate=train.decay_rate and train.decay_rate / LONGER_TRAINING,
        ),
    )
