"""The `Observable` protocol, the `Sample` that it measures, and the summary of its means."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, Protocol

import jax
import jax.numpy as jnp

from vmcspring.errors import InputError
from vmcspring.models import Psi
from vmcspring.parallel.layout import Layout
from vmcspring.physics.hamiltonian import Energies, Hamiltonian
from vmcspring.physics.observables.means import Means
from vmcspring.registry import Registry
from vmcspring.systems import Molecule


@dataclasses.dataclass(frozen=True)
class ObservableAbilities:
    """What an observable's class may declare."""

    summarize: Callable[[Means], dict[str, Any]] | None = None  # functions of the means
    differentiates_energy: bool = False  # it is then given fewer walkers at a time
    floats: int = 0  # how many numbers it measures, if enough to count in the memory estimate
    vectors: tuple[str, ...] = ()  # the arrays [3] or [nuclei, 3] that turn with the molecule


OBSERVABLES = Registry("observable", methods=["measure"], abilities=ObservableAbilities)
register_observable = OBSERVABLES.register
BACKWARD_MEMORY = 4  # of the local energy's gradient, in units of the local energy's own
FLOATS_PER_VALUE = 12  # four-byte floats held per walker for each number measured


@dataclasses.dataclass(frozen=True)
class Sample:
    """One configuration drawn from |psi|^2."""

    psi: Psi
    positions: jax.Array  # [n, 3] in bohr, spin-up first
    nuclei: Molecule
    energies: Energies  # the local energy here, and its terms
    hamiltonian: Hamiltonian
    key: jax.Array


class Observable(Protocol):
    """A quantity to average over |psi|^2: a frozen dataclass whose fields are its options.

    The mean of each array that it measures is reported with its error. To report functions of
    means as well, give it `summarize(means: Means) -> {name: {"value": ..., "error": ...}}`. An
    entry of None there hides a mean that is only an ingredient. An entry whose value is a NumPy
    array, or over 1000 numbers, goes to observables.h5 in place of result.json.
    """

    def measure(self, sample: Sample) -> jax.Array | dict[str, jax.Array]:
        """An array of any shape, or several by name. Traced by JAX."""


def differentiates_energy(observables: Mapping[str, Observable]) -> bool:
    return any(OBSERVABLES.abilities(each).differentiates_energy for each in observables.values())


def chunk_for(observables: Mapping[str, Observable], layout: Layout) -> int:
    """How many walkers to measure at a time."""
    if differentiates_energy(observables):
        return max(1, layout.laplacian_chunk // BACKWARD_MEMORY)
    return layout.chunk


def floats_per_walker(observables: Mapping[str, Observable]) -> int:
    """The memory that large observables take: means, values, and copies in float64 at the end."""
    return FLOATS_PER_VALUE * sum(
        OBSERVABLES.abilities(each).floats for each in observables.values()
    )


def vectors_in(observables: Mapping[str, Observable]) -> list[str]:
    return [name for each in observables.values() for name in OBSERVABLES.abilities(each).vectors]


def measure(observables: Mapping[str, Observable], sample: Sample) -> dict[str, jax.Array]:
    values: dict[str, jax.Array] = {}
    for name, observable in observables.items():
        found = observable.measure(sample)
        for part, value in (found if isinstance(found, dict) else {name: found}).items():
            if part in values:
                raise InputError(f"inference.observables: the name {part!r} is taken.")
            values[part] = jnp.asarray(value, sample.positions.dtype)
    return values


def summarize(observables: Mapping[str, Observable], means: Means) -> dict[str, Any]:
    """Values and errors by name, as result.json holds them."""
    summary = {name: means.mean(name) for name in means.names}
    for observable in observables.values():
        if own := OBSERVABLES.abilities(observable).summarize:
            summary |= own(means)
    return {name: entry for name, entry in summary.items() if entry is not None}
