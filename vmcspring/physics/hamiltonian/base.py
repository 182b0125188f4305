"""The local energy E_L = H psi / psi as a sum of named terms, in hartree."""

import dataclasses
from collections.abc import Mapping
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp

from vmcspring.errors import InputError
from vmcspring.models import Psi
from vmcspring.registry import Registry
from vmcspring.systems import Molecule

TERMS: Registry = Registry("term", methods=["__call__"])
register_term = TERMS.register


class Term(Protocol):
    """One term of the Hamiltonian: a frozen dataclass of its options, traced by JAX."""

    def __call__(
        self, psi: Psi, positions: jax.Array, nuclei: Molecule, key: jax.Array
    ) -> jax.Array:
        """(term psi) / psi at positions[n, 3], or an unbiased estimate of it drawn with `key`."""


class Energies(NamedTuple):
    """The local energy of one configuration, and each of its terms by name."""

    total: jax.Array
    terms: dict[str, jax.Array]
    imaginary: jax.Array | None = None  # of the total, if psi is complex; its mean is zero

    @property
    def potential(self) -> jax.Array:
        """All but the kinetic energy."""
        return sum(value for name, value in self.terms.items() if name != "kinetic")  # type: ignore[return-value]


@dataclasses.dataclass(frozen=True)
class Hamiltonian:
    terms: Mapping[str, Term]

    def local_energy(self, psi: Psi, positions: jax.Array, key: jax.Array) -> Energies:
        """Each term at positions[n, 3], and their sum. The nuclei are where `psi` has them."""
        values, is_complex = {}, psi.ansatz.nuclei.is_complex
        imaginary = jnp.zeros((), positions.dtype) if is_complex else None
        for number, (name, term) in enumerate(self.terms.items()):
            value = term(psi, positions, psi.ansatz.nuclei, jax.random.fold_in(key, number))
            if jnp.ndim(value) or (jnp.iscomplexobj(value) and not is_complex):
                raise InputError(f"system.terms: {name} must return one real number.")
            values[name] = jnp.asarray(jnp.real(value), positions.dtype)
            if imaginary is not None:
                imaginary += jnp.imag(value).astype(positions.dtype)
        return Energies(sum(values.values()), values, imaginary)  # type: ignore[arg-type]
