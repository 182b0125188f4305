"""Every config key, with its rule and its default. scripts/manual/keys.toml explains each.

A default of `UNSET` is filled in when the config is resolved: by a recipe, from
the chosen model or optimizer, or from the checkpoint that is restored.
"""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

from vmcspring.backend import products
from vmcspring.config import rules
from vmcspring.config.editions import implied_keys
from vmcspring.config.rules import Rule, integer, one_of, or_off, real
from vmcspring.systems import Molecule, limits
from vmcspring.systems.periodic import cell_numbers, supercell_numbers, twist_numbers

UNSET: Any = None
PHASES = ("pretrain", "preliminary", "train", "inference")

COUNT = integer(0, 10**9)
POSITIVE = real(0, above=True)
HIGHEST_ORDER = 31  # SciPy has a Lebedev rule for every odd order up to here


def key(rule: Rule, default: Any = UNSET) -> Any:
    if rule is rules.table:
        return dataclasses.field(default_factory=dict, metadata={"rule": rule})
    return dataclasses.field(default=default, metadata={"rule": rule})


@dataclasses.dataclass(frozen=True)
class System:
    molecule: Any = key(rules.anything)  # a name, a file, inline text or an object; LiH if unset
    unit: str | None = key(rules.text)  # of a file or inline text: angstrom or bohr
    charge: int | None = key(integer(-1000, 1000))
    spin: int | None = key(integer(-1000, 1000))  # N_up - N_down
    frame: int | None = key(integer(-(10**6), 10**6))  # of a file that holds several
    reference: float | None = key(rules.reference)  # hartree; known systems bring their own
    field: list[float] | None = key(rules.vector)  # uniform and electric, in atomic units
    terms: list[str] | None = key(rules.names)  # registered terms to add to the Hamiltonian
    options: dict[str, Any] = key(rules.table)  # the fields of those terms' classes
    ecp: Any = key(rules.anything)  # pseudopotentials: a family, or as in Si:ccecp,Cl:bfd
    cell: list[float] | None = key(cell_numbers)  # three lengths or three vectors
    supercell: list[int] | None = key(supercell_numbers)
    twist: list[float] | None = key(twist_numbers)
    electrons: int | None = key(integer(1, limits.MAX_ELECTRONS))  # of the gas
    rs: float | None = key(real(*limits.RS_RANGE))  # bohr

    def additions(self) -> dict[str, Any]:
        """The keys that make the Hamiltonian another than the free molecule's, if any."""
        values = {"field": self.field, "terms": self.terms, "options": self.options}
        return {f"system.{name}": value for name, value in values.items() if value}


@dataclasses.dataclass(frozen=True)
class Model:
    name: str = key(rules.text)
    width: int | None = key(integer(1, 8192))
    pair_width: int | None = key(integer(1, 1024))
    layers: int | None = key(integer(1, 64))
    determinants: int | None = key(integer(1, 1024))
    electron_cusp: bool | None = key(rules.boolean)
    nuclear_cusp: bool | None = key(rules.boolean)
    compress_inputs: bool | None = key(rules.boolean)
    options: dict[str, Any] = key(rules.table)  # any other field of the model's class


@dataclasses.dataclass(frozen=True)
class Moves:
    method: str = key(rules.text)  # a registered move
    scaled: bool = key(rules.boolean, True)  # by the distance to the nearest nucleus
    jumps: int = key(integer(0, 1000))  # moves between nuclei, per iteration
    options: dict[str, Any] = key(rules.table)  # the fields of the move's class


@dataclasses.dataclass(frozen=True)
class Quadrature:
    """How a pseudopotential's semilocal part is estimated. Neither key changes its mean."""

    order: int | None = key(integer(1, HIGHEST_ORDER))  # of the rule on the sphere
    pairs: int | None = key(integer(1, 10**6))  # of an electron and a core, per sample


@dataclasses.dataclass(frozen=True)
class Schedule:
    iterations: int = key(COUNT)  # 0 skips the phase
    walkers: int = key(integer(2, 10**7))
    burn_in: int = key(COUNT)  # moves before the first iteration
    mcmc_steps: int = key(integer(1, 10_000))  # moves per iteration

    @property
    def longest(self) -> int:
        """The most iterations that it may take."""
        return self.iterations


@dataclasses.dataclass(frozen=True)
class Pretraining(Schedule):
    learning_rate: float = key(POSITIVE)
    basis: str = key(rules.text)
    target: str = key(one_of("hartree_fock", "spin_projected", "ci"))
    start: Any = key(rules.anything)  # a PySCF calculation to fit instead; stored as a few words


