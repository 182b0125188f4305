"""Every config key, with its rule, its default and what it means.

A default of `UNSET` is filled in by `resolve`. The text below a field is its description in the
manual and in `plan --explain`, so its links start from docs/.
"""

import ast
import dataclasses
import functools
import inspect
import itertools
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

from vmcspring.config import rules
from vmcspring.config.rules import Rule, integer, one_of, or_off, real
from vmcspring.parallel.backend import products
from vmcspring.systems import limits
from vmcspring.systems.periodic import cell_numbers, supercell_numbers, twist_numbers

UNSET: Any = None
PHASES = ("pretrain", "preliminary", "train", "inference")

OPTIMIZING = ("preliminary", "train")
# The keys that `effort` and `minutes` decide.
LENGTHS = (
    *("train.iterations", "train.decay_rate", "train.pace", "train.cooldown", "extra.iterations"),
    *("inference.iterations", "inference.target_error", "inference.max_iterations"),
    *("dmc.iterations", "dmc.max_iterations"),
)
COUNT = integer(0, 10**9)
POSITIVE = real(0, above=True)
HIGHEST_ORDER = 31  # SciPy has a Lebedev rule for every odd order up to here


def key(rule: Rule, default: Any = UNSET) -> Any:
    if rule is rules.table:
        return dataclasses.field(default_factory=dict, metadata={"rule": rule})
    return dataclasses.field(default=default, metadata={"rule": rule})


@dataclasses.dataclass(frozen=True)
class System:
    molecule: Any = key(rules.anything)
    """A [name, geometry file or inline text](molecules.md). It is LiH if unset."""
    unit: str | None = key(rules.text)
    """`angstrom` or `bohr`, for a file or inline text."""
    charge: int | None = key(integer(-1000, 1000))
    """The net charge."""
    spin: int | None = key(integer(-1000, 1000))
    """N_up - N_down, as in PySCF: 0 for a singlet and 2 for a triplet. It may be negative."""
    frame: int | None = key(integer(-(10**6), 10**6))
    """Which geometry of a file with several: 0 is the first, and -1 the last."""
    reference: float | None = key(rules.reference)
    """An energy to compare with, in hartree, or `paper` for the paper's. A field or an added term
    removes the [built-in one](molecules.md#reference-energies)."""
    field: list[float] | None = key(rules.vector)
    """A uniform electric field `x,y,z` on electrons and nuclei, in atomic units."""
    terms: list[str] | None = key(rules.names)
    """[Your own terms](extending.md#your-own-term-in-the-hamiltonian) in the Hamiltonian."""
    options: dict[str, Any] = key(rules.table)
    """Their options, as in `system.options.omega`."""
    ecp: Any = key(rules.anything)
    """[Pseudopotentials](pseudopotentials.md), such as `ccecp`."""
    cell: list[float] | None = key(cell_numbers)
    """The [cell](periodic.md): three lengths, or the nine numbers of its vectors, in `system.unit`.
    If unset, it is that of a periodic file."""
    supercell: list[int] | None = key(supercell_numbers)
    """How often to repeat the cell along each vector, as in `2,2,2`."""
    twist: list[float] | None = key(twist_numbers)
    """Three fractions of the simulation cell's reciprocal vectors. If unset, it is the Gamma
    point."""
    electrons: int | None = key(integer(1, limits.MAX_ELECTRONS))
    """How many electrons `system.molecule=electron_gas` has."""
    rs: float | None = key(real(*limits.RS_RANGE))
    """The radius of a sphere that holds one of them on average, always in bohr."""

    def additions(self) -> dict[str, Any]:
        """The keys that make the Hamiltonian another than the free molecule's, if any."""
        values = {"field": self.field, "terms": self.terms, "options": self.options}
        return {f"system.{name}": value for name, value in values.items() if value}


@dataclasses.dataclass(frozen=True)
class Model:
    name: str = key(rules.text)
    """`orbitalnet`, the baselines `ferminet` and `psiformer`,
    [another](network.md#other-networks) or [your own](extending.md#your-own-model)."""
    width: int | None = key(integer(1, 8192))
    """Features per electron."""
    pair_width: int | None = key(integer(1, 1024))
    """Features per pair of electrons, in FermiNet."""
    layers: int | None = key(integer(1, 64))
    """The number of layers."""
    determinants: int | None = key(integer(1, 1024))
    """The number of dense determinants."""
    electron_cusp: bool | None = key(rules.boolean)
    """Meet Kato's cusp condition exactly where two electrons meet."""
    nuclear_cusp: bool | None = key(rules.boolean)
    """The same where an electron meets a nucleus."""
    compress_inputs: bool | None = key(rules.boolean)
    """Let inputs grow slowly with distance, so that far electrons do not saturate the first
    layer."""
    options: dict[str, Any] = key(rules.table)
    """The model's other fields, such as Psiformer's `model.options.heads`."""


