"""The model, the optimizer and the other registered classes, built from their settings."""

import dataclasses
from typing import Any

import flax.linen as nn

from vmcspring.config.recipes import stiffness_of
from vmcspring.config.settings import Settings
from vmcspring.errors import InputError
from vmcspring.models import MODELS
from vmcspring.optimizers import OPTIMIZERS, Optimizer
from vmcspring.physics.hamiltonian import TERMS, Coulomb, Field, Hamiltonian, Kinetic, Term
from vmcspring.physics.hamiltonian.pseudopotential import Pseudopotential
from vmcspring.physics.irreps import abelian_group
from vmcspring.physics.mean_field.ci_start import CIStart
from vmcspring.physics.mean_field.density_basis import default_density_basis
from vmcspring.physics.observables import (
    OBSERVABLES,
    STANDARD,
    DensityMatrix,
    EnergyParts,
    Observable,
)
from vmcspring.physics.observables.cells import PairCorrelation, StructureFactor
from vmcspring.physics.penalties import PENALTIES, Overlap, Penalty, Symmetry, TotalSpin
from vmcspring.physics.sampling import MOVES, Move
from vmcspring.registry import Registry
from vmcspring.systems import Molecule

# The classes are in `phases`, which builds on the config.
PHASE_KINDS: Registry = Registry("phase", ["advance", "conclude"], options_of=lambda c: c.Options)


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


def _arguments(section: Any, common_keys: tuple[str, ...]) -> dict[str, Any]:
    def frozen(value: Any) -> Any:  # JSON turns tuples into lists, which Flax cannot hash
        return tuple(map(frozen, value)) if isinstance(value, list) else value

    common = {key: getattr(section, key) for key in common_keys}
    options = {key: frozen(value) for key, value in section.options.items()}
    return {key: value for key, value in common.items() if value is not None} | options


def build_model(settings: Settings) -> nn.Module:
    kind = MODELS.get(settings.model.name, "model.name")
    if (version := MODELS.abilities(kind).psi_version) != settings.psi_version:
        raise InputError(
            f"These parameters belong to version {settings.psi_version} of {settings.model.name}, "
            f"and its class is at version {version}, in which they would give another psi. "
            "Go back to the definition that wrote them, or train afresh in another workdir."
        )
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
        "energy_parts": EnergyParts(is_in_open_space=False),
        "pair_distribution": PairCorrelation(molecule),
        "structure_factor": StructureFactor(molecule),
    }


def build_observables(settings: Settings) -> dict[str, Observable]:
    inference, built = settings.inference, _standard_observables(settings.molecule)
    names = [*["spin_squared"] * inference.spin_squared, *(inference.observables or ())]
    names += ["forces"] * inference.forces
    built |= {n: OBSERVABLES.get(n, "inference.observables")() for n in names if n not in built}
    if inference.density_matrix:
        is_excited = bool(settings.state or settings.states.spin or settings.states.symmetry)
        basis = inference.density_basis or default_density_basis(settings.molecule, is_excited)
        built["density_matrix"] = DensityMatrix(settings.molecule, basis)
    return built


def build_spin_penalty(settings: Settings) -> TotalSpin:
    # An ion's exchange splittings grow in proportion to its charge.
    return TotalSpin(settings.states.spin_shift * stiffness_of(settings.molecule) ** 0.5)


def build_ci_start(settings: Settings) -> CIStart:
    problem = settings.molecule, settings.pretrain.basis, settings.system.field
    return CIStart(*problem, settings.holds_spin, settings.states.symmetry)


def _symmetry_penalty(settings: Settings, irrep: str) -> Symmetry:
    """It lifts the lowest state of any symmetry well above the one that is sought."""
    group, energies = abelian_group(settings.molecule), build_ci_start(settings).states.energies
    gap = energies[min(settings.state, len(energies) - 1)]
    shift = settings.states.overlap_margin + 1.5 * round(float(gap), 2)
    return Symmetry(group.matrices[1:], group.characters[irrep][1:], shift)


def build_penalties(settings: Settings) -> dict[str, Penalty]:
    states, molecule = settings.states, settings.molecule
    penalties: dict[str, Penalty] = {"overlap": Overlap(states.overlap_margin)}
    if settings.holds_spin and molecule.n_up and molecule.n_down:  # else no other spin exists
        penalties["total_spin"] = build_spin_penalty(settings)
    if states.symmetry and len(abelian_group(molecule).matrices) > 1:
        penalties["symmetry"] = _symmetry_penalty(settings, states.symmetry)
    options = _arguments(states, ())
    for name in states.penalties or ():
        own = PENALTIES.defaults(name, "states.penalties").keys() & options.keys()
        penalties[name] = PENALTIES.get(name)(**{option: options[option] for option in own})
    return penalties
