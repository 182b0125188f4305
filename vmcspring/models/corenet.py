"""A FermiNet that resolves the atomic core, where most of the local energy's variance lies."""

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from vmcspring import jets
from vmcspring.jets import Tensor
from vmcspring.models.base import register_model
from vmcspring.models.cusps import smooth_part
from vmcspring.models.determinants import DeterminantNetwork, orthogonal_dense
from vmcspring.models.ferminet import FermiNet, narrow_tanh, with_skip
from vmcspring.models.geometry import electron_electron, electron_nucleus

GAIN = 1.5
# How fast the sharp inputs decay: per innermost radius from a nucleus, per bohr between electrons.
# The sharper an input, the smaller it is made, or its curvature would give the local energy spikes.
CORE_RATES = np.array([0.25, 0.7, 2])
PAIR_RATES = np.array([1.0, 3, 9])


@register_model("corenet")
class CoreNet(FermiNet):
    """FermiNet's two streams, with inputs x_i and x_ij on the core's scale too, and with products:

    - a pair starts from both of its electrons, g_ij = tanh(U x_ij + A x_i + B x_j + c);
    - the last layer hears g_ij (1 + S x_j), and hands on h_i (1 + G x_i). Angular correlation is
      a product of two electrons' directions, which sums and tanh alone are slow to learn;
    - both streams are read out as a Jastrow factor, which starts at one.

    Pairs only ever see x_i and x_j, never h, so their jets keep 6 derivatives in place of 3n.
    """

    determinants: int = 4
    electron_cusp: bool = True
    nuclear_cusp: bool = True
    width: int = 32
    layers: int = 2
    compress_inputs: bool = True

    def setup(self) -> None:
        DeterminantNetwork.setup(self)
        layers = range(self.layers)
        self.own = [orthogonal_dense(self.width, GAIN) for _ in layers]
        self.mean = [orthogonal_dense(self.width, gain=1, use_bias=False) for _ in layers]
        self.pair = [orthogonal_dense(self.pair_width, GAIN) for _ in layers]
        self.first, self.second, self.sender = (
            orthogonal_dense(self.pair_width, gain=1, use_bias=False) for _ in range(3)
        )
        self.gate = orthogonal_dense(self.width, gain=0.5)
        self.one_jastrow, self.pair_jastrow = (
            jets.Dense(1, use_bias=False, kernel_init=nn.initializers.zeros) for _ in range(2)
        )

    def core_inputs(self, positions: Tensor) -> Tensor:
        """Three radial functions and a vector about each nucleus, [n, 6 nuclei]."""
        radii = self.molecule.inner_radii[:, None].astype(positions.dtype)
        rates = CORE_RATES.astype(positions.dtype)

        def radial(lengths: jax.Array) -> jax.Array:
            return rates[0] / rates * jnp.exp(-rates * self.seen_lengths(lengths) / radii)

        def arm(lengths: jax.Array) -> jax.Array:
            return jnp.exp(-self.seen_lengths(lengths) / (2 * radii)) / (2 * radii)

        vectors, lengths = electron_nucleus(self.molecule, positions)
        parts = [jets.elementwise(radial, lengths), vectors * jets.elementwise(arm, lengths)]
        return jets.concatenate(parts).reshape(len(positions), -1)

    def close_pair_inputs(self, positions: Tensor) -> Tensor:
        """Three radial functions, and whether the spins are alike, [n, n, 4]."""
        rates = PAIR_RATES.astype(positions.dtype)

        def radial(lengths: jax.Array) -> jax.Array:
            return rates**-1.5 * jnp.exp(-rates * smooth_part(lengths, 1 / rates))

        is_up = np.arange(len(positions)) < self.molecule.n_up
        alike = (is_up[:, None] == is_up)[..., None].astype(positions.dtype)
        return jets.concatenate([jets.elementwise(radial, electron_electron(positions)[1]), alike])

    def streams(self, positions: Tensor) -> tuple[Tensor, Tensor]:
        """The last features of electrons [n, width] and of pairs [n, n, pair_width]."""
        one, two = self.inputs(positions)
        one = inputs = jets.concatenate([one, self.core_inputs(positions)])
        two = jets.concatenate([two, self.close_pair_inputs(positions)])
        ends = jets.for_pairs(self.first(inputs)) + jets.for_pairs(self.second(inputs), second=True)
        two = jets.tanh(self.pair[0](two) + ends, narrow_tanh)
        distinct = 1 - np.eye(len(positions), dtype=positions.dtype)[..., None]
        for layer in range(self.layers - 1):
            one = self.refined(layer, one, two * distinct)
            two = with_skip(two, jets.tanh(self.pair[layer + 1](two), narrow_tanh))
        two *= distinct
        heard = two * jets.for_pairs(1 + self.sender(inputs), second=True)
        return self.refined(self.layers - 1, one, heard) * (1 + self.gate(inputs)), two

    def features(self, positions: Tensor) -> Tensor:
        return self.streams(positions)[0]

    def __call__(self, positions: Tensor) -> tuple[jax.Array, Tensor]:
        one, two = self.streams(positions)
        sign, log_abs = self.log_psi_from(self.matrices_from(one, positions), positions)
        return sign, log_abs + self.one_jastrow(one).sum() + self.pair_jastrow(two).sum()
