"""What a periodic cell cannot be asked for, and what needs one."""

from vmcspring.config.completion import OPTIMIZING
from vmcspring.config.schema import Settings
from vmcspring.errors import InputError
from vmcspring.mean_field.basis import PLANE_WAVES
from vmcspring.models import MODELS
from vmcspring.optimizers import OPTIMIZERS
from vmcspring.registry import Registry

MEANINGLESS, NOT_BUILT = "has no meaning in a periodic cell", "is not built for periodic cells"


def check_cell(settings: Settings) -> None:
    if settings.molecule.cell is None:
        if settings.model.name == "cellnet":
            raise InputError("model.name=cellnet needs a periodic cell. Set system.cell.")
        if "structure_factor" in (settings.inference.observables or ()):
            raise InputError("inference.observables: structure_factor needs a periodic cell.")
        return
    if refused := next((what for what, is_asked in _unfit(settings).items() if is_asked), None):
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


def _unfit(settings: Settings) -> dict[str, object]:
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
