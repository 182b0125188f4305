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
from vmcspring.space import space_of

# Further pair functions, per bohr. Those up to 2 Z and Z are taken, to resolve the innermost shell.
RADIAL_RATES, VECTOR_RATES = (12, 30, 75), (5, 17, 58)
MEAN_SLOPE = 3 / 8  # of the cusps of like and of unlike pairs
VALENCE_RADIUS = 1.0  # bohr


@dataclasses.dataclass(frozen=True)
class ShellBasis(AtomicBasis):
    """Its cusp Z (s - r) undoes the rounding, so exp(-Z r) is all but one of its functions.

    Any r^3 in the cusp's logarithm would tilt the local energy by the order of Z^3 r, and the
    functions, which are even in r, could not take that back.
    """

    def log_cusps(self, squares: jax.Array) -> jax.Array:
        radii = self.molecule.inner_radii.astype(squares.dtype)
        charges = self.molecule.cusp_charges.astype(squares.dtype)
        return charges * radii**2 / (jnp.sqrt(squares + radii**2) + jnp.sqrt(squares))


@register_model("shellnet")
class ShellNet(MessageNet):
    """It has `ShellBasis`, sharper pair functions, and a Jastrow factor that starts in balance.

    The pairs' cusps push each electron away from all others, which would swell the mean field's
    density. So each electron also has minus their mean, as if the others sat about the nuclei.
    """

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
