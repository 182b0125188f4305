"""The SPRING paper's studies. Variants with the same start and name are one run, shared by all."""

import dataclasses
import itertools
from collections.abc import Callable, Sequence

from vmcspring.analysis.style import optimizer_name
from vmcspring.config.loading import override
from vmcspring.config.presets import ATOM_RATES, ATOMS, MOLECULE_RATES, MOLECULES, MU, preset
from vmcspring.errors import InputError, suggest
from vmcspring.studies.declaration import Start, Study, Variant
from vmcspring.studies.scales import SCALES, Changes, Grid, Scale

# Small systems that are not in the paper, each as (the preset to copy, the molecule).
SMALL_SYSTEMS = {"beryllium": ("carbon", "Be"), "helium": ("carbon", "He"), "h2": ("n2", "H2")}
TITLES = {"n2": "N2, 2.016 bohr", "n2_stretched": "N2, 4.0 bohr"}
PAPER_CONSTRAINT = 1e-3  # the paper's norm constraint C
KFAC_OPTIONS = {"curvature_ema": 0.95}  # stated here, as the presets leave it to the defaults


def _start(scale: Scale, system: str, cold: bool = False) -> Start:
    """The paper's SPRING preset for `system`, at this scale. `cold` skips all before `train`."""
    system = scale.stand_ins.get(system, system)
    template, molecule = SMALL_SYSTEMS.get(system, (system, None))
    changes = {"model.name": "ferminet", "preliminary.options": KFAC_OPTIONS, **scale.base}
    changes |= {"system.molecule": molecule} if molecule else {}
    changes |= scale.molecules if system in MOLECULES else {}
    changes |= {"pretrain.iterations": 0, "preliminary.iterations": 0} if cold else {}
    return Start(system + "_cold" * cold, override(preset(f"{template}_spring"), changes))


def _paper_rate(system: str, optimizer: str) -> float:
    return (MOLECULE_RATES if system in MOLECULES else ATOM_RATES)[optimizer]


def _variant(
    start: Start,
    optimizer: str,
    rate: float | None,
    size: Changes,
    seeds: Sequence[int],
    mu: float | None = None,
    constraint: float | None = PAPER_CONSTRAINT,
) -> Variant:
    """One training run. A `rate` or `constraint` of None is left for a sweep to choose.

    The name lists every setting that distinguishes the run, so that equal runs of different studies
    get the same folder and are computed once.
    """
    mu = MU.get(optimizer) if mu is None else mu
    parts = [optimizer, "tuned" if rate is None else f"lr{rate:g}"]
    parts += [f"mu{mu:g}"] if mu != MU.get(optimizer) else []
    parts += [f"c{constraint:g}"] if constraint not in (PAPER_CONSTRAINT, None) else []
    parts += ["ctuned"] if constraint is None else []
    parts += [f"n{size['train.iterations']}"] if "train.iterations" in size else []
    changes = {
        "train.optimizer": optimizer,
        "train.learning_rate": rate,
        "train.mu": mu,
        "train.norm_constraint": constraint,
        "train.options": KFAC_OPTIONS if optimizer == "kfac" else {},
        **size,
    }
    label, panel = optimizer_name(optimizer), TITLES.get(start.name, "")
    return Variant("_".join(parts), start, changes, label, panel, seeds)


def _grid(scale: Scale, system: str, optimizer: str, constraint: float | None) -> Grid:
    """The points of a sweep. With `constraint` None, the norm constraint is swept too."""
    if system == "carbon" and constraint is None and scale.carbon_grids:
        return scale.carbon_grids[optimizer]
    usual = scale.swept_constraints or (PAPER_CONSTRAINT,)
    centre = _paper_rate(system, optimizer) * (scale.unconstrained_shift if constraint == 0 else 1)
    rates = tuple(float(f"{centre * factor:.3g}") for factor in scale.rate_factors)
    return Grid(rates, usual if constraint is None else (constraint,))


def _sweep(
    scale: Scale, system: str, optimizer: str, constraint: float | None = None, cold: bool = False
) -> list[Variant]:
    grid = _grid(scale, system, optimizer, constraint)
    start, variants = _start(scale, system, cold), []
    for value, rate in itertools.product(grid.constraints, grid.rates):
        variant = _variant(start, optimizer, rate, scale.sweep, scale.seeds, constraint=value)
        panel = variant.label + (f", C = {value:g}" if len(grid.constraints) > 1 else "")
        variants.append(dataclasses.replace(variant, label=f"η = {rate:g}", panel=panel))
    return variants


def _tuned(
    scale: Scale,
    system: str,
    optimizer: str,
    size: Changes,
    seeds: Sequence[int],
    *,
    cold: bool = False,
    mu: float | None = None,
    constraint: float | None = None,
) -> Variant:
    """A variant whose learning rate is the best of a sweep, or the paper's if none is run.

    Atoms take the rate tuned on carbon, and molecules that tuned on `scale.molecules_tuned_on`.
    """
    start = _start(scale, system, cold)
    is_tuned_on_itself = scale.tunes_small_atom and system == scale.small_atom
    if constraint is None and ((is_tuned_on_itself and not cold) or not scale.swept_constraints):
        constraint = PAPER_CONSTRAINT
    if constraint and not scale.tunes:  # the paper does not print its unconstrained rates
        rate = _paper_rate(system, optimizer)
        return _variant(start, optimizer, rate, size, seeds, mu, constraint)
    tuning_system = (
        system
        if is_tuned_on_itself
        else scale.molecules_tuned_on
        if system in MOLECULES
        else "carbon"
    )
    swept = PAPER_CONSTRAINT if constraint else constraint
    sweep = _sweep(scale, tuning_system, optimizer, swept, cold and is_tuned_on_itself)
    variant = _variant(start, optimizer, None, size, seeds, mu, constraint)
    also_tuned = ["train.norm_constraint"] if constraint is None else ()
    return dataclasses.replace(variant, tuned_on=sweep, also_tuned=also_tuned)


