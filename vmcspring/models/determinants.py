"""What the networks share: from their parts to a sum of determinants, with the cusps."""

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from vmcspring import jets
from vmcspring.array_types import Params
from vmcspring.jets import Tensor
from vmcspring.models import cusps
from vmcspring.models.geometry import electron_electron, electron_nucleus, spin_blocks
from vmcspring.models.parts import Decay, Matrices, OrbitalHead, Parts, Streams, by_spin
from vmcspring.parallel.backend.fusion import stored
from vmcspring.systems import Molecule

BIAS_INIT = nn.initializers.normal(0.01)
DEEPEST_DECAY = 40.0  # exp(-40) is still far from underflow in float32


def orthogonal_dense(
    features: int, gain: float, use_bias: bool = True, name: str | None = None
) -> jets.Dense:
    kernel_init = nn.initializers.orthogonal(gain)
    return jets.Dense(
        features, use_bias=use_bias, kernel_init=kernel_init, bias_init=BIAS_INIT, name=name
    )


def zero_dense(features: int, use_bias: bool = False) -> jets.Dense:
    return jets.Dense(features, use_bias=use_bias, kernel_init=nn.initializers.zeros)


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

        The log is zero at any distance that a walker reaches. The network divides the factor out of
        psi again.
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


class Exponentials(Decay):
    """FermiNet's envelope: for each orbital, the sum of an `Envelope` about every nucleus."""

    nuclear_cusp: bool = False

    def setup(self) -> None:
        count = self.determinants * self.molecule.n_electrons
        self.envelope = {spin: Envelope(count) for spin in spin_blocks(self.molecule)}

    def __call__(self, positions: Tensor) -> Tensor:
        def envelopes(lengths: jax.Array) -> jax.Array:
            return jnp.concatenate([envelope(seen) for envelope, seen in self._by_spin(lengths)])

        lengths = electron_nucleus(self.molecule, positions)[1]
        return jets.elementwise(envelopes, lengths).sum(axis=1)

    def log_lift(self, positions: jax.Array) -> jax.Array | float:
        lengths = electron_nucleus(self.molecule, positions)[1]
        return sum(envelope.lift(seen).sum() for envelope, seen in self._by_spin(lengths))

    def _by_spin(self, lengths: jax.Array) -> list[tuple[Envelope, jax.Array]]:
        seen = cusps.seen_nuclear_lengths(self.molecule, lengths, self.nuclear_cusp)
        blocks = spin_blocks(self.molecule).items()
        return [(self.envelope[spin], seen[rows]) for spin, rows in blocks]

    @nn.nowrap
    def with_decay_rates(self, params: Params, rates: np.ndarray) -> Params:
        return with_decay_rates(params, rates)


class LinearOrbitals(OrbitalHead):
    """Orbitals W h + b, linear in an electron's features h, with W and b for each spin."""

    def setup(self) -> None:
        count = self.determinants * self.molecule.n_electrons
        self.orbital = {spin: orthogonal_dense(count, 2) for spin in spin_blocks(self.molecule)}

    def __call__(self, features: Tensor, positions: Tensor) -> Tensor:
        return by_spin(self.molecule, self.orbital, features)


class DeterminantNetwork(nn.Module):
    """psi = exp(Jastrow factor + cusp terms) sum_k det(orbitals[k]), with dense determinants.

    A subclass gives its `parts`, or else `features` alone, which must permute along with electrons
    of like spin.
    """

    molecule: Molecule
    determinants: int = 16
    electron_cusp: bool = False
    nuclear_cusp: bool = False

    takes_jets = False  # whether all its parts are written with vmcspring.jets

    def parts(self) -> Parts:
        sizes = self.molecule, self.determinants
        return Parts(LinearOrbitals(*sizes), Exponentials(*sizes, self.nuclear_cusp))

    def setup(self) -> None:
        self.part = self.parts()._asdict()
        for part in self.part.values():
            if isinstance(part, nn.Module):  # a layer's name then does not depend on its part
                nn.share_scope(self, part)
        self.nuclear_terms = cusps.NuclearCusp(self.molecule)
        self.electron_terms = cusps.ElectronCusp(self.molecule)

    def inputs(self, positions: Tensor) -> Streams:
        return self.part["inputs"](positions)

    def streams(self, positions: Tensor) -> Streams:
        return self.part["backbone"](Streams(*self.inputs(positions)))

    def features(self, positions: Tensor) -> Tensor:
        """positions[n, 3] -> [n, width]."""
        return self.streams(positions)[0]

    def matrices(self, positions: Tensor) -> Tensor:
        """The matrices [determinants, electron, orbital], without the cusp terms."""
        return self.matrices_from(self.features(positions), positions)

    def matrices_from(self, features: Tensor, positions: Tensor) -> Tensor:
        orbitals = self.part["head"](features, positions)
        return as_matrices(orbitals * self.part["envelope"](positions))

    def log_psi_from(self, matrices: Tensor, positions: Tensor) -> tuple[jax.Array, Tensor]:
        sign, log_abs = jets.log_sum_determinants(matrices)
        log_abs -= self.part["envelope"].log_lift(jets.value_of(positions))
        if self.nuclear_cusp:
            lengths = electron_nucleus(self.molecule, positions)[1]
            log_abs += jets.elementwise(self.nuclear_terms, lengths).sum()
        if self.electron_cusp:
            log_abs += jets.elementwise(self.electron_terms, electron_electron(positions)[1]).sum()
        return sign, log_abs

    def __call__(self, positions: Tensor) -> tuple[jax.Array, Tensor]:
        if self.part["jastrow"] is None:
            return self.log_psi_from(self.matrices(positions), positions)
        streams = Streams(*self.streams(positions))
        sign, log_abs = self.log_psi_from(self.matrices_from(streams.one, positions), positions)
        return sign, log_abs + self.part["jastrow"](streams)

    def orbitals(self, positions: jax.Array) -> jax.Array:
        """The matrices as pretraining compares them: each row with its nuclear cusp."""
        return self.matrices(positions) * self._row_cusps(positions)

    def _row_cusps(self, positions: jax.Array) -> jax.Array | int:
        lengths = electron_nucleus(self.molecule, positions)[1]
        return jnp.exp(self.nuclear_terms(lengths).sum(axis=1)) if self.nuclear_cusp else 1

    @nn.nowrap
    def with_decay_rates(self, params: Params, rates: np.ndarray) -> Params:
        return self.bind({"params": params}).part["envelope"].with_decay_rates(params, rates)

    @nn.nowrap
    def from_mean_field(self, params: Params, target: Matrices) -> Params:
        network = self.bind({"params": params})

        def decay(positions: jax.Array) -> jax.Array:
            return as_matrices(network.part["envelope"](positions) * network._row_cusps(positions))

        return network.part["head"].from_mean_field(params, target, decay)