@dataclasses.dataclass(frozen=True)
class Moves:
    method: str = key(rules.text)
    """`metropolis` moves all electrons by Gaussian steps, tuned to 50% acceptance. `langevin` adds
    a drift along the gradient, and is tuned to 57%. `sweep` moves one electron at a time, which is
    cheap with `orbitalnet`."""
    scaled: bool = key(rules.boolean, True)
    """Scale each electron's step by its distance from the nearest nucleus."""
    jumps: int = key(integer(0, 1000))
    """Further moves per iteration, in which an electron lands near any nucleus or two of unlike
    spin swap. Walkers need them to cross a broken bond."""
    options: dict[str, Any] = key(rules.table)
    """The options of [your own move](extending.md#your-own-move)."""


@dataclasses.dataclass(frozen=True)
class Quadrature:
    """How a pseudopotential's semilocal part is estimated. Neither key changes its mean."""

    order: int | None = key(integer(1, HIGHEST_ORDER))
    """The degree of a pseudopotential's [rule on the
    sphere](pseudopotentials.md#the-semilocal-part)."""
    pairs: int | None = key(integer(1, 10**6))
    """How many pairs of an electron and a core each sample evaluates."""


@dataclasses.dataclass(frozen=True)
class Schedule:
    iterations: int = key(COUNT)
    """The length. 0 skips the phase."""
    walkers: int = key(integer(2, 10**7))
    """The number of Markov chains. [A GPU](gpus.md#defaults) gets more."""
    burn_in: int = key(COUNT)
    """Moves before the first iteration, rounded up to whole iterations."""
    mcmc_steps: int = key(integer(1, 10_000))
    """Moves per iteration."""

    @property
    def longest(self) -> int:
        """The most iterations that it may take."""
        return self.iterations


@dataclasses.dataclass(frozen=True)
class Pretraining(Schedule):
    learning_rate: float = key(POSITIVE)
    """Adam's first rate, which falls to zero along a cosine."""
    basis: str = key(rules.text)
    """PySCF's basis for Hartree-Fock, or one by element, as in `H:def2-svp,I:dzvp`."""
    target: str = key(one_of("hartree_fock", "spin_projected", "ci"))
    """What to fit: `hartree_fock`, its part of the lowest total spin (`spin_projected`), or `ci`
    for a [small CI state](states.md#method)."""
    start: Any = key(rules.anything)
    """[Your own PySCF calculation](#your-own-start), to fit instead."""


@dataclasses.dataclass(frozen=True)
class Optimization(Schedule):
    optimizer: str = key(rules.text)
    """One of [the optimizers](#the-optimizers), or [your own](extending.md#your-own-optimizer)."""
    learning_rate: float | None = key(POSITIVE)
    """η in the rate η / (1 + r k) of update k."""
    decay_rate: float | None = key(real(0))
    """r in that rate."""
    damping: float | None = key(POSITIVE)
    """The damping λ."""
    mu: float | None = key(real(0, 1))
    """The share μ of the last direction that is kept. The value 1 draws a warning."""
    norm_constraint: float | None = key(or_off(real(0)))
    """C, the bound on the squared step. `off` or 0 removes it."""
    options: dict[str, Any] = key(rules.table)
    """The optimizer's other fields, as in `train.options.tau`."""
    clip_width: float = key(or_off(real(0)))
    """Local energies are clipped this many deviations from their centre. `off` or 0 does not
    clip."""
    clip_scale: str = key(one_of("mad", "std"))
    """The deviation: mean absolute (`mad`) or standard (`std`)."""
    clip_center: str = key(one_of("mean", "median"), "mean")
    """The centre: `mean` or `median`."""
    max_rollbacks: int = key(integer(0, 1000), 3)
    """[Rollbacks](long-runs.md#when-numbers-go-wrong) before the run gives up."""
    pace: float | None = key(real(1e-6, 1e6))
    """How far each update advances k, 1 if unset. Warm starts and `minutes` set it."""
    cooldown: float | None = key(or_off(real(0, 1)))
    """Over this last share of the iterations, any optimizer's steps [fade to
    zero](network.md#its-training)."""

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
    """Measure ⟨S²⟩. Only a run that needs every second should switch it off."""
    observables: list[str] | None = key(rules.names)
    """`pair_distribution`, or [your own observables](extending.md#your-own-observable)."""
    target_error: float | None = key(or_off(real(0)))
    """Go on until the error bar is this small, in hartree. `inference.iterations` is then the least
    length. Setting that key or `minutes` removes the default target."""
    max_iterations: int | None = key(COUNT)
    """Where inference stops even so, with a warning."""
    forces: bool = key(rules.boolean, False)
    """Measure the [forces on the nuclei](forces.md)."""
    density_matrix: bool = key(rules.boolean, False)
    """Measure the [density matrix](wavefunction.md#the-density-matrix)."""
    density_basis: str | None = key(rules.text)
    """[Its basis](wavefunction.md#the-basis)."""

    @property
    def longest(self) -> int:
        return (
            max(self.iterations, self.max_iterations or 0) if self.target_error else self.iterations
        )


