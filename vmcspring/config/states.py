"""The `states` keys: which spins are possible, and the settings of each excited state's own run."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from vmcspring.config.recipes import JUMPS, LONGER_PRETRAINING, LONGER_TRAINING, Problem, light
from vmcspring.config.schema import Settings, States
from vmcspring.errors import InputError
from vmcspring.models import MODELS
from vmcspring.systems import Molecule
from vmcspring.systems.shells import multiplicity_name


def at_total_spin(molecule: Molecule, given: Mapping[str, Any]) -> tuple[Molecule, list[str]]:
    """The molecule with |N_up - N_down| = `states.spin`, and any warning about that.

    All members of a multiplet have one energy, and this one has no lower spin to fall into.
    """
    wanted, own, electrons = given.get("states.spin"), abs(molecule.spin), molecule.n_electrons
    if wanted is None:
        return molecule, []
    possible = range(own, electrons + 1, 2)
    if wanted not in possible:
        listed = [*possible[:6], "...", electrons] if len(possible) > 7 else possible
        choices = f"Possible values of states.spin, which is 2S: {', '.join(map(str, listed))}."
        if wanted in range(own % 2, own, 2):
            raise InputError(
                f"states.spin={wanted} is below |N_up - N_down| = {own}. {choices} For a "
                f"{multiplicity_name(wanted)}, set system.spin={wanted} as well."
            )
        noun = "electron" if electrons == 1 else "electrons"
        raise InputError(f"states.spin: {electrons} {noun} cannot have 2S = {wanted}. {choices}")
    if wanted == own:
        return molecule, []
    if given.get("system.terms") and "system.spin" in given:
        raise InputError(
            f"states.spin={wanted} is found at system.spin={wanted}, and a term of your own may "
            "tell the two spins apart. Set system.spin to that, or leave it unset."
        )
    spin = -wanted if molecule.spin < 0 else wanted
    origins = dataclasses.replace(molecule.origins, spin="from states.spin")
    warning = (
        f"states.spin={wanted} is found with N_up - N_down = {spin} in place of {molecule.spin}. "
        "Energies and oscillator strengths are the same for all members of a multiplet."
    )
    changed = dataclasses.replace(molecule, spin=spin, origins=origins)
    return changed, [warning] if "system.spin" in given else []


def states_warnings(settings: Settings, restored: Settings | None) -> list[str]:
    states, usual, warnings = settings.states, States(), []
    if states.spin is None and not settings.guards_spin and states.spin_shift != usual.spin_shift:
        warnings.append("states.spin_shift is ignored, because this run keeps to no one spin.")
    if states.count == 1 and states.overlap_margin != usual.overlap_margin:
        warnings.append("states.overlap_margin is ignored unless states.count is above 1.")
    if restored is None or not settings.train.iterations:
        return warnings
    if restored.state:
        warnings.append(
            f"This starts from excited state {restored.state} alone, and training will take it "
            "down to the lowest. To keep it, start from the whole run's folder with states.count."
        )
    elif restored.states.count > states.count:
        warnings.append(
            f"The earlier run has {restored.states.count} states, and this one only "
            f"{states.count}. To go on with all, set states.count={restored.states.count}."
        )
    return warnings


def excited_settings(settings: Settings, index: int, workdir: str, source: str | None) -> Settings:
    """The run that finds state `index`, from the same state of an earlier run if there is one."""
    pretraining = LONGER_PRETRAINING * settings.pretrain.iterations
    began_elsewhere = settings.restore or settings.warm_start
    train = settings.train
    if began_elsewhere and not source:
        usual = light(Problem(settings.molecule.n_electrons))["pretrain"]
        has_orbitals = bool(MODELS.abilities(MODELS.get(settings.model.name)).orbitals)
        pretraining = LONGER_PRETRAINING * usual["iterations"] * has_orbitals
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
