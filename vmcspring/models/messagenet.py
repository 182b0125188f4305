"""A network for molecules: atomic orbitals, corrected by one pass of messages."""

from functools import partial
from typing import Any, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from vmcspring import jets
from vmcspring.aliases import Params
from vmcspring.backend.fusion import short_sum
from vmcspring.errors import InputError
from vmcspring.jets import Tensor
from vmcspring.models.atomic_basis import AtomicBasis, Functions
from vmcspring.models.base import register_model
from vmcspring.models.determinants import as_matrices, orthogonal_dense
from vmcspring.models.ferminet import narrow_tanh
from vmcspring.models.geometry import spin_blocks
from vmcspring.models.linear_start import fitted_start
from vmcspring.models.pair_basis import PairBasis, Pairs
from vmcspring.models.parts import Matrices, by_spin
from vmcspring.models.updates import Cache
from vmcspring.space import space_of
from vmcspring.systems import Molecule

TAIL = 0.8  # of the slowest orbital's decay rate
ORBITAL_SCALE = 3.0  # over a normalized orbital; it sets how fast the linear parts learn


class Electrons(NamedTuple):
    """What depends on each electron's own position alone, all [n, features]."""

    sent: Tensor
    gate: Tensor
    bias: Tensor
    orbitals: Tensor
    envelopes: Tensor
    mendings: list[Tensor]  # one for each of x, y and z, if there are cores
    log_factor: Tensor


class Heard(NamedTuple):
    """All that the determinants need. Moving an electron changes it at a cost linear in n."""

    electrons: Electrons
    messages: Tensor  # [n, width]
    cusps: Tensor  # their sum over pairs


def _zero_dense(features: int) -> jets.Dense:
    return jets.Dense(features, use_bias=False, kernel_init=nn.initializers.zeros)


