"""The defaults, sized for a laptop. docs/accuracy.md says what they reach."""

import dataclasses
from typing import Any

from ml_collections import ConfigDict

from vmcspring.config.schema import Config
from vmcspring.systems import Molecule

RUNS = "runs"  # the folder of run folders
DEFAULT_MOLECULE = "LiH"
DEFAULT_MODEL = "ferminet"
LARGER_NETWORK_EFFORT = 10
PRELIMINARY_ITERATIONS = 100
# Raise this with any change to the values below, so that runs begun before it keep their own.
EDITION = 4


def default_config() -> ConfigDict:
    """Return a config in which everything that depends on the system is still unset."""
    return ConfigDict(dataclasses.asdict(Config()), type_safe=False)


def stiffness_of(molecule: Molecule) -> float:
    """How many times more and smaller steps a highly charged ion needs; 1 for anything else.

    Its excitation energies and the variance of its local energy both grow as the charge squared.
    """
    protons_per_electron = float(molecule.charges.sum()) / max(molecule.n_electrons, 2)
    return max(1, protons_per_electron / 1.5) ** 2


def sized_defaults(electrons: int, effort: float) -> dict[str, Any]:
    """The moves and the phases' sizes. They depend on the electron count and `effort` alone."""
    n = max(electrons, 2)
    # A small system's run is so short that KFAC's compilation costs more than its phase gains.
    preliminary = 0 if n <= 4 else PRELIMINARY_ITERATIONS
    phases = {  # iterations, burn-in moves, moves per iteration
        "pretrain": (100 * n, 200, 2),
        "preliminary": (preliminary, 200, 5),
        "train": (effort * min(125 * n**2, 1000 * n), 100, 5),
        "inference": (effort * 250 * n, 200, 5),
    }
    sizes: dict[str, Any] = {"sampler.method": "langevin"}
    for phase, (iterations, burn_in, steps) in phases.items():
        sizes[f"{phase}.iterations"] = iterations and max(1, round(iterations))
        sizes[f"{phase}.walkers"] = 256
        sizes[f"{phase}.burn_in"] = burn_in
        sizes[f"{phase}.mcmc_steps"] = steps
    return sizes


def implicit_iterations(electrons: int) -> int:
    """Of training with the implicit step, at effort 1."""
    return {1: 300, 2: 300, 3: 2000, 4: 3000, 5: 3000, 6: 4000, 7: 7000}.get(electrons, 15_000)


def sized_model(
    name: str, electrons: int, effort: float, has_pure_spin: bool = False
) -> dict[str, Any]:
    """What the built-in models take where the config is silent."""
    if name not in ("corenet", "ferminet", "psiformer", "valencenet"):
        return {}
    sizes = {"width": 64, "pair_width": 8, "layers": 3, "determinants": 8}
    if name in ("corenet", "valencenet"):
        sizes = {"width": 32, "pair_width": 16, "layers": 2, "determinants": 4}
        sizes |= {"pair_width": 8} if name == "valencenet" and electrons <= 4 else {}
        sizes |= {"width": 48, "determinants": 8} if electrons > 7 else {}
    elif electrons <= 2:
        sizes |= {"width": 32, "layers": 2, "determinants": 4}
    if has_pure_spin and electrons > 2:  # coupling open shells uses up determinants
        sizes["determinants"] = 8
    if effort >= LARGER_NETWORK_EFFORT:
        sizes |= {key: 2 * sizes[key] for key in ("width", "pair_width", "determinants")}
    return sizes | {"electron_cusp": True, "nuclear_cusp": True, "compress_inputs": True}


def sized_optimizer(
    name: str, electrons: int, effort: float, stiffness: float = 1
) -> dict[str, Any]:
    """Where a short run is better off than with the optimizer's own defaults, the paper's."""
    if name == "implicit_spring":  # the rate falls to a thirteenth in the default length
        return {"decay_rate": float(f"{12 / (effort * implicit_iterations(electrons)):.3g}")}
    if name != "spring":
        return {}
    # This passes close to the rates that the paper tuned for 6 and for 14 electrons.
    caution = min(1, (4 / electrons) ** 3)
    sizes = {
        "learning_rate": (0.3 if electrons <= 2 else 0.1 * caution) / stiffness,
        # Any faster, and the steps end before an anion's loose electron has spread out.
        "decay_rate": min(0.02 * caution, 0.006) / (effort * stiffness),
        "norm_constraint": max(0.01 * caution**2, 0.001),
    }
    return {key: float(f"{value:.3g}") for key, value in sizes.items()}