@dataclasses.dataclass(frozen=True)
class Diffusion(Schedule):
    """Diffusion Monte Carlo, the last phase. An iteration is one step at one of the time steps."""

    iterations: int = key(COUNT)
    """The steps at all time steps together, with equilibration. With a target error, it is the
    least length."""
    walkers: int = key(integer(2, 10**7))
    """The population at each time step. If unset, half of inference's walkers for every 16
    electrons or part of them."""
    burn_in: ClassVar[int] = 0  # type: ignore[misc]  # `equilibration` takes its place
    mcmc_steps: ClassVar[int] = 1  # type: ignore[misc]
    target_error: float | None = key(or_off(real(0)))
    """Go on until the energy at zero time step has this error bar, in hartree."""
    max_iterations: int | None = key(COUNT)
    """Where it stops even so, with a warning. Ten million if unset."""
    time_steps: list[float] = key(rules.time_steps)
    """In 1/hartree, with commas between them."""
    equilibration: float = key(POSITIVE)
    """The least imaginary time before the first measurement, in 1/hartree. More is left out if the
    energy still falls."""
    sweeps: bool = key(rules.boolean)
    """Move one electron at a time, and not all at once."""

    @property
    def longest(self) -> int:
        return max(self.iterations, self.max_iterations or 0)  # unset without a target


@dataclasses.dataclass(frozen=True)
class Extra(Schedule):
    """Phases of the user's own, which run after inference."""

    phases: list[str] | None = key(rules.names)
    """[Your own phases](extending.md#your-own-phase), which follow inference. `extra.iterations`
    and the like default to inference's."""
    options: dict[str, Any] = key(rules.table)
    """Their options."""


@dataclasses.dataclass(frozen=True)
class States:
    count: int = key(integer(1, 10**9), 1)
    """How many of the [lowest states](states.md) to find."""
    spin: int | None = key(integer(0, 1000))
    """2S. Keep only states of this total spin."""
    symmetry: str | None = key(rules.text)
    """Keep only states of this [irreducible representation](states.md#choosing-the-states), such as
    `B1u`."""
    pure_spin: bool = key(rules.boolean)
    """Keep a single state at the [total spin](states.md#the-total-spin) that `system.spin` means.
    If false, it may take any higher one."""
    spin_shift: float = key(POSITIVE, 0.5)
    """How far the next higher spin is lifted, in hartree. It is scaled up for a highly charged
    ion."""
    overlap_margin: float = key(POSITIVE, 0.2)
    """The least weight of an [overlap penalty](states.md#method), in hartree."""
    penalties: list[str] | None = key(rules.names)
    """[Your own penalties](extending.md#your-own-penalty)."""
    options: dict[str, Any] = key(rules.table)
    """Their options."""

    @property
    def are_chosen(self) -> bool:
        """Whether anything is asked for but the one lowest state, whatever its kind."""
        return self.count > 1 or self.are_restricted

    @property
    def are_restricted(self) -> bool:
        """Whether they are of one spin or symmetry, which need not be the ground state's."""
        return self.spin is not None or self.symmetry is not None


@dataclasses.dataclass(frozen=True)
class Checkpoints:
    every: int = key(integer(1, 10**9), 1000)
    """Iterations between checkpoints."""
    minutes: float = key(POSITIVE, 10.0)
    """Minutes between checkpoints, if that is sooner."""
    keep: int = key(integer(1, 10**9), 3)
    """How many checkpoints each phase keeps."""