@register_model("messagenet")
class MessageNet(nn.Module):
    """With the `AtomicBasis` b_i of electron i, and the `PairBasis` e_ij:

        m_i = sum_j (F e_ij) s(b_j)              one pass of messages
        h_i = layers(m_i g(b_i), b_i)
        orbitals = (C b_i) (1 + U h_i) + (D b_i) (V h_i) + (E b_i) . m_i

    psi is a sum of their determinants, times a Jastrow factor linear in h, and the exact cusps.
    C alone holds the mean field. Nothing reaches far, so distant fragments do not feel each other.

    The last term acts within pseudopotentials' cores, on the first three messages, which start as
    the gradient G of the pairs' Jastrow factor. There psi's l = 1 part must be rho_1 / rho_0 times
    as large as outside. An orbital s + p . r times the factor 1 + G . r moves s G . r into that
    part and p . G r^2 / 3 out of it, and E starts as what makes up for both.

    With as many electrons of either spin, every second determinant is its neighbour's mirror image,
    with all spins flipped. Both spins then train the same parameters.
    """

    molecule: Molecule
    determinants: int = 4
    width: int = 48
    layers: int = 1

    takes_jets = True
    follows_nuclei = True
    prefers_local_orbitals = True

    @property
    def is_mirrored(self) -> bool:
        return self.molecule.n_up == self.molecule.n_down and self.determinants % 2 == 0

    @property
    def parts(self) -> int:
        """How many real matrices make one determinant's."""
        return 1

    @property
    def pair_basis(self) -> PairBasis:
        return PairBasis()

    @property
    def reversal(self) -> np.ndarray:
        """What takes the pair functions of r_i - r_j to those of r_j - r_i."""
        return self.pair_basis.reversal

    @nn.nowrap
    def basis(self, kappa: jax.Array) -> AtomicBasis:
        return AtomicBasis(self.molecule, kappa)

    def setup(self) -> None:
        if self.width < 3:
            raise InputError(f"model.width must be at least 3 for this network, not {self.width}.")
        width, count = self.width, self.parts * self.determinants * self.molecule.n_electrons
        self.envelope_rate = self.param("envelope_rate", nn.initializers.ones, ())
        self.log_cusp_ranges = self.param("log_cusp_ranges", nn.initializers.zeros, (2,))
        self.embed, self.refine = orthogonal_dense(width, 1.5), orthogonal_dense(width, 1)
        self.send, self.bias = orthogonal_dense(width, 1), orthogonal_dense(width, 1)
        self.gate = orthogonal_dense(width, 0.5)
        self.filters = orthogonal_dense(width, 0.5, use_bias=False)
        self.layer = [orthogonal_dense(width, 1, use_bias=False) for _ in range(self.layers)]
        self.own_jastrow, self.jastrow = _zero_dense(1), _zero_dense(1)
        self.atomic, self.envelope = (orthogonal_dense(count, 1, use_bias=False) for _ in range(2))
        self.mending = [_zero_dense(count) for _ in range(3)]
        spins = ["both"] if self.is_mirrored else spin_blocks(self.molecule)
        self.factor = {spin: _zero_dense(count) for spin in spins}
        self.term = {spin: orthogonal_dense(count, 0.03, use_bias=False) for spin in spins}
        if self.is_mirrored:  # the mirror images' weight: 1 in a singlet, and -1 in a triplet
            self.parity = self.param("parity", nn.initializers.ones, ())

    def functions(self, positions: Tensor) -> Functions:
        return self.basis(jnp.abs(self.envelope_rate))(positions)

    def electrons(self, positions: Tensor, is_up: Any) -> Electrons:
        """Of any electrons' positions[m, 3], whose spins are is_up[m, 1]."""

        def with_spin(x: Tensor) -> Tensor:
            return x if self.is_mirrored else jets.concatenate([x * is_up, x * ~is_up])

        functions = self.functions(positions)
        features = jets.tanh(self.embed(with_spin(functions.smooth)))
        features += jets.tanh(self.refine(features))
        has_cores = functions.in_cores is not None
        return Electrons(
            sent=1 + self.send(features),
            gate=1 + self.gate(features),
            bias=self.bias(features),
            orbitals=self.atomic(with_spin(functions.shaped)),
            envelopes=self.envelope(with_spin(functions.spherical)),
            mendings=[layer(with_spin(functions.in_cores)) for layer in self.mending if has_cores],
            log_factor=functions.log_factor + self.own_jastrow(features),
        )

    def pairs(self, vectors: Tensor, is_alike: Any, is_distinct: Any) -> Pairs:
        seen = space_of(self.molecule).seen(vectors)
        return self.pair_basis(*seen, is_alike, is_distinct, jnp.exp(self.log_cusp_ranges))

    def heard(self, positions: Tensor) -> Heard:
        is_up = np.arange(len(positions))[:, None] < self.molecule.n_up
        is_distinct = ~np.eye(len(positions), dtype=bool)[..., None]
        electrons = self.electrons(positions, is_up)
        pairs = self.pairs(jets.differences(positions), is_up[:, None] == is_up, is_distinct)
        messages = jets.convolve(self.filters(pairs.functions), electrons.sent)
        return Heard(electrons, messages, pairs.cusps.sum() / 2)

    def rows(self, heard: Heard) -> tuple[Tensor, Tensor]:
        """Each electron's orbitals [n, determinants * n], and its features h [n, width]."""
        own, messages = heard.electrons, heard.messages
        features = jets.weighted_sum(0 * own.gate, [(own.gate, messages)])
        for layer in self.layer:
            features += jets.tanh(layer(features) + own.bias, narrow_tanh)

        def head(layers: dict[str, jets.Dense]) -> Tensor:
            if self.is_mirrored:
                return layers["both"](features)
            return by_spin(self.molecule, layers, features)

        products = [(own.orbitals, head(self.factor)), (own.envelopes, head(self.term))]
        products += zip(own.mendings, jets.components(messages), strict=False)
        rows = jets.weighted_sum(own.orbitals, products)
        return self._mirrored(rows) if self.is_mirrored else rows, features

    def _mirrored(self, rows: Tensor) -> Tensor:
        """A spin-down electron has the neighbouring determinant's orbitals, halves exchanged."""
        half = self.molecule.n_up

        def exchanged(x: jax.Array) -> jax.Array:
            return x.reshape(*x.shape[:-1], -1, 4, half)[..., ::-1, :].reshape(x.shape)

        up = slice(half), lambda x: x
        return jets.by_rows([up, (slice(half, None), partial(jets.linear, exchanged))], rows)

    def matrices(self, rows: Tensor) -> Tensor:
        return as_matrices(rows)

    def log_psi(self, heard: Heard, positions: Tensor) -> tuple[jax.Array, Tensor]:
        rows, features = self.rows(heard)
        if self.is_mirrored:
            is_weighted = np.arange(rows.shape[1]) % (2 * len(rows)) == len(rows)
            rows *= jnp.where(is_weighted, self.parity, 1)
        sign, log_abs = jets.log_sum_determinants(self.matrices(rows))
        jastrow = self.jastrow(features.sum(axis=0)).sum()
        return sign, log_abs + jastrow + heard.electrons.log_factor.sum() + heard.cusps

    def __call__(self, positions: Tensor) -> tuple[jax.Array, Tensor]:
        return self.log_psi(self.heard(positions), positions)

    def cache(self, positions: jax.Array) -> Cache:
        heard = self.heard(positions)
        return Cache(jnp.asarray(positions), *self.log_psi(heard, positions), heard)

    def moved(self, before: Cache, electron: jax.Array, to: jax.Array) -> tuple[jax.Array, Cache]:
        """Only this electron's own functions and its n pairs are computed anew."""
        old, messages, cusps = before.kept
        numbers = np.arange(len(messages))[:, None]
        is_moved, is_up = numbers == electron, jnp.reshape(electron < self.molecule.n_up, (1, 1))
        is_alike = (numbers < self.molecule.n_up) == is_up
        new = self.electrons(to[None], is_up)
        left, met = (
            self.pairs(before.positions - place, is_alike, ~is_moved)
            for place in (before.positions[electron], to)
        )
        messages += self.filters(met.functions) * new.sent
        messages -= self.filters(left.functions) * old.sent[electron]
        reversed_pairs = met.functions * self.reversal.astype(to.dtype)
        own = short_sum(self.filters(reversed_pairs) * old.sent, axis=0)
        heard = Heard(
            jax.tree.map(partial(jnp.where, is_moved), new, old),
            jnp.where(is_moved, own, messages),
            cusps + jnp.sum(met.cusps - left.cusps),
        )
        positions = before.positions_with(electron, to)
        after = Cache(positions, *self.log_psi(heard, positions), heard)
        return after.over(before), after

    def orbitals(self, positions: jax.Array) -> jax.Array:
        """The matrices as pretraining compares them. Mirror images follow by themselves."""
        rows = self.rows(self.heard(positions))[0] * jnp.exp(self.functions(positions).log_factor)
        return self.matrices(rows / ORBITAL_SCALE)[:: 1 + self.is_mirrored]

    @nn.nowrap
    def with_decay_rates(self, params: Params, rates: np.ndarray) -> Params:
        return params | {"envelope_rate": np.asarray(TAIL * rates.min(), rates.dtype)}

    @nn.nowrap
    def from_mean_field(self, params: Params, target: Matrices) -> Params:
        basis = self.basis(params["envelope_rate"])
        start = fitted_start(
            basis, target, self.parts * self.determinants // (1 + self.is_mirrored)
        )

        def layer(up: np.ndarray, down: np.ndarray) -> Params:
            """From each spin's coefficients [functions, determinants, n]."""
            if self.is_mirrored:
                kernel = np.stack([up, np.roll(down, self.molecule.n_up, axis=2)], axis=2)
            else:
                kernel = np.concatenate([up, down])
            return {"kernel": ORBITAL_SCALE * kernel.reshape(len(kernel), -1)}

        fitted = params | {"atomic": layer(*start.orbitals)}
        fitted["envelope"] = layer(2 * start.envelopes, 2 * start.envelopes)
        if self.is_mirrored:
            fitted["parity"] = start.parity
        if len(basis.cores):
            fitted |= {f"mending_{axis}": layer(*start.mendings[axis]) for axis in range(3)}
            gradient = self.pair_basis.usual_gradient
            for name, first_columns in (("filters", gradient), ("send", gradient[:0])):
                kernel = np.array(params[name]["kernel"])
                kernel[:, :3] = 0
                kernel[: len(first_columns), :3] = first_columns
                fitted[name] = params[name] | {"kernel": kernel}
        return jax.tree.map(lambda new, old: np.asarray(new, old.dtype), fitted, params)
