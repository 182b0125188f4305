"""A network for molecules with all their electrons: `MessageNet` with inner shells."""

import dataclasses
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from vmcspring import jets
from vmcspring.jets import Tensor
from vmcspring.models.atomic_basis import AtomicBasis
from vmcspring.models.base import register_model
from vmcspring.models.cusps import cusp_part
from vmcspring.models.messagenet import Electrons, MessageNet
from vmcspring.models.pair_basis import PairBasis
from vmcspring.models.space import space_of

# The decay rates of further pair functions, per bohr, which resolve the innermost shell.
RADIAL_RATES = (12, 30, 75)  # those up to 2 Z are used
VECTOR_RATES = (5, 17, 58)  # those up to Z are used
MEAN_SLOPE = 3 / 8  # the mean of Kato's slopes: 1/4 for like spins and 1/2 for unlike
VALENCE_RADIUS = 1.0  # bohr; how far from its nucleus an electron is taken to be, on average


@dataclasses.dataclass(frozen=True)
class ShellBasis(AtomicBasis):
    """An `AtomicBasis` that represents a 1s orbital exp(-Z r) almost exactly.

    Its cusp term is Z (s - r) plus a constant, which turns exp(-Z s), of the rounded distance s,
    into exp(-Z r). A cusp term with an r^3 in its expansion would add a term ~ Z^3 r to the local
    energy, and the basis functions, which are even in r, could not cancel that.
    """

    def log_cusps(self, squares: jax.Array) -> jax.Array:
        radii = self.molecule.inner_radii.astype(squares.dtype)
        charges = self.molecule.cusp_charges.astype(squares.dtype)
        return charges * radii**2 / (jnp.sqrt(squares + radii**2) + jnp.sqrt(squares))


@register_model("shellnet")
class ShellNet(MessageNet):
    """`MessageNet` with a `ShellBasis`, sharper pair functions and a one-body Jastrow term.

    The pairs' cusps push each electron away from all others, which would swell the mean field's
    density. The one-body term subtracts the cusps' mean, as if the others sat about the nuclei.
    """

    recipe = "molecular"
    psi_version = 1

    @nn.nowrap
    def basis(self, kappa: jax.Array) -> ShellBasis:
        return ShellBasis(self.molecule, kappa)

    @property
    def pair_basis(self) -> PairBasis:
        usual, charge = PairBasis(), 1 / self.molecule.finest_length
        return PairBasis(
            (*usual.radial_rates, *(rate for rate in RADIAL_RATES if rate <= 2 * charge)),
            (*usual.vector_rates, *(rate for rate in VECTOR_RATES if rate <= charge)),
        )

    def electrons(self, positions: Tensor, is_up: Any) -> Electrons:
        molecule, own = self.molecule, super().electrons(positions, is_up)
        others = molecule.charges * (molecule.n_electrons - 1) / molecule.charges.sum()
        atoms = np.arange(len(others))

        def mean_cusps(squares: jax.Array) -> jax.Array:
            lengths = jnp.sqrt(squares + VALENCE_RADIUS**2)
            return (MEAN_SLOPE * others).astype(squares.dtype) * cusp_part(lengths, 1)

        squares = space_of(molecule).offsets(positions, molecule.positions, atoms)[1]
        push = jets.elementwise(mean_cusps, squares).sum(-1, keepdims=True)
        return own._replace(log_factor=own.log_factor - push)
