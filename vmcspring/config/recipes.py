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
from vmcspring.errors import InputError
from vmcspring.models import MODELS
from vmcspring.parallel.backend.devices import Device
from vmcspring.physics.mean_field.basis import default_basis
from vmcspring.systems import Molecule
from vmcspring.systems.shells import (
    has_all_electron_core,
    highest_shell,
    is_four_electron_singlet_cation,
)

Values = dict[str, Any]

WALKERS = 256  # on a CPU
# A GPU would idle between the small kernels of so few, so it takes as many again for each of these.
BYTES_PER_BATCH = 3e9
MOST_BATCHES = 4  # the paper's 1000 walkers still keep the solve's N^3 small
LARGER_NETWORK_EFFORT = 10  # from here on, the widths and the determinants double
PRELIMINARY_ITERATIONS = 100
JUMPS = 2  # per iteration, where there is more than one nucleus, or spins must trade places
MOST_JUMPS = 32
ITERATIONS_AT_EIGHT = 16_000  # for a molecule of eight electrons, with the smallest network
CELL_ITERATIONS_AT_EIGHT = 6000
SMALL_MOLECULE = 16  # electrons; below this, a molecule gets a larger network
LARGEST_SIZE_FACTOR = 2
COOLDOWN = 0.6  # the share of training in which the steps fade
CAUTION_WITH_BARE_CORE = 0.2  # of an explicit step's learning rate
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
    batches: int = 1  # how many times a CPU's walkers the device takes
    is_implicit: bool = False  # whether its default optimizer is `implicit_spring`
    has_chosen_spin: bool = False  # by `states.spin`
    states: int = 1
    is_warm: bool = False  # whether it starts from a nearby geometry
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
    def is_scattered(self) -> bool:
        """Whether it is three or more atoms that have come apart."""
        return bool(self.molecule.has_far_nuclei) and len(self.molecule.symbols) > 2


def default_model(molecule: Molecule) -> str:
    if molecule.cell:
        return "cellnet"
    if len(molecule.symbols) > 1 and molecule.n_electrons > 4:
        return "shellnet" if has_all_electron_core(molecule) else "messagenet"
    if molecule.potentials:
        return "valencenet"
    return "corenet" if _is_stiff(molecule) else "ferminet"


def default_optimizer(molecule: Molecule, model: str) -> str:
    """The implicit step damps a core's fast modes, in the networks that resolve them.

    MARCH's metric evens out the very unequal parameters of a molecule's network.
    """
    recipe = _declared_recipe(model)
    resolves_core = recipe == "all-electron" or (
        recipe not in (None, "light") and has_all_electron_core(molecule)
    )
    if resolves_core and not molecule.is_complex:
        return "implicit_spring"
    return "march" if recipe == "molecular" and not molecule.cell else "spring"


def recipe_for(molecule: Molecule, model: str, chosen: Mapping[str, Any], device: Device) -> Recipe:
    """The recipe of `model`. Of the `chosen` keys it reads only those that say what is sought."""
    optimizer, declared = default_optimizer(molecule, model), _declared_recipe(model)
    problem = Problem(
        molecule,
        chosen.get("effort", 1.0),
        batches=min(max(1, round(device.memory / BYTES_PER_BATCH)), MOST_BATCHES),
        is_implicit=optimizer == "implicit_spring",
        has_chosen_spin="states.spin" in chosen,
        states=chosen.get("states.count", 1),
        is_warm="warm_start" in chosen,
        sweeps=chosen.get("sampler.method", "sweep") == "sweep",
    )
    name = "periodic" if molecule.cell else declared or "light"
    values = RECIPES[name](problem)
    network, optimizers = values.pop("network"), values.pop("optimizers")
    optimizers["march"] = optimizers["spring"]  # its metric is scaled so that the same ones suit
    keys = schema.flatten(values | {"quadrature": quadrature(molecule)})
    keys |= {"train.optimizer": optimizer, "pretrain.basis": default_basis(molecule)}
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