@dataclasses.dataclass(frozen=True)
class Optimization(Schedule):
    optimizer: str = key(rules.text)
    learning_rate: float | None = key(POSITIVE)  # eta in eta / (1 + r k)
    decay_rate: float | None = key(real(0))  # r
    damping: float | None = key(POSITIVE)  # lambda
    mu: float | None = key(real(0, 1))
    norm_constraint: float | None = key(or_off(real(0)))  # C
    options: dict[str, Any] = key(rules.table)  # any other field of the optimizer's class
    clip_width: float = key(or_off(real(0)))  # in deviations
    clip_scale: str = key(one_of("mad", "std"))  # mean absolute or standard deviation
    clip_center: str = key(one_of("mean", "median"), "mean")
    max_rollbacks: int = key(integer(0, 1000), 3)
    pace: float | None = key(real(1e-6, 1e6))  # how far each update advances k; 1 if unset
    cooldown: float | None = key(or_off(real(0, 1)))  # the last share, in which the steps fade

    def k(self, iteration: int) -> int:
        """The optimizer's count at an update, which is 1 at the first."""
        return min(1 + round((iteration - 1) * (self.pace or 1)), 2**31 - 1)

    def step_share(self, iteration: int) -> float:
        """How much of the optimizer's step is taken. It falls linearly through the cooldown."""
        fading = (self.cooldown or 0) * self.iterations
        return min(1, (self.iterations + 1 - iteration) / (fading + 1))


@dataclasses.dataclass(frozen=True)
class Preliminary(Optimization):
    optimizer: str = key(rules.text, "kfac")


@dataclasses.dataclass(frozen=True)
class Inference(Schedule):
    spin_squared: bool = key(rules.boolean)
    observables: list[str] | None = key(rules.names)  # registered ones, beside the standard ones
    target_error: float | None = key(or_off(real(0)))  # hartree; go on until the error is below it
    max_iterations: int | None = key(COUNT)  # but no longer than this
    forces: bool = key(rules.boolean, False)  # on the nuclei
    density_matrix: bool = key(rules.boolean, False)  # and its natural orbitals
    density_basis: str | None = key(rules.text)  # that it is measured in; triple zeta if unset

    @property
    def longest(self) -> int:
        return (
            max(self.iterations, self.max_iterations or 0) if self.target_error else self.iterations
        )


@dataclasses.dataclass(frozen=True)
class Diffusion(Schedule):
    """Diffusion Monte Carlo, the last phase. An iteration is one step at one of the time steps."""

    burn_in: ClassVar[int] = 0  # type: ignore[misc]  # `equilibration` takes its place
    mcmc_steps: ClassVar[int] = 1  # type: ignore[misc]
    target_error: float | None = key(or_off(real(0)))  # hartree, at zero time step
    max_iterations: int | None = key(COUNT)  # on the way to that
    time_steps: list[float] = key(rules.time_steps)  # per hartree, largest first
    equilibration: float = key(POSITIVE)  # the least imaginary time before anything is measured
    sweeps: bool = key(rules.boolean)  # move one electron at a time

    @property
    def longest(self) -> int:
        return max(self.iterations, self.max_iterations or 0)  # unset without a target


@dataclasses.dataclass(frozen=True)
class Extra(Schedule):
    """Phases of the user's own, which run after inference."""

    phases: list[str] | None = key(rules.names)  # registered ones, in order
    options: dict[str, Any] = key(rules.table)  # the fields of their `Options`


@dataclasses.dataclass(frozen=True)
class States:
    count: int = key(integer(1, 10**9), 1)  # how many of the lowest states to find
    spin: int | None = key(integer(0, 1000))  # 2S of them all; any if unset
    pure_spin: bool = key(rules.boolean)  # whether a single state has S = |N_up - N_down| / 2
    spin_shift: float = key(POSITIVE, 0.5)  # hartree; how far the next higher spin is lifted
    overlap_margin: float = key(POSITIVE, 0.2)  # hartree; the least weight of an overlap
    penalties: list[str] | None = key(rules.names)  # registered ones, to train with as well
    options: dict[str, Any] = key(rules.table)  # the fields of those penalties' classes

    @property
    def are_chosen(self) -> bool:
        """Whether anything is asked for but the one lowest state, whatever its spin."""
        return self.count > 1 or self.spin is not None


@dataclasses.dataclass(frozen=True)
class Checkpoints:
    every: int = key(integer(1, 10**9), 1000)  # iterations
    minutes: float = key(POSITIVE, 10.0)  # or this long, whichever comes first
    keep: int = key(integer(1, 10**9), 3)  # in each phase


@dataclasses.dataclass(frozen=True)
class Compute:
    """How the work is done. None of it changes a result beyond rounding."""

    cpu_devices: int | None = key(integer(1, 1024))  # one per core if unset
    memory_gb: float | None = key(POSITIVE)  # of each GPU, or of this process on CPUs
    chunk: int | None = key(integer(1, 10**7))
    laplacian_chunk: int | None = key(integer(1, 10**7))
    gram_tile: int | None = key(integer(1, 10**7))
    cache: bool = key(rules.boolean, True)  # keep compiled programs between runs
    # How a GPU multiplies matrices in training. Inference and DMC keep full precision.
    sampling_products: str = key(one_of(*products.ACCURATE), products.FULL)
    laplacian_products: str = key(one_of(*products.ACCURATE), products.FULL)
    gram_products: str = key(one_of(*products.ACCURATE, products.ONE_PASS), products.FULL)
    kernels: str | None = key(one_of(*products.KERNELS))  # XLA's choice if unset


