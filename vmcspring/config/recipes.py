"""Every default that depends on the system, the effort or the device.

A model names its recipe in the class attribute `recipe`, which a subclass inherits. A recipe sees
only the `Problem`, so that setting one of its keys changes no other. docs/accuracy.md says what
they reach.
"""

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any

from vmcspring.config import schema
from vmcspring.config.states import first_share
from vmcspring.errors import InputError
from vmcspring.models import MODELS
from vmcspring.parallel.backend.devices import Device
from vmcspring.physics.mean_field.basis import default_basis
from vmcspring.systems import Molecule
from vmcspring.systems.shells import highest_shell, is_four_electron_singlet_cation

Values = dict[str, Any]

DEFAULT_MODEL = "orbitalnet"
WALKERS = 256  # on a CPU
# A GPU would idle between the small kernels of so few, so it takes as many again for each of these.
BYTES_PER_BATCH = 3e9
MOST_BATCHES = 4  # the paper's 1000 walkers still keep the solve's N^3 small
MINUTES_AT_TEN = 15  # for ten electrons, the budget beyond which the network grows
IMPLICIT_COST = 3  # times as many minutes, with a bare core's longer and slower training
MOST_GROWTH = 3  # of the network's sizes, with the budget
FEW = 4  # electrons, or protons in a bare nucleus, up to which plain SPRING does as well as any
PRELIMINARY_ITERATIONS = 100
JUMPS = 2  # per iteration, where there is more than one nucleus, or spins must trade places
MOST_JUMPS = 32
COOLDOWN = 0.6  # the share of training in which the steps fade
TARGET_ERROR = 4e-4  # hartree, at effort 1


@dataclasses.dataclass(frozen=True)
class Recipe:
    name: str
    keys: Values  # by dotted key
    network: Values  # the model's options
    optimizers: dict[str, Values]  # by name, where a short run does better than with their own


@dataclasses.dataclass(frozen=True)
class Problem:
    """All that a recipe may know."""

    molecule: Molecule
    effort: float = 1
    minutes: float | None = None
    batches: int = 1  # how many times a CPU's walkers the device takes
    is_restricted: bool = False  # to one spin or symmetry
    states: int = 1
    sweeps: bool = True  # unless another move is asked for, which takes more steps

    @property
    def electrons(self) -> int:
        return self.molecule.n_electrons

    @property
    def n(self) -> int:
        """The electrons that lengths go by. Hydrogen takes as long as helium."""
        return max(self.electrons, 2)

    @property
    def stiffness(self) -> float:
        return stiffness_of(self.molecule)

    @property
    def is_implicit(self) -> bool:
        return _needs_implicit_step(self.molecule)

    @property
    def is_scattered(self) -> bool:
        """Whether it is three or more atoms that have come apart."""
        return bool(self.molecule.has_far_nuclei) and len(self.molecule.symbols) > 2

    @property
    def growth(self) -> float:
        """How many times the usual sizes the budget allows: its fourth root, within bounds.

        A GPU's batches each take about as little time again. Time grows as the electrons cubed.
        """
        usual_minutes = MINUTES_AT_TEN * (self.n / 10) ** 3 + 1
        usual_minutes *= IMPLICIT_COST if self.is_implicit else 1
        own_minutes = self.minutes and self.minutes * first_share(self.states)
        budget = own_minutes / usual_minutes if own_minutes else self.effort
        return min(max(budget * self.batches**2, 1) ** 0.25, MOST_GROWTH)


def default_optimizer(molecule: Molecule, model: str) -> str:
    """MARCH's metric evens out the default network's very unequal parameters.

    The implicit step damps the fast modes of a core, which would hold an explicit one back.
    """
    is_default = _declared_recipe(model) == "default"
    resolves_shells = is_default or MODELS.abilities(MODELS.get(model)).resolves_shells
    if resolves_shells and _needs_implicit_step(molecule):
        return "implicit_march" if is_default else "implicit_spring"
    return "march" if is_default and molecule.n_electrons > FEW and molecule.symbols else "spring"


def recipe_for(molecule: Molecule, model: str, chosen: Mapping[str, Any], device: Device) -> Recipe:
    """The recipe of `model`. Of the `chosen` keys it reads only those that say what is sought."""
    declared = _declared_recipe(model)
    problem = Problem(
        molecule,
        chosen.get("effort", 1.0),
        chosen.get("minutes"),
        batches=min(max(1, round(device.memory / BYTES_PER_BATCH)), MOST_BATCHES),
        is_restricted=bool(chosen.keys() & {"states.spin", "states.symmetry"}),
        states=chosen.get("states.count", 1),
        sweeps=chosen.get("sampler.method", "sweep") == "sweep",
    )
    name = "default" if molecule.cell else declared or "baseline"
    values = RECIPES[name](problem)
    network, optimizers = values.pop("network"), values.pop("optimizers")
    keys = schema.flatten(values | {"quadrature": quadrature(molecule)})
    keys |= {"train.optimizer": default_optimizer(molecule, model)}
    keys |= {"pretrain.basis": default_basis(molecule)}
    keys |= {"states.pure_spin": True, "inference.spin_squared": True}
    if keys["pretrain.target"] == "hartree_fock" and chosen.get("states.pure_spin", True):
        keys["pretrain.target"] = "spin_projected"
    return Recipe(name, keys, _not_redeclared(model, network) if declared else {}, optimizers)