def _comparison(scale: Scale, *systems: str, constraint: float | None = None) -> list[Variant]:
    distinct = {scale.stand_ins.get(system, system): system for system in systems}
    seeds = {"carbon": scale.carbon_seeds}
    size = scale.unconstrained if constraint == 0 else {}
    return [
        _tuned(scale, system, name, size, seeds.get(system) or scale.seeds, constraint=constraint)
        for system in distinct.values()
        for name in scale.optimizers
    ]


def _sweeps(scale: Scale, system: str, constraint: float | None = None) -> list[Variant]:
    return [v for name in scale.optimizers for v in _sweep(scale, system, name, constraint)]


def _kfac_constraints(scale: Scale) -> list[Variant]:
    pairs = [("kfac", value) for value in scale.norm_constraints] + [("spring", PAPER_CONSTRAINT)]
    atom, size = scale.constraint_atom, scale.hyperparameter
    return [
        dataclasses.replace(
            _tuned(scale, atom, name, size, scale.seeds, constraint=value),
            label=f"{optimizer_name(name)}, C = {value:g}",
        )
        for name, value in pairs
    ]


def _mus(scale: Scale, optimizer: str, values: Sequence[float]) -> list[Variant]:
    size, seeds = scale.hyperparameter, scale.small_atom_seeds
    return [
        dataclasses.replace(
            _tuned(scale, scale.small_atom, optimizer, size, seeds, mu=mu), label=f"μ = {mu:g}"
        )
        for mu in values
    ]


def _cold_start(scale: Scale) -> list[Variant]:
    scale = dataclasses.replace(scale, **scale.cold_grid)
    return [
        _tuned(scale, scale.small_atom, name, scale.cold, scale.small_atom_seeds, cold=True)
        for name in ("kfac", "spring")
    ]


def _cost(scale: Scale) -> list[Variant]:
    """Short runs for timing. Cost does not depend on the parameters, so nothing is tuned."""
    return [
        _variant(
            _start(scale, system, cold=True),
            name,
            _paper_rate(system, name),
            scale.timing,
            scale.seeds,
        )
        for system in ("carbon", "n2")
        for name in scale.optimizers
    ]


@dataclasses.dataclass(frozen=True)
class Entry:
    description: str
    variants: Callable[[Scale], list[Variant]]
    figure: str = "convergence"


STUDIES = {
    "carbon": Entry("The optimizers on carbon", lambda s: _comparison(s, "carbon")),
    "atoms": Entry("The optimizers on C, N and O", lambda s: _comparison(s, *ATOMS)),
    "molecules": Entry(
        "The optimizers on N2 at two lengths, and on CO", lambda s: _comparison(s, *MOLECULES)
    ),
    "table1": Entry(
        "Table 1: the optimizers on all six systems", lambda s: _comparison(s, *ATOMS, *MOLECULES)
    ),
    "carbon_rates": Entry("Learning rates on carbon", lambda s: _sweeps(s, "carbon")),
    "n2_rates": Entry("Learning rates on N2", lambda s: _sweeps(s, "n2")),
    "unconstrained_rates": Entry(
        "Learning rates without the norm constraint", lambda s: _sweeps(s, s.constraint_atom, 0)
    ),
    "unconstrained": Entry(
        "The optimizers without the norm constraint",
        lambda s: _comparison(s, s.constraint_atom, constraint=0),
    ),
    "kfac_constraint": Entry("KFAC at several norm constraints, and SPRING", _kfac_constraints),
    "spring_q": Entry(
        "The scale factor q over SPRING's learning rates",
        lambda s: _sweep(s, "carbon", "spring", PAPER_CONSTRAINT),
        figure="q",
    ),
    "spring_mu": Entry("SPRING at several mu", lambda s: _mus(s, "spring", s.spring_mus)),
    "momentum_mu": Entry(
        "MinSR+M at several mu", lambda s: _mus(s, "minsr_momentum", s.momentum_mus)
    ),
    "cold_start": Entry("SPRING and KFAC without the preliminary phase", _cold_start),
    "cost": Entry("Seconds per iteration on carbon and N2", _cost, figure="cost"),
}


def built_in(name: str, scale: str = "laptop") -> Study:
    if name not in STUDIES:
        raise InputError(
            f"{name!r} is neither a study nor a file.{suggest(name, STUDIES)} "
            "`vmcspring study --list` names them all."
        )
    if scale not in SCALES:
        raise InputError(f"The scale must be one of {', '.join(SCALES)}, not {scale!r}.")
    entry = STUDIES[name]
    description = f"{entry.description}, at the {scale} scale."
    return Study(name, entry.variants(SCALES[scale]), description, entry.figure)