@dataclasses.dataclass(frozen=True)
class Config:
    name: str = key(rules.folder_name)  # <molecule>_<optimizer> if unset
    workdir: str = key(rules.path)  # runs/<name> if unset
    seed: int = key(integer(0, 2**32 - 1), 0)
    dtype: str = key(one_of("float32", "float64"), "float32")
    restore: str | None = key(rules.path)
    effort: float = key(real(0.01, 10_000), 1.0)  # scales the time that unset keys ask for
    system: System = dataclasses.field(default_factory=System)
    model: Model = dataclasses.field(default_factory=Model)
    sampler: Moves = dataclasses.field(default_factory=Moves)
    pretrain: Pretraining = dataclasses.field(default_factory=Pretraining)
    preliminary: Preliminary = dataclasses.field(default_factory=Preliminary)
    train: Optimization = dataclasses.field(default_factory=Optimization)
    inference: Inference = dataclasses.field(default_factory=Inference)
    checkpoint: Checkpoints = dataclasses.field(default_factory=Checkpoints)
    compute: Compute = dataclasses.field(default_factory=Compute)
    warm_start: str | None = key(rules.path)  # a run of the same atoms at a nearby geometry
    quadrature: Quadrature = dataclasses.field(default_factory=Quadrature)
    states: States = dataclasses.field(default_factory=States)
    extra: Extra = dataclasses.field(default_factory=Extra)
    tensorboard: bool = key(rules.boolean, False)  # also write the metrics as event files
    minutes: float | None = key(real(0, 10**7, above=True))  # of wall time, for the whole run
    dmc: Diffusion = dataclasses.field(default_factory=Diffusion)


SECTIONS: dict[str, Any] = {f.name: f.type for f in dataclasses.fields(Config) if not f.metadata}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings(Config):
    """A config with nothing left to decide. This is what config.json and checkpoints hold."""

    molecule: Molecule
    reference_source: str | None = None
    defaults_edition: int = 1  # of the values that unset keys took
    state: int = 0  # in the run of an excited state, how many were found before it
    fitted_minutes: float | None = None  # what `minutes` was when the lengths were fitted to it
    # Where the values came from. `given` is by dotted key, and None in an old folder.
    recipe: str | None = dataclasses.field(default=None, compare=False)
    given: dict[str, Any] | None = dataclasses.field(default=None, compare=False)

    @property
    def guards_spin(self) -> bool:
        """Whether training must keep to S = |S_z|, without `states.spin` having asked for it."""
        has_higher_spins = bool(self.molecule.n_up and self.molecule.n_down)
        is_alone = not (self.states.are_chosen or self.state)
        return self.states.pure_spin and is_alone and has_higher_spins

    def section_of(self, phase: str) -> str:
        return phase if phase in (*PHASES, "dmc") else "extra"

    def schedule(self, phase: str) -> Schedule:
        return getattr(self, self.section_of(phase))

    def schedules(self) -> dict[str, Schedule]:
        """The phases that run, in order."""
        every = {name: self.schedule(name) for name in (*PHASES, *(self.extra.phases or ()), "dmc")}
        return {name: schedule for name, schedule in every.items() if schedule.iterations}

    def to_dict(self) -> dict[str, Any]:
        return dataclasses.asdict(self) | {"molecule": self.molecule.to_dict()}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Settings":
        """Read `to_dict`'s output. Keys that it did not have yet take their defaults."""
        values = {f.name: data[f.name] for f in dataclasses.fields(cls) if f.name in data}
        values["molecule"] = Molecule.from_dict(data["molecule"])
        implied = implied_keys(data, values["molecule"])
        for name, kind in SECTIONS.items():
            values[name] = kind(**implied.get(name, {}) | data.get(name, {}))
        return cls(**values)


def keys(section: Any = Config, prefix: str = "") -> Iterator[tuple[str, dataclasses.Field]]:
    """Yield every key's dotted name and its field."""
    for field in dataclasses.fields(section):
        if field.metadata:
            yield prefix + field.name, field
        else:
            yield from keys(field.type, f"{field.name}.")


def flatten(tree: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """{"train": {"mu": 1}} -> {"train.mu": 1}. A table of options stays one value."""
    flat: dict[str, Any] = {}
    for name, value in tree.items():
        if not prefix and name in SECTIONS and isinstance(value, Mapping):
            flat |= flatten(value, f"{name}.")
        else:
            flat[f"{prefix}{name}"] = value
    return flat


def nest(flat: Mapping[str, Any]) -> dict[str, Any]:
    tree: dict[str, Any] = {}
    for dotted, value in flat.items():
        section, _, name = dotted.rpartition(".")
        (tree.setdefault(section, {}) if section else tree)[name] = value
    return tree