def _declared_recipe(model: str) -> str | None:
    name = MODELS.abilities(MODELS.get(model, "model.name")).recipe
    if name is not None and name not in RECIPES:
        raise InputError(f"model.name: {model}'s recipe {name!r} is none of {', '.join(RECIPES)}.")
    return name


def _not_redeclared(model: str, network: Values) -> Values:
    """A size for which a subclass states a default of its own is meant, and beats the recipe's."""
    classes = MODELS.get(model).__mro__
    subclasses = classes[: next(n for n, each in enumerate(classes) if "recipe" in vars(each))]
    redeclared = {name for each in subclasses for name in vars(each).get("__annotations__", ())}
    return {option: value for option, value in network.items() if option not in redeclared}


def default(p: Problem) -> Values:
    """For a network whose orbitals a linear fit starts at the mean field, such as `OrbitalNet`."""
    # Training grows quickly while correlations are new to it, and slowly once they repeat.
    length = max(600 + 100 * p.n**2, min(4200 * (p.n - 3.5), 1500 * p.n))
    length = min(length, (2100 if p.molecule.cell else 5600) * p.n**0.5)
    length = p.effort * round(length * max(1, _bare_charge(p.molecule) / 2) ** 0.5, -2)
    burn_in, steps = (30, 1) if p.sweeps else (200, 4)
    clipping = _clipping(p, width=30.0)  # a tight clip hides the cores, where most error is left
    pretraining = _pretraining(p, 1, learning_rate=1e-4)  # the linear fit alone
    # Within a bonded molecule, sweeps do nearly all.
    jumps = JUMPS if p.molecule.has_far_nuclei else min(_jumps(p), 1)
    unit = 1 / p.molecule.finest_length if p.molecule.gas_electrons else 1
    target_error = float(f"{unit * TARGET_ERROR / p.effort**0.5:.2g}")
    inference = _phase(p, _inference_iterations(p), 2 * burn_in, 2 * steps)
    return {
        "network": _sizes(p),
        "sampler": {"method": "sweep", "jumps": p.electrons if p.is_scattered else jumps},
        "pretrain": pretraining | {"burn_in": burn_in, "mcmc_steps": steps},
        "preliminary": _phase(p, 0, burn_in, steps) | clipping,
        "train": _phase(p, length, burn_in, steps) | clipping | {"cooldown": COOLDOWN},
        "inference": inference | {"target_error": target_error},
        "optimizers": _optimizers(p, length),
    }


def _sizes(p: Problem) -> Values:
    """Determinants mend the nodes in one place at a time, so an extended system gains little.

    A bare core holds most of the variance, and needs iterations more than a large network.
    """
    most_pairs, most_width = (4, 3) if p.is_implicit else (8, 4)
    pairs = 1 if p.molecule.cell else p.growth * min(p.n, most_pairs, 800 / p.n**2)
    fewest = 4 if p.is_restricted and p.electrons > 2 else 1  # for a CI start's open shells
    width = 2 if p.molecule.gas_electrons else min((2 * p.n) ** 0.5, most_width, max(3, 64 / p.n))
    return {"width": 16 * round(p.growth * width), "determinants": 2 * max(fewest, round(pairs))}


def _optimizers(p: Problem, length: float) -> dict[str, Values]:
    """A rate is a step in imaginary time. An explicit one must resolve the fastest motion."""
    # A few electrons can be loosely bound, and their small gaps need long steps.
    time = min(max(1, 8 / p.n) / p.stiffness, 5 / max(_bare_charge(p.molecule), 1) ** 2)
    if p.molecule.gas_electrons:  # the plasmon's period
        time = min(p.molecule.finest_length**1.5, p.molecule.finest_length**2)
    rates = dict.fromkeys(["spring", "march", "minsr", "kfac"], 0.1) | {"minsr_momentum": 0.2}
    options = {name: {"learning_rate": rate * time} for name, rate in rates.items()}
    options["spring"] |= {"damping": 3e-3, "mu": 0.97, "norm_constraint": 5e-3}
    options["march"] = options["spring"] | {"longest_row": 2}
    options |= {"implicit_spring": {}, "implicit_march": {}}
    return {name: _rounded(decay_rate=8 / length, **each) for name, each in options.items()}