def light(p: Problem) -> Values:
    """A plain FermiNet and SPRING, done in little more than the implicit step takes to compile."""
    sizes = (32, 8, 2, 4) if p.electrons <= 2 else (64, 8, 3, 8)
    return _two_stream_values(p, sizes, _pretraining(p, 100 * p.n))


def all_electron(p: Problem) -> Values:
    """A network that resolves the cores, and an implicit step for their stiff modes."""
    sizes = (48, 16, 2, 8) if p.electrons > 7 else (32, 16, 2, 4)
    # From Hartree-Fock alone, some seeds stall 20 mHa above beryllium's 2s^2 + 2p^2.
    pretraining = _pretraining(p, 100 * p.n, needs_ci=is_four_electron_singlet_cation(p.molecule))
    values = _two_stream_values(p, sizes, pretraining)
    values["inference"] |= _target_error(p)
    return values


def valence(p: Problem) -> Values:
    """With pseudopotentials. A linear fit starts the network at the mean field."""
    pair_width = 8 if p.electrons <= 4 else 16
    sizes = (48, pair_width, 2, 8) if p.electrons > 7 else (32, pair_width, 2, 4)
    usual = p.effort * {1: 300, 2: 700, 3: 2000, 4: 4500, 5: 8000}.get(p.electrons, 20_000)
    length = _implicit_iterations(p) if p.is_implicit else usual
    # A shell of few electrons is loosely bound, and its small gaps need long steps.
    rate = 0.4 / p.electrons if p.electrons >= 4 else 1.6 / p.n**2 / p.stiffness
    # More damping than usual spares the rarely sampled cores SPRING's noise.
    spring = _rounded(learning_rate=rate, decay_rate=20 / length, damping=0.01, mu=0.97)
    values = _two_stream_values(p, sizes, _linear_pretraining(p))
    values["preliminary"]["iterations"] = 0
    values["train"] |= _phase(p, length, 100, 3)
    values["inference"] |= _target_error(p)
    values["optimizers"]["spring"] = spring | {"norm_constraint": 0.01}
    return values


