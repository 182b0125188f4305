"""FermiNet (Pfau et al., 2020). Its own defaults are those of the SPRING paper."""

import flax.linen as nn
import jax
import jax.numpy as jnp

from vmcspring import jets
from vmcspring.backend.fusion import is_wide, stored
from vmcspring.jets import Tensor
from vmcspring.models import cusps
from vmcspring.models.base import register_model
from vmcspring.models.determinants import BIAS_INIT, DeterminantNetwork, orthogonal_dense
from vmcspring.models.geometry import electron_electron, electron_nucleus, spin_blocks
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


@register_model("ferminet")
class FermiNet(DeterminantNetwork):
    """One-electron features h_i and pair features g_ij, refined layer by layer:

        h_i  <- h_i + tanh(W [h_i, mean_up g_ij, mean_down g_ij] + b + V [mean_up h, mean_down h])
        g_ij <- g_ij + tanh(U g_ij + c)

    V is a layer of its own because it acts once per walker, not once per electron.
    """

    width: int = 256
    pair_width: int = 16
    layers: int = 4
    compress_inputs: bool = False  # so that far electrons do not saturate the first layer

    takes_jets = True

    def setup(self) -> None:
        super().setup()
        own_rows = [4 * len(self.molecule.symbols)] + [self.width] * (self.layers - 1)
        self.own = [
            jets.Dense(self.width, kernel_init=_stacked_orthogonal(rows), bias_init=BIAS_INIT)
            for rows in own_rows
        ]
        self.mean = [orthogonal_dense(self.width, gain=1, use_bias=False) for _ in own_rows]
        self.pair = [orthogonal_dense(self.pair_width, gain=2) for _ in own_rows[1:]]

    def nuclear_input(self, lengths: jax.Array) -> jax.Array:
        seen = self.seen_lengths(lengths)
        return jnp.log1p(seen) if self.compress_inputs else seen

    def pair_input(self, lengths: jax.Array) -> jax.Array:
        seen = cusps.seen_pair_lengths(lengths, self.electron_cusp)
        return jnp.log1p(seen) if self.compress_inputs else seen

    def vector_input(self, vectors: Tensor, lengths: Tensor) -> Tensor:
        return vectors * jets.elementwise(compression, lengths) if self.compress_inputs else vectors

    def inputs(self, positions: Tensor) -> tuple[Tensor, Tensor]:
        """The first one-electron features [n, 4 nuclei] and pair features [n, n, 4]."""
        vectors, lengths = electron_nucleus(self.molecule, positions)
        one = [self.vector_input(vectors, lengths), jets.elementwise(self.nuclear_input, lengths)]
        vectors, lengths = electron_electron(positions)
        two = [self.vector_input(vectors, lengths), jets.elementwise(self.pair_input, lengths)]
        return jets.concatenate(one).reshape(len(positions), -1), jets.concatenate(two)

    def refined(self, layer: int, one: Tensor, two: Tensor) -> Tensor:
        """The one-electron features after `layer`."""
        own = jets.concatenate([one, *spin_means(self.molecule, two, axis=1)])
        mean = jets.concatenate(spin_means(self.molecule, one, axis=0))
        return with_skip(one, jets.tanh(self.own[layer](own) + self.mean[layer](mean)))

    def features(self, positions: Tensor) -> Tensor:
        one, two = self.inputs(positions)
        for layer in range(self.layers):
            one = self.refined(layer, one, two)
            if layer < self.layers - 1:
                two = with_skip(two, jets.tanh(self.pair[layer](two), narrow_tanh))
        return one