@dataclasses.dataclass(frozen=True)
class Compute:
    """How the work is done. None of it changes a result beyond rounding."""

    cpu_devices: int | None = key(integer(1, 1024))
    """If unset, one for each core up to 8, or one in a run of several processes."""
    memory_gb: float | None = key(POSITIVE)
    """The memory to plan for. If unset, the GPU's, the machine's or the job's."""
    chunk: int | None = key(integer(1, 10**7))
    """Walkers per [pass through the network](performance.md#chunks-and-tiles)."""
    laplacian_chunk: int | None = key(integer(1, 10**7))
    """Walkers per pass of the Laplacian."""
    gram_tile: int | None = key(integer(1, 10**7))
    """Rows per matrix product in the Gram matrix."""
    cache: bool = key(rules.boolean, True)
    """Keep compiled programs between runs."""
    sampling_products: str = key(one_of(*products.ACCURATE), products.FULL)
    """On a GPU, the [arithmetic](gpus.md#tensor-cores) of training's moves: `float32`, `tf32x3` or
    `bf16x6`."""
    laplacian_products: str = key(one_of(*products.ACCURATE), products.FULL)
    """The same for training's local energies."""
    gram_products: str = key(one_of(*products.ACCURATE, products.ONE_PASS), products.FULL)
    """The same for the Gram matrix, which can also take `tf32`."""
    kernels: str | None = key(one_of(*products.KERNELS))
    """On a GPU, whose matrix products to use: `triton` or `cublas`. If unset, XLA chooses."""


@dataclasses.dataclass(frozen=True)
class Config:
    name: str = key(rules.folder_name)
    """The run's name, such as `He_spring`. If unset, it is made from the system and the optimizer,
    and from any other seed or start."""
    workdir: str = key(rules.path)
    """The run folder, `runs/<name>` if unset."""
    seed: int = key(integer(0, 2**32 - 1), 0)
    """The seed of all random numbers."""
    dtype: str = key(one_of("float32", "float64"), "float32")
    """`float32` or `float64`."""
    restore: str | None = key(rules.path)
    """A checkpoint or run folder to [start from](long-runs.md#changing-a-run)."""
    effort: float = key(real(0.01, 10_000), 1.0)
    """Multiplies the default lengths, slows SPRING's decay to match, and divides the default target
    error by its square root."""
    system: System = dataclasses.field(default_factory=System)
    model: Model = dataclasses.field(default_factory=Model)
    sampler: Moves = dataclasses.field(default_factory=Moves)
    pretrain: Pretraining = dataclasses.field(default_factory=Pretraining)
    preliminary: Preliminary = dataclasses.field(default_factory=Preliminary)
    train: Optimization = dataclasses.field(default_factory=Optimization)
    inference: Inference = dataclasses.field(default_factory=Inference)
    checkpoint: Checkpoints = dataclasses.field(default_factory=Checkpoints)
    compute: Compute = dataclasses.field(default_factory=Compute)
    warm_start: str | None = key(rules.path)
    """A run at a nearby geometry to [train briefly from](curves.md#warm-starts)."""
    quadrature: Quadrature = dataclasses.field(default_factory=Quadrature)
    states: States = dataclasses.field(default_factory=States)
    extra: Extra = dataclasses.field(default_factory=Extra)
    tensorboard: bool = key(rules.boolean, False)
    """Also write [TensorBoard's event files](watching.md#tensorboard)."""
    minutes: float | None = key(real(0, 10**7, above=True))
    """A [budget](planning.md#a-budget) of wall time for the whole run."""
    tolerance: float | None = key(POSITIVE)
    """[Train on](planning.md#an-accuracy) until the estimated remaining error is below this, in
    hartree, or `minutes` are up."""
    dmc: Diffusion = dataclasses.field(default_factory=Diffusion)


SECTIONS: dict[str, Any] = {f.name: f.type for f in dataclasses.fields(Config) if not f.metadata}


def keys(section: Any = Config, prefix: str = "") -> Iterator[tuple[str, dataclasses.Field]]:
    """Yield every key's dotted name and its field."""
    for field in dataclasses.fields(section):
        if field.metadata:
            yield prefix + field.name, field
        else:
            yield from keys(field.type, f"{field.name}.")


@functools.cache
def _descriptions(section: type) -> dict[str, str]:
    """The text below each field of one class. Python keeps it only in the source."""
    body = ast.parse(inspect.getsource(section)).body[0].body  # type: ignore[attr-defined]
    return {
        field.target.id: " ".join(ast.literal_eval(text.value).split())  # type: ignore[union-attr]
        for field, text in itertools.pairwise(body)
        if isinstance(field, ast.AnnAssign) and isinstance(text, ast.Expr)
    }


def description(key: str) -> str:
    """What a dotted key means, in Markdown."""
    section, _, name = key.rpartition(".")
    classes = SECTIONS.get(section, Config).__mro__[:-1]
    return next(found[name] for found in map(_descriptions, classes) if name in found)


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


DEFAULTS = flatten(dataclasses.asdict(Config()))
