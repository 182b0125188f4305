"""Refusing keys that are wrong in combination, and warning of those that are doubtful or idle."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from vmcspring.config import components, diffusion
from vmcspring.config.lengths import free_phases
from vmcspring.config.schema import OPTIMIZING
from vmcspring.config.settings import Settings
from vmcspring.errors import InputError
from vmcspring.models import MODELS
from vmcspring.optimizers import OPTIMIZERS
from vmcspring.physics.mean_field.basis import PLANE_WAVES
from vmcspring.registry import Registry
from vmcspring.systems import Molecule, ecp, geometry_warnings, read_molecule

FAR_FROM_ORIGIN = 200.0  # bohr; out here float32 resolves 1e-5, which shows beside a nucleus
HEAVIEST_CHEAP_ELEMENT = 10  # neon
MEANINGLESS = "has no meaning in a periodic cell"
NOT_BUILT = "is not built for periodic cells"


def check(settings: Settings, restored: Settings | None) -> list[str]:
    """Raise `InputError`, or return warnings. `restored` is the run that this one starts from."""
    if not settings.schedules():
        raise InputError("Every phase has iterations=0, so there is nothing to run.")
    _check_cell(settings)
    # Each class checks its own options.
    components.build_model(settings)
    components.build_hamiltonian(settings)
    components.build_observables(settings)
    for phase in OPTIMIZING:
        components.build_optimizer(settings, phase)
    inference = settings.inference
    if inference.target_error and (inference.max_iterations or 0) < inference.iterations:
        raise InputError(
            f"inference.max_iterations ({inference.max_iterations}) is below inference.iterations "
            f"({inference.iterations}), which with a target error is the least that is run."
        )
    _check_tolerance(settings)
    return [
        *geometry_warnings(settings.molecule),
        *_check_minutes(settings),
        *diffusion.check(settings),
        *_idle_keys(settings),
        *_about_cores(settings.molecule, settings.given),
        *_about_restored_states(settings, restored),
        *_about_stability(settings),
    ]


def _idle_keys(settings: Settings) -> list[str]:
    states, inference = settings.states, settings.inference
    is_semilocal = any(potential.channels for potential in settings.molecule.potentials)
    # By the start of a key: whether this run has a use for it, and what to say if not.
    uses = {
        "quadrature.": (is_semilocal, ", because no atom has a semilocal pseudopotential"),
        "pretrain.start": (settings.pretrain.iterations, ", because this run has no pretraining"),
        "inference.max_iterations": (inference.target_error, " without inference.target_error"),
        "inference.density_basis": (inference.density_matrix, " without inference.density_matrix"),
        "extra.": (settings.extra.phases, " without extra.phases"),
        "states.spin_shift": (
            settings.holds_spin or settings.guards_spin,
            ", because this run keeps to no one spin",
        ),
        "states.overlap_margin": (
            states.count > 1 or states.symmetry,
            " unless states.count is above 1",
        ),
    }
    return [
        f"{key} is ignored{reason}."
        for start, (is_used, reason) in uses.items()
        for key, value in settings.given.items()
        if key.startswith(start) and value and not is_used
    ]


def _about_stability(settings: Settings) -> list[str]:
    warnings = [
        f"{phase}.mu is 1, so nothing is ever forgotten. The SPRING paper found this unstable; "
        "0.99 is its choice."
        for phase in OPTIMIZING
        if phase in settings.schedules() and getattr(settings, phase).mu == 1
    ]
    farthest = np.abs(settings.molecule.positions).max(initial=0)
    if settings.dtype == "float32" and farthest > FAR_FROM_ORIGIN:
        warnings.append(
            f"Some nuclei are over {FAR_FROM_ORIGIN:g} bohr from the origin, where float32 is "
            "coarse. Move the molecule there, or set dtype=float64."
        )
    return warnings


def _about_restored_states(settings: Settings, restored: Settings | None) -> list[str]:
    if restored is None or not settings.train.iterations:
        return []
    if restored.state:
        return [
            f"This starts from excited state {restored.state} alone, and training will take it "
            "down to the lowest. To keep it, start from the whole run's folder with states.count."
        ]
    if (count := restored.states.count) > settings.states.count:
        return [
            f"The earlier run has {count} states, and this one only {settings.states.count}. To go "
            f"on with all, set states.count={count}."
        ]
    return []


def _about_cores(molecule: Molecule, given: Mapping[str, Any]) -> list[str]:
    """About cores that cost much, and need not."""
    asked = given.get("system.ecp")
    if molecule.potentials or given.get("restore") or ecp.NONE in str(asked or "").lower():
        return []
    if asked is not None:
        return [
            f"system.ecp={asked} gives no atom of {molecule.formula} a pseudopotential, so all "
            "electrons are kept. H and He get one only by name, as in H:ccecp."
        ]
    if molecule.atomic_numbers.max(initial=0) <= HEAVIEST_CHEAP_ELEMENT:
        return []
    choice = ecp.recommended(molecule.symbols)
    try:
        valence = read_molecule(molecule, ecp=choice).n_electrons
    except InputError:  # an ion that has lost its valence electrons
        return []
    return [
        f"This run treats all {molecule.n_electrons} electrons, and the cores past neon make it "
        f"slow and noisy. system.ecp={choice} would leave {valence}, and be far cheaper."
    ] * bool(choice)


def _check_minutes(settings: Settings) -> list[str]:
    """Refuse a budget that could not be kept, and return warnings about it."""
    if not settings.minutes:
        return []
    if not free_phases(settings):
        raise InputError(
            "minutes has nothing to set, as the lengths of training and of inference are both "
            "given. Add --config.train.iterations=None, or leave out minutes."
        )
    if "effort" not in settings.given:
        return []
    return ["minutes sets the lengths, so effort only chooses the size of a new run's network."]


def _check_tolerance(settings: Settings) -> None:
    obstacles = {
        "train.iterations, which it sets": "train.iterations" in settings.given,
        "inference.iterations=0, as it judges by inference": not settings.inference.iterations,
        "states.count, as it judges one state": settings.states.count > 1,
        "DMC, which `vmcspring dmc` can add afterwards": settings.dmc.iterations,
    }
    for obstacle, is_there in obstacles.items():
        if settings.tolerance and is_there:
            raise InputError(f"tolerance does not go with {obstacle}. Leave out one of them.")


def _check_cell(settings: Settings) -> None:
    if settings.molecule.cell is None:
        if "structure_factor" in (settings.inference.observables or ()):
            raise InputError("inference.observables: structure_factor needs a periodic cell.")
        return
    if refused := next(
        (what for what, is_asked in _unfit_for_a_cell(settings).items() if is_asked), None
    ):
        raise InputError(f"{refused}. Leave it out.")
    if settings.model.name not in (fit := _those_that(MODELS, "periodic")):
        raise InputError(
            f"model.name={settings.model.name} is not periodic. In a cell, take {', '.join(fit)}, "
            "or one of your own that declares `periodic = True`."
        )
    fit = _those_that(OPTIMIZERS, "takes_phase")
    for phase in OPTIMIZING if settings.molecule.is_complex else ():
        schedule = getattr(settings, phase)
        if schedule.iterations and schedule.optimizer not in fit:
            raise InputError(
                f"{phase}.optimizer={schedule.optimizer} cannot train a complex psi, which this "
                f"system.twist needs. Take one of {', '.join(fit)}, or twists of 0 and 0.5 alone."
            )


def _those_that(registry: Registry, ability: str) -> list[str]:
    abilities = {name: registry.abilities(registry.get(name)) for name in registry.names()}
    return [name for name, declared in abilities.items() if getattr(declared, ability)]


def _unfit_for_a_cell(settings: Settings) -> dict[str, object]:
    inference, is_gas = settings.inference, not settings.molecule.symbols
    named = inference.observables or ()
    return {
        f"system.field, a uniform field, {MEANINGLESS}": settings.system.field,
        f"The observable dipole {MEANINGLESS}": "dipole" in named,
        f"The observable radial_density {NOT_BUILT}": "radial_density" in named,
        f"inference.forces {NOT_BUILT}": inference.forces or "forces" in named,
        f"inference.density_matrix {NOT_BUILT}": inference.density_matrix,
        f"states.count, for excited states, {NOT_BUILT}": settings.states.count > 1,
        f"states.spin {NOT_BUILT}, but system.spin is": settings.states.spin is not None,
        f"pretrain.start {NOT_BUILT}": settings.pretrain.start,
        f"pretrain.target=ci {NOT_BUILT}": settings.pretrain.target == "ci",
        "sampler.jumps are between nuclei, and the gas has none": is_gas and settings.sampler.jumps,
        "pretrain.basis is for atoms, and the gas starts from plane waves": (
            is_gas and settings.pretrain.basis != PLANE_WAVES
        ),
    }
