"""Registered classes from their config sections. The classes say which options they take."""

import ast
import dataclasses
import json
from collections.abc import Mapping
from typing import Any

import flax.linen as nn

from vmcspring.config import rules
from vmcspring.config.recipes import stiffness_of
from vmcspring.config.schema import PHASES, Settings
from vmcspring.errors import InputError, suggest
from vmcspring.hamiltonian import TERMS, Coulomb, Field, Hamiltonian, Kinetic, Term
from vmcspring.hamiltonian.pseudopotential import Pseudopotential
from vmcspring.mean_field.density_basis import default_density_basis
from vmcspring.models import MODELS
from vmcspring.observables import OBSERVABLES, STANDARD, DensityMatrix, EnergyParts, Observable
from vmcspring.observables.cells import PairCorrelation, StructureFactor
from vmcspring.optimizers import OPTIMIZERS, Optimizer
from vmcspring.penalties import PENALTIES, Overlap, Penalty, TotalSpin
from vmcspring.registry import Registry
from vmcspring.sampling import MOVES, Move
from vmcspring.systems import Molecule

# The classes are in `phases`, which builds on the config.
PHASE_KINDS: Registry = Registry("phase", ["advance", "conclude"], options_of=lambda c: c.Options)

TAKEN_FOLDERS = (*PHASES, "dmc", "states", "evaluations", "superseded")

# Options common enough to have keys of their own. Any other goes under `options`.
MODEL_KEYS = (
    "width",
    "pair_width",
    "layers",
    "determinants",
    "electron_cusp",
    "nuclear_cusp",
    "compress_inputs",
)
OPTIMIZER_KEYS = ("learning_rate", "decay_rate", "damping", "mu", "norm_constraint")


def resolve_options(
    section: str,
    name: str,
    defaults: Mapping[str, Any],
    common_keys: tuple[str, ...],
    given: Mapping[str, Any],
    warnings: list[str],
) -> dict[str, Any]:
    """Return the section's option keys, each set to the given value or else to its default."""
    resolved: dict[str, Any] = {}
    for option in common_keys:
        key = f"{section}.{option}"
        resolved[key] = given.get(key, defaults[option]) if option in defaults else None
        if key in given and option not in defaults:
            warnings.append(f"{key} is ignored, because {name} has no such option.")

    own = {option: value for option, value in defaults.items() if option not in common_keys}
    for option, value in given.get(f"{section}.options", {}).items():
        key = f"{section}.options.{option}"
        if option in common_keys:
            raise InputError(f"Unknown config key {key!r}. Did you mean '{section}.{option}'?")
        if option not in own:
            known = f"Its options: {', '.join(own)}." if own else "It has no options of its own."
            raise InputError(f"{key}: {name} has no such option.{suggest(option, own)} {known}")
        own[option] = _like_default(key, value, own[option])

    named = resolved | {f"{section}.options.{option}": value for option, value in own.items()}
    for key, value in named.items():
        if value is dataclasses.MISSING:
            raise InputError(f"{key} must be set, because {name} has no default for it.")
    # What JSON cannot hold, such as an activation function, stays with the class.
    resolved[f"{section}.options"] = {k: v for k, v in own.items() if _is_plain(v)}
    return resolved


def _is_plain(value: Any) -> bool:
    try:
        json.dumps(value, allow_nan=False)
    except (TypeError, ValueError):
        return False
    return True


def _like_default(key: str, value: Any, default: Any) -> Any:
    """Read `value`, which may be a flag's text, as the type of the option's default."""
    by_type = {bool: rules.boolean, int: rules.integer(-(2**53), 2**53), float: rules.real(-1e30)}
    try:
        if type(default) in by_type:
            value = by_type[type(default)](value)
    except ValueError as error:
        raise InputError(f"{key} must be {error}") from None
    if isinstance(value, str) and not isinstance(default, str):
        try:  # noqa: SIM105
            value = ast.literal_eval(value)
        except (ValueError, SyntaxError):
            pass  # it is text after all
    if not _is_plain(value):
        raise InputError(f"{key} must be a finite number, text or a list of them, not {value!r}.")
    return value


def _arguments(section: Any, common_keys: tuple[str, ...]) -> dict[str, Any]:
    def frozen(value: Any) -> Any:  # JSON turns tuples into lists, which Flax cannot hash
        return tuple(map(frozen, value)) if isinstance(value, list) else value

    common = {key: getattr(section, key) for key in common_keys}
    options = {key: frozen(value) for key, value in section.options.items()}
    return {key: value for key, value in common.items() if value is not None} | options


