"""Every default that depends on the system, the effort or the device.

A recipe gives the whole of them. `choosing` picks one. docs/accuracy.md says what they reach.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

from vmcspring.systems import Molecule
from vmcspring.systems.shells import highest_shell

Values = dict[str, Any]

WALKERS = 256  # on a CPU
MOST_SHARES = 4  # CPUs' worth of walkers on a GPU; the paper's 1000 keep the solve's N^3 small
LARGER_NETWORK_EFFORT = 10
PRELIMINARY_ITERATIONS = 100
JUMPS = 2  # per iteration, where there is more than one nucleus, or spins must trade places
MOST_JUMPS = 32
ITERATIONS_AT_EIGHT = 16_000  # electrons, in a molecule
SMALL_MOLECULE, MOST_ROOM = 16, 2  # electrons, and see `_room`
COOLDOWN = 0.6
CELL_ITERATIONS_AT_EIGHT = 6000
CAUTION_WITH_BARE_CORE = 0.2  # of an explicit step's learning rate
TARGET_ERROR = 4e-4  # hartree, at effort 1
# How many times longer an excited state is fitted and trained. It has nodes to learn, and
# neighbours that lie close.
LONGER_PRETRAINING, LONGER_TRAINING = 4, 2


@dataclasses.dataclass(frozen=True)
class Problem:
    """All that a recipe may know."""

    electrons: int
    effort: float = 1
    stiffness: float = 1
    shares: int = 1  # how many CPUs' worth of walkers the device takes
    is_implicit: bool = False  # whether it trains with `implicit_spring`
    nuclei: int = 1
    has_broken_bond: bool = False
    has_pure_spin: bool = False
    has_low_states: bool = False  # which fade slowly, as in a small molecule with a broken bond
    is_like_beryllium: bool = False
    states: int = 1
    sweeps: bool = True  # unless another move is asked for
    gas_rs: float | None = None  # bohr
    has_bare_core: bool = False
    walkers: int | None = None  # in training, if they are asked for

    @property
    def n(self) -> int:
        return max(self.electrons, 2)

    @property
    def is_scattered(self) -> bool:
        return self.has_broken_bond and self.nuclei > 2


def light(p: Problem) -> Values:
    """A plain FermiNet and SPRING, done in little more than the implicit step takes to compile."""
    is_small = p.electrons <= 2
    return {
        "network": _network(p, *((32, 8, 2, 4) if is_small else (64, 8, 3, 8))),
        "sampler": _moves(p),
        "pretrain": _phase(p, 100 * p.n, 200, 2) | _fit(p, learning_rate=0.01),
        "preliminary": _phase(p, _preliminary_iterations(p), 200, 5) | _clipping(p),
        "train": _phase(p, _training_iterations(p), 100, 5) | _clipping(p),
        "inference": _phase(p, _inference_iterations(p), 200, 5),
        "optimizers": {"spring": _spring(p), "implicit_spring": _implicit_spring(p)},
    }


def all_electron(p: Problem) -> Values:
    """A network that resolves the cores, and an implicit step for their stiff modes."""
    is_large = p.electrons > 7
    return {
        "network": _network(p, *((48, 16, 2, 8) if is_large else (32, 16, 2, 4))),
        "sampler": _moves(p),
        # From Hartree-Fock alone, some seeds stall 20 mHa above beryllium's 2s^2 + 2p^2.
        "pretrain": _phase(p, 100 * p.n, 200, 2) | _fit(p, 0.01, needs_ci=p.is_like_beryllium),
        "preliminary": _phase(p, _preliminary_iterations(p), 200, 5) | _clipping(p),
        "train": _phase(p, _training_iterations(p), 100, 5) | _clipping(p),
        "inference": _phase(p, _inference_iterations(p), 200, 5) | _target_error(p),
        "optimizers": {"spring": _spring(p), "implicit_spring": _implicit_spring(p)},
    }


def valence(p: Problem) -> Values:
    """With pseudopotentials. A linear fit has done most of the pretraining."""
    is_large, pair_width = p.electrons > 7, 8 if p.electrons <= 4 else 16
    usual = p.effort * {1: 300, 2: 700, 3: 2000, 4: 4500, 5: 8000}.get(p.electrons, 20_000)
    length = _implicit_iterations(p) if p.is_implicit else usual
    # A shell of few electrons is loosely bound, and its small gaps need long steps.
    rate = 0.4 / p.electrons if p.electrons >= 4 else 1.6 / p.n**2 / p.stiffness
    # More damping than usual spares the rarely sampled cores SPRING's noise.
    spring = _rounded(learning_rate=rate, decay_rate=20 / usual, damping=0.01, mu=0.97)
    return {
        "network": _network(p, *((48, pair_width, 2, 8) if is_large else (32, pair_width, 2, 4))),
        "sampler": _moves(p),
        "pretrain": _phase(p, 30, 200, 2) | _fit(p, learning_rate=1e-4),
        "preliminary": _phase(p, 0, 200, 5) | _clipping(p),
        "train": _phase(p, length, 100, 3) | _clipping(p),
        "inference": _phase(p, _inference_iterations(p), 200, 5) | _target_error(p),
        "optimizers": {
            "spring": spring | {"norm_constraint": 0.01},
            "implicit_spring": _implicit_spring(p),
        },
    }


def molecular(p: Problem) -> Values:
    """One pass of messages on atomic orbitals, which a linear fit starts at the mean field."""
    room = _room(p)
    length = p.effort * round(ITERATIONS_AT_EIGHT * (p.n / 8) ** 0.5 / room**2, -2)
    fewest = min(_moves(p)["jumps"], 1)  # within a bonded molecule, sweeps do nearly all
    jumps = p.electrons if p.is_scattered else JUMPS if p.has_broken_bond else fewest
    width = 16 * round(3 * room)
    # Further determinants serve one place at a time, so a large molecule gains little from them.
    determinants = 2 * round(2 * room) if p.electrons <= SMALL_MOLECULE or p.states > 1 else 2
    rate = 0.1 * (CAUTION_WITH_BARE_CORE if p.has_bare_core else 1)
    spring = _one_pass_spring(room)
    implicit = {"damping": spring["damping"], "tau": 0.1 * room}
    phases = _one_pass_phases(p, length)
    phases["train"] |= {"walkers": max(WALKERS * p.shares, _walkers_in(room)), "cooldown": COOLDOWN}
    return phases | {
        "network": _network(p, width, pair_width=0, layers=1, determinants=determinants),
        "sampler": {"method": "sweep", "jumps": jumps},
        "optimizers": {
            "spring": _rounded(learning_rate=rate, decay_rate=8 / length, **spring),
            "implicit_spring": _rounded(decay_rate=12 / room**2 / length, **implicit),
        },
    }


def periodic(p: Problem) -> Values:
    """As for a molecule, on Bloch functions. The linear fit is all of its pretraining."""
    length = p.effort * round(CELL_ITERATIONS_AT_EIGHT * (p.n / 8) ** 0.5, -2)
    phases = _one_pass_phases(p, length)
    phases["pretrain"] |= {"iterations": 1, "walkers": 32, "burn_in": 0, "learning_rate": 1e-6}
    width, time = 48, CAUTION_WITH_BARE_CORE if p.has_bare_core else 1
    if p.gas_rs:
        # A rate is a step in imaginary time, and the gas's own time is the plasmon's period.
        width, time = 32, min(p.gas_rs**1.5, p.gas_rs**2)
        phases["inference"] |= _target_error(p, unit=1 / p.gas_rs)
    rates = {"spring": 0.1, "minsr": 0.1, "minsr_momentum": 0.2, "kfac": 0.1}
    options = {
        name: _rounded(learning_rate=rate * time, decay_rate=30 / length)
        for name, rate in rates.items()
    }
    options["spring"] |= _rounded(**_one_pass_spring(room=1))
    return phases | {
        "network": _network(p, width, pair_width=0, layers=1, determinants=2),
        "sampler": {"method": "sweep", "jumps": int(p.nuclei > 1)},
        "optimizers": options | {"implicit_spring": _rounded(decay_rate=12 / length)},
    }


BY_MODEL: dict[str, Callable[[Problem], Values]] = {
    "ferminet": light,
    "psiformer": light,
    "corenet": all_electron,
    "valencenet": valence,
    "messagenet": molecular,
    "shellnet": molecular,
    "cellnet": periodic,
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


def _one_pass_phases(p: Problem, length: float) -> Values:
    burn_in, steps = (30, 1) if p.sweeps else (200, 4)
    clipping = _clipping(p, width=30.0)  # a tight clip hides the cores, where most error is left
    return {
        "pretrain": _phase(p, 10, burn_in, steps) | _fit(p, learning_rate=1e-4),
        "preliminary": _phase(p, 0, burn_in, steps) | clipping,
        "train": _phase(p, length, burn_in, steps) | clipping,
        "inference": _phase(p, _inference_iterations(p), 2 * burn_in, 2 * steps) | _target_error(p),
    }


def _one_pass_spring(room: float) -> dict[str, float]:
    """With more walkers an iteration is less noisy, and so is trusted further."""
    return {"damping": 3e-3 / room**1.5, "mu": 1 - 0.03 * room, "norm_constraint": 5e-3 * room}


def _room(p: Problem) -> float:
    """How many times the usual network and walkers a molecule gets, for fewer iterations.

    A small one exhausts the usual network early, while a large one is limited by its time.
    """
    if p.states > 1 or p.shares == MOST_SHARES:
        return 1  # states cost too much as it is, and a GPU has more of both already
    room = min(SMALL_MOLECULE / p.n, MOST_ROOM)
    if p.walkers and p.walkers < _walkers_in(room):  # too few to train that network
        room = p.walkers / WALKERS
    return max(1, room)


def _walkers_in(room: float) -> int:
    return 32 * round(WALKERS * room / 32)


def _network(p: Problem, width: int, pair_width: int, layers: int, determinants: int) -> Values:
    if p.has_pure_spin and p.electrons > 2:  # coupling open shells uses up determinants
        determinants = 8
    scale = 2 if p.effort >= LARGER_NETWORK_EFFORT or p.shares == MOST_SHARES else 1
    sizes = {"width": width, "pair_width": pair_width, "determinants": determinants}
    switches = dict.fromkeys(["electron_cusp", "nuclear_cusp", "compress_inputs"], True)
    return {name: scale * size for name, size in sizes.items()} | {"layers": layers} | switches


def _moves(p: Problem) -> Values:
    jumps = JUMPS if p.nuclei > 1 or p.has_pure_spin else 0
    if p.is_scattered:  # a stray's way home is one of electrons x nuclei
        jumps = min(p.electrons * p.nuclei, MOST_JUMPS)
    return {"method": "langevin", "jumps": jumps}


def _phase(p: Problem, iterations: float, burn_in: int, mcmc_steps: int) -> Values:
    sizes = {"walkers": WALKERS * p.shares, "burn_in": burn_in, "mcmc_steps": mcmc_steps}
    return sizes | {"iterations": iterations and max(1, round(iterations))}


def _fit(p: Problem, learning_rate: float, needs_ci: bool = False) -> Values:
    target = "ci" if needs_ci or p.has_pure_spin else "hartree_fock"
    return {"learning_rate": learning_rate, "target": target}


def _clipping(p: Problem, width: float = 5.0) -> Values:
    """Among far atoms a few walkers are ions. The tighter clip would hide them from training."""
    return {"clip_scale": "std" if p.is_scattered else "mad", "clip_width": width}


def _preliminary_iterations(p: Problem) -> int:
    """A small system's run is so short that KFAC's compilation costs more than its phase gains."""
    return 0 if p.n <= 4 or p.is_implicit else PRELIMINARY_ITERATIONS


def _implicit_iterations(p: Problem) -> float:
    lengths = {1: 300, 2: 300, 3: 2000, 4: 3000, 5: 3000, 6: 4000, 7: 7000}
    return p.effort * lengths.get(p.electrons, 15_000)


def _training_iterations(p: Problem) -> float:
    if p.is_implicit:
        return _implicit_iterations(p)
    usual = max(1, round(p.effort * p.stiffness * min(125 * p.n**2, 1000 * p.n)))
    return 2 * usual if p.has_low_states else usual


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


def _implicit_spring(p: Problem) -> Values:
    return _rounded(decay_rate=12 / _implicit_iterations(p))  # the rate falls to a thirteenth