def molecular(p: Problem) -> Values:
    """One pass of messages on atomic orbitals, which a linear fit starts at the mean field."""
    size = _size_factor(p)
    length = p.effort * round(ITERATIONS_AT_EIGHT * (p.n / 8) ** 0.5 / size**2, -2)
    fewest = min(_moves(p)["jumps"], 1)  # within a bonded molecule, sweeps do nearly all
    jumps = p.electrons if p.is_scattered else JUMPS if p.molecule.has_far_nuclei else fewest
    width = 16 * round(3 * size)
    # Further determinants serve one place at a time, so a large molecule gains little from them.
    determinants = 2 * round(2 * size) if p.electrons <= SMALL_MOLECULE or p.states > 1 else 2
    rate = 0.1 * (CAUTION_WITH_BARE_CORE if has_all_electron_core(p.molecule) else 1)
    spring = _one_pass_spring(size)
    implicit = {"damping": spring["damping"], "tau": 0.1 * size}
    phases = _one_pass_phases(p, length)
    walkers = max(WALKERS * p.batches, 32 * round(WALKERS * size / 32))
    phases["train"] |= {"walkers": walkers, "cooldown": COOLDOWN}
    # With as many walkers, inference runs the programs that training has compiled.
    samples = phases["inference"]["iterations"] * phases["inference"]["walkers"]
    phases["inference"] |= {"walkers": walkers, "iterations": -(-samples // walkers)}
    return phases | {
        "network": _network(p, width, pair_width=0, layers=1, determinants=determinants),
        "sampler": {"method": "sweep", "jumps": jumps},
        "optimizers": {
            "spring": _rounded(learning_rate=rate, decay_rate=8 / length, **spring),
            "implicit_spring": _rounded(decay_rate=12 / size**2 / length, **implicit),
        },
    }


def periodic(p: Problem) -> Values:
    """As for a molecule, on Bloch functions. The linear fit is all of its pretraining."""
    length = p.effort * round(CELL_ITERATIONS_AT_EIGHT * (p.n / 8) ** 0.5, -2)
    phases = _one_pass_phases(p, length)
    width, time = 48, CAUTION_WITH_BARE_CORE if has_all_electron_core(p.molecule) else 1
    if p.molecule.gas_electrons:
        # A rate is a step in imaginary time, and the gas's own time is the plasmon's period.
        rs = p.molecule.finest_length
        width, time = 32, min(rs**1.5, rs**2)
        phases["inference"] |= _target_error(p, unit=1 / rs)
    rates = {"spring": 0.1, "minsr": 0.1, "minsr_momentum": 0.2, "kfac": 0.1}
    options = {
        name: _rounded(learning_rate=rate * time, decay_rate=30 / length)
        for name, rate in rates.items()
    }
    options["spring"] |= _rounded(**_one_pass_spring(size=1))
    return phases | {
        "network": _network(p, width, pair_width=0, layers=1, determinants=2),
        "sampler": {"method": "sweep", "jumps": int(len(p.molecule.symbols) > 1)},
        "optimizers": options | {"implicit_spring": _rounded(decay_rate=12 / length)},
    }


RECIPES: dict[str, Callable[[Problem], Values]] = {
    "light": light,
    "all-electron": all_electron,
    "valence": valence,
    "molecular": molecular,
    "periodic": periodic,
}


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


def _is_stiff(molecule: Molecule) -> bool:
    """Whether, with all electrons, an explicit step that the core can bear is too slow."""
    return molecule.n_electrons > (2 if molecule.charge else 4)


def _two_stream_values(p: Problem, sizes: tuple[int, ...], pretraining: Values) -> Values:
    """What the recipes of FermiNet and its relatives share."""
    # A small system's run is so short that compiling KFAC costs more than its phase gains.
    preliminary = 0 if p.n <= 4 or p.is_implicit else PRELIMINARY_ITERATIONS
    implicit = _rounded(decay_rate=12 / _implicit_iterations(p))  # the rate falls to a thirteenth
    return {
        "network": _network(p, *sizes),
        "sampler": _moves(p),
        "pretrain": pretraining,
        "preliminary": _phase(p, preliminary, 200, 5) | _clipping(p),
        "train": _phase(p, _training_iterations(p), 100, 5) | _clipping(p),
        "inference": _phase(p, _inference_iterations(p), 200, 5),
        "optimizers": {"spring": _spring(p), "implicit_spring": implicit},
    }


def _one_pass_phases(p: Problem, length: float) -> Values:
    burn_in, steps = (30, 1) if p.sweeps else (200, 4)
    clipping = _clipping(p, width=30.0)  # a tight clip hides the cores, where most error is left
    return {
        "pretrain": _linear_pretraining(p) | {"burn_in": burn_in, "mcmc_steps": steps},
        "preliminary": _phase(p, 0, burn_in, steps) | clipping,
        "train": _phase(p, length, burn_in, steps) | clipping,
        "inference": _phase(p, _inference_iterations(p), 2 * burn_in, 2 * steps) | _target_error(p),
    }


def _one_pass_spring(size: float) -> dict[str, float]:
    """With more walkers an iteration is less noisy, and so is trusted further."""
    return {"damping": 3e-3 / size**1.5, "mu": 1 - 0.03 * size, "norm_constraint": 5e-3 * size}


def _size_factor(p: Problem) -> float:
    """How many times the smallest network and batch a molecule gets, for fewer iterations.

    A small molecule soon exhausts the smallest network, while a large one is limited by its time.
    """
    if p.states > 1 or p.batches == MOST_BATCHES:
        return 1  # states cost too much as it is, and a GPU has more of both already
    return max(1, min(SMALL_MOLECULE / p.n, LARGEST_SIZE_FACTOR))


def _network(p: Problem, width: int, pair_width: int, layers: int, determinants: int) -> Values:
    if p.has_chosen_spin and p.electrons > 2:  # a CI start couples open shells by determinants
        determinants = 8
    scale = 2 if p.effort >= LARGER_NETWORK_EFFORT or p.batches == MOST_BATCHES else 1
    sizes = {"width": width, "pair_width": pair_width, "determinants": determinants}
    switches = dict.fromkeys(["electron_cusp", "nuclear_cusp", "compress_inputs"], True)
    return {name: scale * size for name, size in sizes.items()} | {"layers": layers} | switches


def _moves(p: Problem) -> Values:
    nuclei = len(p.molecule.symbols)
    jumps = JUMPS if nuclei > 1 or p.has_chosen_spin else 0
    if p.is_scattered:
        # An electron on the wrong fragment returns by just one of the electrons x nuclei jumps.
        jumps = min(p.electrons * nuclei, MOST_JUMPS)
    return {"method": "langevin", "jumps": jumps}


def _phase(p: Problem, iterations: float, burn_in: int, mcmc_steps: int) -> Values:
    sizes = {"walkers": WALKERS * p.batches, "burn_in": burn_in, "mcmc_steps": mcmc_steps}
    return sizes | {"iterations": iterations and max(1, round(iterations))}


def _pretraining(
    p: Problem, iterations: int, learning_rate: float = 0.01, needs_ci: bool = False
) -> Values:
    target = "ci" if needs_ci or p.has_chosen_spin else "hartree_fock"
    return _phase(p, iterations, 200, 2) | {"learning_rate": learning_rate, "target": target}


def _linear_pretraining(p: Problem) -> Values:
    """The linear fit alone. The walkers of an excited state first spread out in its CI start."""
    return _pretraining(p, 10 if p.states > 1 else 1, learning_rate=1e-4)


def _clipping(p: Problem, width: float = 5.0) -> Values:
    """Among far atoms a few walkers are ions. The tighter clip would hide them from training."""
    return {"clip_scale": "std" if p.is_scattered else "mad", "clip_width": width}


def _implicit_iterations(p: Problem) -> float:
    lengths = {1: 300, 2: 300, 3: 2000, 4: 3000, 5: 3000, 6: 4000, 7: 7000}
    return p.effort * lengths.get(p.electrons, 15_000)


def _training_iterations(p: Problem) -> float:
    if p.is_implicit:
        return _implicit_iterations(p)
    usual = max(1, round(p.effort * p.stiffness * min(125 * p.n**2, 1000 * p.n)))
    # The low states of a small molecule with a broken bond fade slowly.
    has_low_states = p.molecule.has_far_nuclei and not (_is_stiff(p.molecule) or p.is_warm)
    return 2 * usual if has_low_states else usual


def _inference_iterations(p: Problem) -> float:
    return p.effort * p.stiffness * 250 * p.n


def _target_error(p: Problem, unit: float = 1) -> Values:
    return {"target_error": float(f"{unit * TARGET_ERROR / p.effort**0.5:.2g}")}


def _rounded(**values: float) -> Values:
    return {name: float(f"{value:.3g}") for name, value in values.items()}


def _spring(p: Problem) -> Values:
    # This passes close to the rates that the paper tuned for 6 and for 14 electrons.
    caution = min(1, (4 / p.electrons) ** 3)
    return _rounded(
        learning_rate=(0.3 if p.electrons <= 2 else 0.1 * caution) / p.stiffness,
        # Any faster, and the steps end before an anion's loose electron has spread out.
        decay_rate=min(0.02 * caution, 0.006) / (p.effort * p.stiffness),
        norm_constraint=max(0.01 * caution**2, 0.001),
    )
