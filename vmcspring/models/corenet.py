"""A FermiNet that resolves the atomic core, where most of the local energy's variance lies."""

import dataclasses

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from vmcspring import jets
from vmcspring.jets import Tensor
from vmcspring.models.base import register_model
from vmcspring.models.cusps import smooth_part
from vmcspring.models.determinants import (
    DeterminantNetwork,
    Exponentials,
    LinearOrbitals,
    orthogonal_dense,
    zero_dense,
)
from vmcspring.models.ferminet import Distances, narrow_tanh, refined, with_skip
from vmcspring.models.geometry import electron_electron, electron_nucleus
from vmcspring.models.parts import Parts, Streams
from vmcspring.systems import Molecule

GAIN = 1.5  # of the layers' orthogonal initial weights
# How fast the sharp inputs decay: per innermost radius from a nucleus, per bohr between electrons.
# The sharper an input, the smaller it is made, or its curvature would give the local energy spikes.
CORE_RATES = np.array([0.25, 0.7, 2])
PAIR_RATES = np.array([1.0, 3, 9])


@dataclasses.dataclass(frozen=True)
class CoreDistances:
    """FermiNet's inputs (`plain`), and sharper ones that resolve cores and close pairs."""

    plain: Distances

    def __call__(self, positions: Tensor) -> Streams:
        one = jets.concatenate([self.plain.of_electrons(positions), self.of_cores(positions)])
        return Streams(one, self.of_pairs(positions))

    def of_cores(self, positions: Tensor) -> Tensor:
        """Three radial functions and a vector about each nucleus, [n, 6 nuclei]."""
        molecule, seen = self.plain.molecule, self.plain.seen
        radii = molecule.inner_radii[:, None].astype(positions.dtype)
        rates = CORE_RATES.astype(positions.dtype)

        def radial(lengths: jax.Array) -> jax.Array:
            return rates[0] / rates * jnp.exp(-rates * seen(lengths) / radii)

        def scale(lengths: jax.Array) -> jax.Array:
            return jnp.exp(-seen(lengths) / (2 * radii)) / (2 * radii)

        vectors, lengths = electron_nucleus(molecule, positions)
        parts = [jets.elementwise(radial, lengths), vectors * jets.elementwise(scale, lengths)]
        return jets.concatenate(parts).reshape(len(positions), -1)

    def of_pairs(self, positions: Tensor) -> Tensor:
        """FermiNet's pair inputs, three radial functions and a flag for like spins, [n, n, 8]."""
        rates = PAIR_RATES.astype(positions.dtype)

        def radial(lengths: jax.Array) -> jax.Array:
            return rates**-1.5 * jnp.exp(-rates * smooth_part(lengths, 1 / rates))

        is_up = np.arange(len(positions)) < self.plain.molecule.n_up
        alike = (is_up[:, None] == is_up)[..., None].astype(positions.dtype)
        close = jets.concatenate([jets.elementwise(radial, electron_electron(positions)[1]), alike])
        return jets.concatenate([self.plain.of_pairs(positions), close])


class ProductStreams(nn.Module):
    """FermiNet's two streams from inputs x_i and x_ij, with products:

    - a pair starts from both of its electrons, g_ij = tanh(U x_ij + A x_i + B x_j + c);
    - the last layer takes g_ij (1 + S x_j), and returns h_i (1 + G x_i). Angular correlation is
      a product of two electrons' directions, which sums and tanh alone are slow to learn.

    Pairs only ever see x_i and x_j, never h, so their jets keep 6 derivatives in place of 3n.
    """

    molecule: Molecule
    width: int
    pair_width: int
    layers: int

    def setup(self) -> None:
        layers = range(self.layers)
        self.own = [orthogonal_dense(self.width, GAIN) for _ in layers]
        self.mean = [orthogonal_dense(self.width, gain=1, use_bias=False) for _ in layers]
        self.pair = [orthogonal_dense(self.pair_width, GAIN) for _ in layers]
        self.first, self.second, self.sender = (
            orthogonal_dense(self.pair_width, gain=1, use_bias=False) for _ in range(3)
        )
        self.gate = orthogonal_dense(self.width, gain=0.5)

    def __call__(self, streams: Streams) -> Streams:
        def after(layer: int, one: Tensor, two: Tensor) -> Tensor:
            return refined(self.molecule, self.own[layer], self.mean[layer], Streams(one, two))

        one = inputs = streams.one
        ends = jets.for_pairs(self.first(inputs)) + jets.for_pairs(self.second(inputs), second=True)
        two = jets.tanh(self.pair[0](streams.two) + ends, narrow_tanh)
        distinct = 1 - np.eye(len(one), dtype=one.dtype)[..., None]
        for layer in range(self.layers - 1):
            one = after(layer, one, two * distinct)
            two = with_skip(two, jets.tanh(self.pair[layer + 1](two), narrow_tanh))
        two *= distinct
        messages = two * jets.for_pairs(1 + self.sender(inputs), second=True)
        return Streams(after(self.layers - 1, one, messages) * (1 + self.gate(inputs)), two)


class LinearJastrow(nn.Module):
    """The log of a Jastrow factor, linear in the features of both streams. It starts at zero."""

    def setup(self) -> None:
        self.one_jastrow, self.pair_jastrow = zero_dense(1), zero_dense(1)

    def __call__(self, streams: Streams) -> Tensor:
        return self.one_jastrow(streams.one).sum() + self.pair_jastrow(streams.two).sum()


@register_model("corenet")
class CoreNet(DeterminantNetwork):
    """`CoreDistances` through `ProductStreams`, to FermiNet's orbitals and a Jastrow factor."""

    determinants: int = 4
    electron_cusp: bool = True
    nuclear_cusp: bool = True
    width: int = 32
    pair_width: int = 16
    layers: int = 2
    compress_inputs: bool = True

    takes_jets = True
    resolves_shells = True
    recipe = "baseline"
    psi_version = 1

    def parts(self) -> Parts:
        molecule, cusp = self.molecule, self.nuclear_cusp
        plain = Distances(molecule, self.electron_cusp, cusp, self.compress_inputs)
        return Parts(
            inputs=CoreDistances(plain),
            backbone=ProductStreams(molecule, self.width, self.pair_width, self.layers),
            head=LinearOrbitals(molecule, self.determinants),
            envelope=Exponentials(molecule, self.determinants, cusp),
            jastrow=LinearJastrow(),
        )
