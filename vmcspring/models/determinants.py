"""The part that FermiNet and Psiformer share: from electron features to a sum of determinants."""

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from vmcspring import jets
from vmcspring.aliases import Params
from vmcspring.backend.fusion import stored
from vmcspring.jets import Tensor
from vmcspring.jets.determinants import sum_determinants as sum_determinants
from vmcspring.models import cusps
from vmcspring.models.geometry import electron_electron, electron_nucleus, spin_blocks
from vmcspring.systems import Molecule

BIAS_INIT = nn.initializers.normal(0.01)
DEEPEST_DECAY = 40.0  # exp(-40) is still far from underflow in float32


def orthogonal_dense(features: int, gain: float, use_bias: bool = True) -> jets.Dense:
    kernel_init = nn.initializers.orthogonal(gain)
    return jets.Dense(features, use_bias=use_bias, kernel_init=kernel_init, bias_init=BIAS_INIT)


def as_matrices(orbitals: Tensor) -> Tensor:
    """[electron, determinants * n] -> [determinants, electron, orbital]."""
    if not isinstance(orbitals, jets.Jet):  # a product of jets is stored already
        orbitals = stored(orbitals)
    return orbitals.reshape(len(orbitals), -1, len(orbitals)).swapaxes(0, 1)


class Envelope(nn.Module):
    """Isotropic decay w exp(-|s| r) about each nucleus: lengths[r, nuclei, 1] -> [r, nuclei, F]."""

    features: int

    @nn.compact
    def __call__(self, lengths: jax.Array) -> jax.Array:
        shape = (lengths.shape[1], self.features)
        weight = self.param("weight", nn.initializers.ones, shape)
        exponent = self.param("exponent", nn.initializers.ones, shape)
        return weight * jnp.exp(self.lift(lengths) - jnp.abs(exponent) * lengths)

    def lift(self, lengths: jax.Array) -> jax.Array:
        """The log [r, 1, 1] of a factor that keeps a distant electron's row from underflow.

        It is zero wherever a walker can be. `DeterminantNetwork` divides it out again.
        """
        slowest = jnp.abs(self.get_variable("params", "exponent", 0.0)).min()
        decay = slowest * lengths.min(axis=1, keepdims=True)
        return jax.lax.stop_gradient(jnp.maximum(decay - DEEPEST_DECAY, 0))


def with_decay_rates(params: Params, rates: np.ndarray) -> Params:
    """Set the envelope exponents of each orbital to rates[n], in every determinant."""

    def reset(envelope: Params) -> Params:
        exponent = envelope["exponent"]
        return envelope | {"exponent": np.resize(rates, exponent.shape).astype(exponent.dtype)}

    return params | {k: reset(v) for k, v in params.items() if k.startswith("envelope_")}


class DeterminantNetwork(nn.Module):
    """psi = exp(cusp terms) sum_k det(orbitals[k]), with dense determinants.

    A subclass gives `features`, which must permute along with electrons of like spin.
    """

    molecule: Molecule
    determinants: int = 16
    electron_cusp: bool = False
    nuclear_cusp: bool = False

    takes_jets = False  # whether `features` is written with vmcspring.jets

    def setup(self) -> None:
        count = self.determinants * self.molecule.n_electrons
        spins = spin_blocks(self.molecule)
        self.orbital = {spin: orthogonal_dense(count, gain=2) for spin in spins}
        self.envelope = {spin: Envelope(count) for spin in spins}
        self.nuclear_terms = cusps.NuclearCusp(self.molecule)
        self.electron_terms = cusps.ElectronCusp(self.molecule)

    def features(self, positions: Tensor) -> Tensor:
        """positions[n, 3] -> [n, width]."""
        raise NotImplementedError

    def seen_lengths(self, lengths: jax.Array) -> jax.Array:
        return cusps.seen_nuclear_lengths(self.molecule, lengths, self.nuclear_cusp)

    def envelopes(self, lengths: jax.Array) -> jax.Array:
        """lengths[n, nuclei, 1] -> [n, nuclei, determinants * n]."""
        seen = self.seen_lengths(lengths)
        blocks = spin_blocks(self.molecule).items()
        return jnp.concatenate([self.envelope[spin](seen[rows]) for spin, rows in blocks])

    def matrices(self, positions: Tensor) -> Tensor:
        """The matrices [determinants, electron, orbital], without the cusp terms."""
        return self.matrices_from(self.features(positions), positions)

    def matrices_from(self, features: Tensor, positions: Tensor) -> Tensor:
        blocks = spin_blocks(self.molecule).items()
        linear = jets.by_rows([(rows, self.orbital[spin]) for spin, rows in blocks], features)
        decay = jets.elementwise(self.envelopes, electron_nucleus(self.molecule, positions)[1])
        return as_matrices(linear * decay.sum(axis=1))

    def orbitals(self, positions: jax.Array) -> jax.Array:
        """The matrices as pretraining compares them: each row with its nuclear cusp."""
        matrices = self.matrices(positions)
        if not self.nuclear_cusp:
            return matrices
        terms = self.nuclear_terms(electron_nucleus(self.molecule, positions)[1])
        return matrices * jnp.exp(terms.sum(axis=1))

    def log_psi_from(self, matrices: Tensor, positions: Tensor) -> tuple[jax.Array, Tensor]:
        sign, log_abs = jets.log_sum_determinants(matrices)
        lengths = electron_nucleus(self.molecule, positions)[1]
        seen = self.seen_lengths(jets.value_of(lengths))
        for spin, rows in spin_blocks(self.molecule).items():
            log_abs -= self.envelope[spin].lift(seen[rows]).sum()
        if self.nuclear_cusp:
            log_abs += jets.elementwise(self.nuclear_terms, lengths).sum()
        if self.electron_cusp:
            log_abs += jets.elementwise(self.electron_terms, electron_electron(positions)[1]).sum()
        return sign, log_abs

    def __call__(self, positions: Tensor) -> tuple[jax.Array, Tensor]:
        return self.log_psi_from(self.matrices(positions), positions)