def baseline(p: Problem) -> Values:
    """For FermiNet and its relatives, which Adam fits to the mean field, and plain SPRING."""
    sizes = (32, 8, 2, 4) if p.electrons <= 2 else (64, 8, 3, 8)
    scale = min(int(p.growth + 0.25), 2)
    network = {"width": scale * sizes[0], "pair_width": scale * sizes[1], "layers": sizes[2]}
    network |= dict.fromkeys(["electron_cusp", "nuclear_cusp", "compress_inputs"], True)
    length = max(1, round(p.effort * p.stiffness * min(125 * p.n**2, 1000 * p.n)))
    # A small system's run is so short that compiling KFAC costs more than its phase gains.
    preliminary = PRELIMINARY_ITERATIONS * (p.n > FEW)
    # This passes close to the rates that the paper tuned for 6 and for 14 electrons.
    caution = min(1, (4 / p.electrons) ** 3)
    spring = _rounded(
        learning_rate=(0.3 if p.electrons <= 2 else 0.1 * caution) / p.stiffness,
        # Any faster, and the steps end before an anion's loose electron has spread out.
        decay_rate=min(0.02 * caution, 0.006) / (p.effort * p.stiffness),
        norm_constraint=max(0.01 * caution**2, 0.001),
    )
    implicit = _rounded(decay_rate=12 / length)
    return {
        "network": network | {"determinants": scale * sizes[3]},
        "sampler": {"method": "langevin", "jumps": _jumps(p)},
        "pretrain": _pretraining(p, 100 * p.n, learning_rate=0.01),
        "preliminary": _phase(p, preliminary, 200, 5) | _clipping(p),
        "train": _phase(p, length, 100, 5) | _clipping(p),
        "inference": _phase(p, _inference_iterations(p), 200, 5),
        "optimizers": dict.fromkeys(["spring", "march"], spring)
        | dict.fromkeys(["implicit_spring", "implicit_march"], implicit),
    }


RECIPES: dict[str, Callable[[Problem], Values]] = {"default": default, "baseline": baseline}


def stiffness_of(molecule: Molecule) -> float:
    """How many times more and smaller steps a highly charged ion needs; 1 for anything else.

    Its excitation energies and the variance of its local energy both grow as the charge squared.
    """
    protons_per_electron = float(molecule.charges.sum()) / max(molecule.n_electrons, 2)
    return max(1, protons_per_electron / 1.5) ** 2


def quadrature(molecule: Molecule) -> Values:
    """The cheapest rule and the fewest pairs whose noise stays below a trained network's own."""
    cores = [p for p in molecule.potentials_by_atom if p and p.channels]
    if not cores:
        return {"order": None, "pairs": None}
    # The rule is exact for the highest projector times the highest orbital of a bare determinant.
    channels = max(core.channels for core in cores)
    order = max(channels - 1 + highest_shell(molecule), 2 if channels == 1 else 3)
    return {"order": order, "pairs": max(2, math.ceil(sum(core.charge for core in cores) / 2))}


def _needs_implicit_step(molecule: Molecule) -> bool:
    return _bare_charge(molecule) > FEW and not molecule.is_complex


def _bare_charge(molecule: Molecule) -> int:
    """The largest Z of the nuclei that have no pseudopotential's core, or 0."""
    atoms = zip(molecule.atomic_numbers, molecule.charges, strict=True)
    return max((int(number) for number, charge in atoms if charge == number), default=0)


def _jumps(p: Problem) -> int:
    nuclei = len(p.molecule.symbols)
    if p.is_scattered:
        # An electron on the wrong fragment returns by just one of the electrons x nuclei jumps.
        return min(p.electrons * nuclei, MOST_JUMPS)
    return JUMPS if nuclei > 1 or p.is_restricted else 0


def _phase(p: Problem, iterations: float, burn_in: int, mcmc_steps: int) -> Values:
    sizes = {"walkers": WALKERS * p.batches, "burn_in": burn_in, "mcmc_steps": mcmc_steps}
    return sizes | {"iterations": iterations and max(1, round(iterations))}


def _pretraining(p: Problem, iterations: int, learning_rate: float) -> Values:
    # From Hartree-Fock alone, some seeds stall 20 mHa above such an ion's 2s^2 + 2p^2.
    needs_ci = p.is_restricted or is_four_electron_singlet_cation(p.molecule)
    target = "ci" if needs_ci else "hartree_fock"
    return _phase(p, iterations, 200, 2) | {"learning_rate": learning_rate, "target": target}


def _clipping(p: Problem, width: float = 5.0) -> Values:
    """Among far atoms a few walkers are ions. The tighter clip would hide them from training."""
    return {"clip_scale": "std" if p.is_scattered else "mad", "clip_width": width}


def _inference_iterations(p: Problem) -> float:
    return p.effort * p.stiffness * 250 * p.n


def _rounded(**values: float) -> Values:
    return {name: float(f"{value:.3g}") for name, value in values.items()}
