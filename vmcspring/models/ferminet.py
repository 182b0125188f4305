"""FermiNet (Pfau et al., 2020). Its own defaults are those of the SPRING paper."""

import dataclasses

import flax.linen as nn
import jax
import jax.numpy as jnp

from vmcspring import jets
from vmcspring.jets import Tensor
from vmcspring.models import cusps
from vmcspring.models.base import register_model
from vmcspring.models.determinants import (
    BIAS_INIT,
    DeterminantNetwork,
    Exponentials,
    LinearOrbitals,
    orthogonal_dense,
)
from vmcspring.models.geometry import electron_electron, electron_nucleus, spin_blocks
from vmcspring.models.parts import Parts, Streams
from vmcspring.parallel.backend.fusion import is_wide, stored
from vmcspring.systems import Molecule


def spin_means(molecule: Molecule, features: Tensor, axis: int) -> list[Tensor]:
    """Average over the electrons of each spin along `axis`. An empty spin has no mean."""
    return [jets.mean_over(features, rows, axis) for rows in spin_blocks(molecule).values()]


def narrow_tanh(x: jax.Array) -> jax.Array:
    """tanh as one long loop, since on CPUs XLA does not vectorize it along a short last axis."""
    return stored(jnp.tanh(stored(jnp.ravel(stored(x))))).reshape(jnp.shape(x))


def compression(lengths: jax.Array) -> jax.Array:
    """(1 + r^2)^(-1/3): a vector times this grows as r^(1/3), and stays smooth at r = 0."""
    return jnp.exp(-jnp.log1p(lengths**2) / 3)


def with_skip(inputs: Tensor, outputs: Tensor) -> Tensor:
    """A residual connection: inputs + outputs, or the outputs alone if the shapes differ."""
    total = inputs + outputs if inputs.shape == outputs.shape else outputs
    if not is_wide(jets.value_of(total)):
        return total  # tanh has stored the outputs
    return total.with_data(stored(total.data)) if isinstance(total, jets.Jet) else stored(total)


def _stacked_orthogonal(own_rows: int) -> nn.initializers.Initializer:
    """Two maps in one kernel: of an electron's own features (gain 2) and its pair means (1)."""

    def init(key: jax.Array, shape: tuple[int, int], dtype: jnp.dtype) -> jax.Array:
        own_key, pair_key = jax.random.split(key)
        own = nn.initializers.orthogonal(2)(own_key, (own_rows, shape[1]), dtype)
        pairs = nn.initializers.orthogonal(1)(pair_key, (shape[0] - own_rows, shape[1]), dtype)
        return jnp.concatenate([own, pairs])

    return init


@dataclasses.dataclass(frozen=True)
class Distances:
    """Vectors and lengths from each nucleus [n, 4 nuclei], and between electrons [n, n, 4]."""

    molecule: Molecule
    electron_cusp: bool
    nuclear_cusp: bool
    compress: bool  # so that far electrons do not saturate the first layer

    def __call__(self, positions: Tensor) -> Streams:
        return Streams(self.of_electrons(positions), self.of_pairs(positions))

    def of_electrons(self, positions: Tensor) -> Tensor:
        vectors, lengths = electron_nucleus(self.molecule, positions)
        parts = [self._vectors(vectors, lengths), jets.elementwise(self.radial, lengths)]
        return jets.concatenate(parts).reshape(len(positions), -1)

    def of_pairs(self, positions: Tensor) -> Tensor:
        def radial(lengths: jax.Array) -> jax.Array:
            return self._compressed(cusps.seen_pair_lengths(lengths, self.electron_cusp))

        vectors, lengths = electron_electron(positions)
        parts = [self._vectors(vectors, lengths), jets.elementwise(radial, lengths)]
        return jets.concatenate(parts)

    def seen(self, lengths: jax.Array) -> jax.Array:
        return cusps.seen_nuclear_lengths(self.molecule, lengths, self.nuclear_cusp)

    def radial(self, lengths: jax.Array) -> jax.Array:
        return self._compressed(self.seen(lengths))

    def _compressed(self, lengths: jax.Array) -> jax.Array:
        return jnp.log1p(lengths) if self.compress else lengths

    def _vectors(self, vectors: Tensor, lengths: Tensor) -> Tensor:
        return vectors * jets.elementwise(compression, lengths) if self.compress else vectors


def refined(molecule: Molecule, own: jets.Dense, mean: jets.Dense, streams: Streams) -> Tensor:
    """The one-electron features h [n, width] after one layer of `TwoStreams`."""
    inputs = jets.concatenate([streams.one, *spin_means(molecule, streams.two, axis=1)])
    means = jets.concatenate(spin_means(molecule, streams.one, axis=0))
    return with_skip(streams.one, jets.tanh(own(inputs) + mean(means)))


class TwoStreams(nn.Module):
    """One-electron features h_i and pair features g_ij, refined layer by layer:

        h_i  <- h_i + tanh(W [h_i, mean_up g_ij, mean_down g_ij] + b + V [mean_up h, mean_down h])
        g_ij <- g_ij + tanh(U g_ij + c)

    V is a layer of its own because it acts once per walker, not once per electron.
    """

    molecule: Molecule
    width: int
    pair_width: int
    layers: int

    @nn.compact
    def __call__(self, streams: Streams) -> Streams:
        one, two = streams
        for layer in range(self.layers):
            init = _stacked_orthogonal(one.shape[-1])
            own = jets.Dense(self.width, kernel_init=init, bias_init=BIAS_INIT, name=f"own_{layer}")
            mean = orthogonal_dense(self.width, gain=1, use_bias=False, name=f"mean_{layer}")
            one = refined(self.molecule, own, mean, Streams(one, two))
            if layer < self.layers - 1:
                pair = orthogonal_dense(self.pair_width, gain=2, name=f"pair_{layer}")
                two = with_skip(two, jets.tanh(pair(two), narrow_tanh))
        return Streams(one, two)


@register_model("ferminet")
class FermiNet(DeterminantNetwork):
    """`Distances` through `TwoStreams`, to linear orbitals under exponential envelopes."""

    width: int = 256
    pair_width: int = 16
    layers: int = 4
    compress_inputs: bool = False

    takes_jets = True
    recipe = "baseline"
    psi_version = 1

    def parts(self) -> Parts:
        molecule, cusp = self.molecule, self.nuclear_cusp
        return Parts(
            inputs=Distances(molecule, self.electron_cusp, cusp, self.compress_inputs),
            backbone=TwoStreams(molecule, self.width, self.pair_width, self.layers),
            head=LinearOrbitals(molecule, self.determinants),
            envelope=Exponentials(molecule, self.determinants, cusp),
        )