def build_model(settings: Settings) -> nn.Module:
    kind = MODELS.get(settings.model.name, "model.name")
    arguments = _arguments(settings.model, MODEL_KEYS)
    if any(field.name == "molecule" for field in dataclasses.fields(kind)):
        arguments["molecule"] = settings.molecule
    return kind(**arguments)


def build_optimizer(settings: Settings, phase: str) -> Optimizer:
    section = getattr(settings, phase)
    kind = OPTIMIZERS.get(section.optimizer, f"{phase}.optimizer")
    try:
        return kind(**_arguments(section, OPTIMIZER_KEYS))
    except ValueError as error:
        raise InputError(f"{phase}.optimizer={section.optimizer}: {error}") from error


def _pooled_options(registry: Registry[Any], names: list[str], key: str) -> dict[str, Any]:
    """The options of the classes that `key` names, with their defaults."""
    options: dict[str, Any] = {}
    kind = key.partition(".")[2]
    for name in names:
        if registry.get(name, key).__module__.startswith("vmcspring."):
            raise InputError(f"{key} is for {kind} of your own, and {name} is built in.")
        own = registry.defaults(name)
        if shared := own.keys() & options.keys():
            raise InputError(f"{key}: two {kind} have an option {min(shared)!r}. Rename one.")
        options |= own
    return options


def term_options(names: list[str]) -> dict[str, Any]:
    return _pooled_options(TERMS, names, "system.terms")


def penalty_options(names: list[str]) -> dict[str, Any]:
    return _pooled_options(PENALTIES, names, "states.penalties")


def phase_options(names: list[str]) -> dict[str, Any]:
    for name in names:
        if not name.isidentifier() or name.lower() in TAKEN_FOLDERS:
            raise InputError(f"extra.phases: {name!r} cannot name a folder within the run's.")
    return _pooled_options(PHASE_KINDS, names, "extra.phases")


def build_phase_options(settings: Settings, kind: Any) -> Any:
    own = {field.name for field in dataclasses.fields(kind.Options)}
    return kind.Options(**{k: v for k, v in _arguments(settings.extra, ()).items() if k in own})


def build_hamiltonian(settings: Settings) -> Hamiltonian:
    system = settings.system
    terms: dict[str, Term] = {"kinetic": Kinetic(), "coulomb": Coulomb()}
    if settings.molecule.potentials:
        terms["ecp"] = Pseudopotential(
            settings.quadrature.order or 0, settings.quadrature.pairs or 0
        )
    if system.field:
        terms["field"] = Field(tuple(system.field))
    options = _arguments(system, ())
    for name in system.terms or ():
        own = TERMS.defaults(name, "system.terms").keys() & options.keys()
        terms[name] = TERMS.get(name)(**{option: options[option] for option in own})
    return Hamiltonian(terms)


def build_move(settings: Settings) -> Move:
    return MOVES.get(settings.sampler.method, "sampler.method")(**_arguments(settings.sampler, ()))


def _standard_observables(molecule: Molecule) -> dict[str, Observable]:
    if molecule.cell is None:
        return {name: OBSERVABLES.get(name)() for name in STANDARD}
    return {
        "energy_parts": EnergyParts(is_free=False),
        "pair_distribution": PairCorrelation(molecule),
        "structure_factor": StructureFactor(molecule),
    }


def build_observables(settings: Settings) -> dict[str, Observable]:
    inference, built = settings.inference, _standard_observables(settings.molecule)
    names = [*["spin_squared"] * inference.spin_squared, *(inference.observables or ())]
    names += ["forces"] * inference.forces
    built |= {n: OBSERVABLES.get(n, "inference.observables")() for n in names if n not in built}
    if inference.density_matrix:
        is_excited = bool(settings.state or settings.states.spin)
        basis = inference.density_basis or default_density_basis(settings.molecule, is_excited)
        built["density_matrix"] = DensityMatrix(settings.molecule, basis)
    return built


def build_spin_penalty(settings: Settings) -> TotalSpin:
    # An ion's exchange splittings grow in proportion to its charge.
    return TotalSpin(settings.states.spin_shift * stiffness_of(settings.molecule) ** 0.5)


def build_penalties(settings: Settings) -> dict[str, Penalty]:
    states, molecule = settings.states, settings.molecule
    penalties: dict[str, Penalty] = {"overlap": Overlap(states.overlap_margin)}
    if states.spin is not None and molecule.n_up and molecule.n_down:  # else no other spin exists
        penalties["total_spin"] = build_spin_penalty(settings)
    options = _arguments(states, ())
    for name in states.penalties or ():
        own = PENALTIES.defaults(name, "states.penalties").keys() & options.keys()
        penalties[name] = PENALTIES.get(name)(**{option: options[option] for option in own})
    return penalties
