"""The settings of each excited state's own run."""

import dataclasses

from vmcspring.config import Settings
from vmcspring.config.recipes import JUMPS, RECIPES, Problem
from vmcspring.config.states import LONGER_TRAINING
from vmcspring.models import MODELS

LONGER_PRETRAINING = 4  # times the first state's
SPREADING = 10  # iterations at least, in which the walkers spread out in the CI start


def excited_settings(
    settings: Settings, index: int, workdir: str, source: str | None, begun: Settings | None
) -> Settings:
    """The run that finds state `index`, from the same state of an earlier run if there is one.

    One that has `begun` keeps its start and its spin.
    """
    replace, train, first = dataclasses.replace, settings.train, settings.pretrain.iterations
    if (settings.restore or settings.warm_start) and not source:
        model = MODELS.abilities(MODELS.get(settings.model.name))
        usual = RECIPES[model.recipe or "baseline"](Problem(settings.molecule))
        first = usual["pretrain"]["iterations"] * bool(model.orbitals)
        train = replace(train, iterations=round(train.iterations * (train.pace or 1)), pace=None)
    if first and "pretrain.iterations" not in settings.given:
        first = max(first, SPREADING)
    pretraining = begun.pretrain.iterations if begun else LONGER_PRETRAINING * first
    spin = abs(settings.molecule.spin) if settings.holds_spin else None
    return replace(
        settings,
        state=index,
        fitted_minutes=settings.minutes,  # its lengths follow from the first state's
        name=f"{settings.name}_state{index}",
        workdir=workdir,
        restore=source if settings.restore else None,
        warm_start=source if settings.warm_start else None,
        reference_source=None,
        system=replace(settings.system, reference=None),
        states=replace(settings.states, count=1, spin=begun.states.spin if begun else spin),
        # An excited electron is far from the others, and only a swap lets it trade places.
        sampler=replace(settings.sampler, jumps=settings.sampler.jumps or JUMPS),
        pretrain=replace(settings.pretrain, iterations=pretraining, target="ci", start=None),
        train=replace(
            train,
            iterations=LONGER_TRAINING * train.iterations,
            decay_rate=train.decay_rate and train.decay_rate / LONGER_TRAINING,
        ),
    )
