"""The sizes of the built-in studies. Each is a set of changes to the paper's presets."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from vmcspring.config.components import MODEL_KEYS

Changes = Mapping[str, Any]
OPTIMIZERS = ("kfac", "minsr", "minsr_momentum", "spring")
# Large learning rates are unstable on carbon without the norm constraint.
UNCONSTRAINED_SHIFT = 0.2  # multiplies the rates of the sweep without it


@dataclasses.dataclass(frozen=True)
class Grid:
    """A sweep tries each rate at each norm constraint."""

    rates: tuple[float, ...]
    constraints: tuple[float, ...]


@dataclasses.dataclass(frozen=True, kw_only=True)
class Scale:
    """The size of every built-in study. Each `Changes` maps dotted config keys to values."""

    base: Changes  # for every run
    sweep: Changes  # added to `base` for the runs of a learning-rate sweep
    hyperparameter: Changes  # for the mu and norm-constraint studies
    cold: Changes  # for the cold start
    timing: Changes  # for the cost study
    tunes: bool  # whether learning rates come from the sweeps, or are the paper's
    optimizers: tuple[str, ...] = OPTIMIZERS
    stand_ins: Mapping[str, str] = dataclasses.field(default_factory=dict)  # cheaper substitutes
    small_atom: str = "carbon"  # the system of the mu studies and the cold start
    seeds: tuple[int, ...]
    small_atom_seeds: tuple[int, ...]
    # The paper prints none of its grids. These lie around the values that it chose.
    rate_factors: tuple[float, ...]  # times the paper's tuned rate
    spring_mus: tuple[float, ...]
    momentum_mus: tuple[float, ...]
    norm_constraints: tuple[float, ...]
    # norm constraints that carbon's and N2's sweeps also try
    swept_constraints: tuple[float, ...] = ()
    constraint_atom: str = "carbon"  # the system of the norm-constraint studies
    unconstrained: Changes = dataclasses.field(default_factory=dict)  # for the study of that name
    # multiplies the rates swept without constraint
    unconstrained_shift: float = UNCONSTRAINED_SHIFT
    tunes_small_atom: bool = False  # whether the small atom has its own sweep, or takes carbon's
    # fields replaced in the cold start
    cold_grid: Changes = dataclasses.field(default_factory=dict)
    carbon_seeds: tuple[int, ...] = ()  # replace `seeds` when optimizers are compared on carbon
    molecules: Changes = dataclasses.field(default_factory=dict)  # added to `base` for N2 and CO
    molecules_tuned_on: str = "n2"
    carbon_grids: Mapping[str, Grid] = dataclasses.field(default_factory=dict)  # by optimizer


def _phase(name: str, iterations: int, walkers: int, burn_in: int, steps: int) -> dict[str, int]:
    sizes = {"iterations": iterations, "walkers": walkers, "burn_in": burn_in, "mcmc_steps": steps}
    return {f"{name}.{key}": value for key, value in sizes.items()}


def _network(width: int, pair_width: int, layers: int, determinants: int) -> dict[str, int]:
    sizes = {"width": width, "pair_width": pair_width, "layers": layers}
    return {f"model.{key}": n for key, n in (sizes | {"determinants": determinants}).items()}


PAPER = Scale(
    base={},
    sweep={},
    hyperparameter={},
    cold={},
    timing={"train.iterations": 200, "train.burn_in": 500, "inference.iterations": 0},
    tunes=False,
    seeds=(0,),
    small_atom_seeds=(0,),
    rate_factors=(0.25, 0.5, 1, 2.5, 5),
    spring_mus=(0, 0.9, 0.98, 0.99, 0.999, 1),
    momentum_mus=(0, 0.5, 0.8, 0.9, 0.95, 0.99),
    norm_constraints=(1e-5, 1e-4, 1e-3, 1e-2, 1e-1),
)

LAPTOP = Scale(
    base=_network(width=64, pair_width=16, layers=3, determinants=4)
    | _phase("preliminary", iterations=1000, walkers=256, burn_in=1000, steps=10)
    | _phase("train", iterations=10_000, walkers=256, burn_in=500, steps=10)
    | _phase("inference", iterations=3000, walkers=256, burn_in=500, steps=10),
    sweep={"train.iterations": 2000, "inference.iterations": 0},
    hyperparameter={"train.iterations": 2000, "inference.iterations": 500},
    cold={"train.iterations": 4000, "train.burn_in": 1000, "inference.iterations": 500},
    timing={"train.iterations": 100, "train.burn_in": 200, "inference.iterations": 0},
    tunes=True,
    small_atom="beryllium",
    seeds=(0,),
    small_atom_seeds=(0, 1, 2),
    # Wider than at the paper's scale, as fewer walkers and iterations may move the optimum.
    rate_factors=(0.1, 0.3, 1, 3, 10),
    spring_mus=(0, 0.9, 0.99, 0.999, 1),
    momentum_mus=(0, 0.5, 0.8, 0.9, 0.95),
    norm_constraints=(1e-5, 1e-4, 1e-3, 1e-2, 1e-1),
)

# Setting a preset's keys to None hands them back to vmcspring's defaults.
_DEFAULT_START = dict.fromkeys(
    [f"model.{key}" for key in ("name", *MODEL_KEYS)]
    + ["sampler.method", "sampler.scaled", "sampler.jumps", "pretrain.iterations"]
)

PRETRAINED = dataclasses.replace(
    LAPTOP,
    base=_DEFAULT_START
    | {"preliminary.iterations": 0, "train.decay_rate": 1e-3}
    | _phase("train", iterations=10_000, walkers=256, burn_in=100, steps=5)
    | _phase("inference", iterations=4000, walkers=256, burn_in=200, steps=5),
    sweep={"train.iterations": 1000, "inference.iterations": 0},
    swept_constraints=(1e-4, 1e-3, 1e-2),
    momentum_mus=PAPER.momentum_mus,
    constraint_atom="beryllium",
    unconstrained=LAPTOP.hyperparameter,
    unconstrained_shift=1,
    tunes_small_atom=True,
    # Far from the minimum the constraint sets SPRING's step, so the grid lies higher.
    cold_grid={"rate_factors": (1, 3, 10), "swept_constraints": (1e-3, 1e-2, 1e-1, 1)},
    carbon_seeds=(0, 1, 2),
    # The network nearest to carbon's, on which the short scale tunes its rates.
    molecules={"system.ecp": "ccecp", "model.name": "valencenet"},
)

SHORT = dataclasses.replace(
    PRETRAINED,
    base={**PRETRAINED.base, **PRETRAINED.hyperparameter},
    molecules={**PRETRAINED.molecules, "train.iterations": 800, "inference.iterations": 200},
    molecules_tuned_on="carbon",  # a sweep on N2 costs six times as much
    # Each grid was moved from the paper's values until its best point lay in the middle.
    carbon_grids={
        "kfac": Grid((0.006, 0.02, 0.06), (1e-4, 1e-3, 1e-2)),
        "minsr": Grid((0.01, 0.03, 0.1), (1e-2, 1e-1, 1.0)),
        "minsr_momentum": Grid((0.02, 0.06, 0.2), (1e-2, 1e-1, 1.0)),
        "spring": Grid((0.002, 0.006, 0.02), (1e-3, 1e-2, 1e-1)),
    },
)

TINY = Scale(
    base=_network(width=8, pair_width=4, layers=1, determinants=1)
    | _phase("preliminary", iterations=3, walkers=16, burn_in=10, steps=2)
    | _phase("train", iterations=6, walkers=16, burn_in=10, steps=2)
    | _phase("inference", iterations=4, walkers=16, burn_in=10, steps=2),
    sweep={"inference.iterations": 0},
    hyperparameter={},
    cold={},
    timing={"inference.iterations": 0},
    tunes=True,
    optimizers=("kfac", "spring"),
    stand_ins=dict.fromkeys(["carbon", "nitrogen", "oxygen"], "helium")
    | dict.fromkeys(["n2", "n2_stretched", "co"], "h2"),
    seeds=(0,),
    small_atom_seeds=(0,),
    rate_factors=(0.5, 1),
    spring_mus=(0.9, 1),
    momentum_mus=(0.5, 0.9),
    norm_constraints=(1e-4, 1e-3),
)

SCALES = {"paper": PAPER, "laptop": LAPTOP, "pretrained": PRETRAINED, "short": SHORT, "tiny": TINY}
