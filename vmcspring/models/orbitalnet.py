"""The default network: a basis of orbitals, corrected by one pass of messages."""

from functools import partial
from typing import Any, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from vmcspring import jets
from vmcspring.array_types import Params
from vmcspring.errors import InputError
from vmcspring.jets import Tensor
from vmcspring.models.atomic_basis import AtomicBasis, Functions
from vmcspring.models.base import register_model
from vmcspring.models.bloch_basis import BlochBasis
from vmcspring.models.cell_pairs import CellPairs
from vmcspring.models.cusps import mean_pair_cusps
from vmcspring.models.determinants import as_matrices, orthogonal_dense, zero_dense
from vmcspring.models.ferminet import narrow_tanh
from vmcspring.models.geometry import spin_blocks
from vmcspring.models.linear_start import fitted_start
from vmcspring.models.pair_basis import PairBasis, Pairs
from vmcspring.models.parts import Matrices, by_spin
from vmcspring.models.space import space_of
from vmcspring.models.twist import twist_of
from vmcspring.models.updates import Cache
from vmcspring.parallel.backend.fusion import short_sum
from vmcspring.systems import Molecule

TAIL_RATE_SHARE = 0.8  # the basis's initial kappa, as a share of the slowest orbital's decay rate
ORBITAL_SCALE = 3.0  # multiplies normalized orbitals, and so sets how fast C, D and E learn
FEWEST_OWN = 32  # features of the one-electron networks, unless the messages have fewer


class Electrons(NamedTuple):
    """What depends on each electron's own position alone, all [n, features]."""

    sent: Tensor  # s(b_i), in the notation of `OrbitalNet`
    gate: Tensor  # g(b_i)
    bias: Tensor  # added within each layer
    orbitals: Tensor  # C b_i
    envelopes: Tensor  # D b_i
    core_corrections: list[Tensor]  # E b_i for x, y and z; empty without pseudopotentials
    log_factor: Tensor  # [n, 1]: the electron's own term of log|psi|


class MessageState(NamedTuple):
    """The state after message passing. Moving one electron updates it at a cost linear in n."""

    electrons: Electrons
    messages: Tensor  # m_i, [n, width]
    cusps: Tensor  # the electron-electron cusp terms of log|psi|, summed over pairs


@register_model("orbitalnet")
class OrbitalNet(nn.Module):
    """Linear combinations of atomic functions, corrected by one pass of messages.

    With the basis functions b_i of electron i, and the pair functions e_ij of each pair:

        m_i = sum_j (F e_ij) s(b_j)              the messages to electron i
        h_i = layers(m_i g(b_i), b_i)            its features
        orbitals = (C b_i) (1 + U h_i) + (D b_i) (V h_i) + (E b_i) . m_i

    Capitals are learnt matrices, and s and g are small networks. psi is a sum of determinants of
    these orbitals, times a Jastrow factor linear in h, and the exact cusps. C alone can represent
    the mean field. The messages decay with distance, so distant fragments do not feel each other.

    The system sets the rest. In open space b is an `AtomicBasis` and e a `PairBasis`. A cell has a
    `BlochBasis` and `CellPairs`, whose even functions also enter the Jastrow factor directly, and a
    general twist makes the orbitals complex (see `Twisted`). All parameters are real.

    The last term, the core correction, acts only within pseudopotentials' cores. There psi's l = 1
    part must be rho_1 / rho_0 times as large as outside (see `core_shapes`). The term takes the
    first three messages, which start as the gradient G of the pairs' Jastrow factor. Multiplying an
    orbital s + p . r by 1 + G . r moves s G . r into the l = 1 part and p . G r^2 / 3 out of it,
    and E starts at the values that make up for both.

    If N_up = N_down and the number of determinants is even, every second determinant is the "mirror
    image" of its neighbour: the same with all spins flipped. Both spins then train the same
    parameters.
    """

    molecule: Molecule
    determinants: int = 4
    width: int = 48
    layers: int = 1

    takes_jets = True
    periodic = True
    follows_nuclei = True
    prefers_local_orbitals = True
    recipe = "default"
    psi_version = 1
    resolves_shells = True  # by the cusps of `AtomicBasis`, and by sharper pair functions

    @property
    def is_mirrored(self) -> bool:
        return self.molecule.n_up == self.molecule.n_down and self.determinants % 2 == 0

    @property
    def own_width(self) -> int:
        """The width of s and g. Functions of a single position need fewer features than h."""
        return min(self.width, max(self.width // 2, FEWEST_OWN, 2 * self.molecule.n_electrons))

    @property
    def pair_basis(self) -> PairBasis | CellPairs:
        near = PairBasis.resolving(self.molecule) if self.resolves_shells else PairBasis()
        return CellPairs.of(self.molecule, near) if self.molecule.cell else near

    @nn.nowrap
    def basis(self, kappa: jax.Array) -> AtomicBasis:
        kind = BlochBasis if self.molecule.cell else AtomicBasis
        return kind(self.molecule, kappa, self.resolves_shells)

    def setup(self) -> None:
        if self.width < 3:
            raise InputError(f"model.width must be at least 3 for this network, not {self.width}.")
        width, matrices = self.width, twist_of(self.molecule).parts * self.determinants
        count = matrices * self.molecule.n_electrons
        self.envelope_rate = self.param("envelope_rate", nn.initializers.ones, ())
        self.log_cusp_ranges = self.param("log_cusp_ranges", nn.initializers.zeros, (2,))
        self.embed, self.refine = (orthogonal_dense(self.own_width, gain) for gain in (1.5, 1))
        self.send, self.bias = orthogonal_dense(width, 1), orthogonal_dense(width, 1)
        self.gate = orthogonal_dense(width, 0.5)
        self.filters = orthogonal_dense(width, 0.5, use_bias=False)
        self.layer = [orthogonal_dense(width, 1, use_bias=False) for _ in range(self.layers)]
        self.own_jastrow, self.pair_jastrow, self.jastrow = (zero_dense(1) for _ in range(3))
        self.atomic, self.envelope = (orthogonal_dense(count, 1, use_bias=False) for _ in range(2))
        # The core corrections E. Checkpoints store them under this attribute's name.
        self.mending = [zero_dense(count) for _ in range(3)]
        spins = ["both"] if self.is_mirrored else spin_blocks(self.molecule)
        self.factor = {spin: zero_dense(count) for spin in spins}
        self.term = {spin: orthogonal_dense(count, 0.03, use_bias=False) for spin in spins}
        if self.is_mirrored:  # the mirror images' weight: 1 in a singlet, and -1 in a triplet
            self.parity = self.param("parity", nn.initializers.ones, ())

    def functions(self, positions: Tensor) -> Functions:
        return self.basis(jnp.abs(self.envelope_rate))(positions)

    def electrons(self, positions: Tensor, is_up: Any) -> Electrons:
        """The one-electron quantities at positions[m, 3], for electrons of spins is_up[m, 1]."""

        def with_spin(x: Tensor) -> Tensor:
            return x if self.is_mirrored else jets.concatenate([x * is_up, x * ~is_up])

        functions = self.functions(positions)
        features = jets.tanh(self.embed(with_spin(functions.smooth)))
        features += jets.tanh(self.refine(features))
        has_cores = functions.in_cores is not None
        log_factor = functions.log_factor + self.own_jastrow(features)
        if self.resolves_shells and self.molecule.symbols:
            log_factor -= mean_pair_cusps(self.molecule, positions)
        return Electrons(
            sent=1 + self.send(features),
            gate=1 + self.gate(features),
            bias=self.bias(features),
            orbitals=self.atomic(with_spin(functions.shaped)),
            envelopes=self.envelope(with_spin(functions.spherical)),
            core_corrections=[
                layer(with_spin(functions.in_cores)) for layer in self.mending if has_cores
            ],
            log_factor=log_factor,
        )

    def pairs(self, vectors: Tensor, is_alike: Any, is_distinct: Any) -> Pairs:
        basis, seen = self.pair_basis, space_of(self.molecule).seen(vectors)
        ranges = jnp.exp(self.log_cusp_ranges)
        if isinstance(basis, PairBasis):
            return basis(*seen, is_alike, is_distinct, ranges)
        functions, cusps = basis(vectors, is_alike, is_distinct, ranges)
        return Pairs(functions, cusps + self.pair_jastrow(functions * (basis.reversal > 0)))

    def heard(self, positions: Tensor) -> MessageState:
        """Pass the messages between the electrons at positions[n, 3]."""
        is_up = np.arange(len(positions))[:, None] < self.molecule.n_up
        is_distinct = ~np.eye(len(positions), dtype=bool)[..., None]
        electrons = self.electrons(positions, is_up)
        pairs = self.pairs(jets.differences(positions), is_up[:, None] == is_up, is_distinct)
        messages = jets.convolve(self.filters(pairs.functions), electrons.sent)
        return MessageState(electrons, messages, pairs.cusps.sum() / 2)

    def rows(self, state: MessageState) -> tuple[Tensor, Tensor]:
        """Each electron's orbitals [n, determinants * n], and its features h [n, width]."""
        own, messages = state.electrons, state.messages
        features = jets.weighted_sum(0 * own.gate, [(own.gate, messages)])
        for layer in self.layer:
            features += jets.tanh(layer(features) + own.bias, narrow_tanh)

        def head(layers: dict[str, jets.Dense]) -> Tensor:
            if self.is_mirrored:
                return layers["both"](features)
            return by_spin(self.molecule, layers, features)

        products = [(own.orbitals, head(self.factor)), (own.envelopes, head(self.term))]
        products += zip(own.core_corrections, jets.components(messages), strict=False)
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
        return as_matrices(twist_of(self.molecule).joined(rows))

    def log_psi(self, state: MessageState, positions: Tensor) -> tuple[jax.Array, Tensor]:
        rows, features = self.rows(state)
        is_image = np.arange(self.determinants) % 2 == 1
        weights = jnp.where(is_image, self.parity, 1) if self.is_mirrored else 1
        sign, log_abs = jets.log_sum_determinants(self.matrices(rows), weights)
        jastrow = self.jastrow(features.sum(axis=0)).sum()
        log_abs = log_abs + jastrow + state.electrons.log_factor.sum() + state.cusps
        return twist_of(self.molecule).on_psi(sign, log_abs, positions)

    def __call__(self, positions: Tensor) -> tuple[jax.Array, Tensor]:
        return self.log_psi(self.heard(positions), positions)

    def cache(self, positions: jax.Array) -> Cache:
        state = self.heard(positions)
        return Cache(jnp.asarray(positions), *self.log_psi(state, positions), state)

    def moved(self, before: Cache, electron: jax.Array, to: jax.Array) -> tuple[jax.Array, Cache]:
        """The ratio psi(r_electron -> to[3]) / psi, and the cache after that move.

        Only the moved electron's own functions and its n pairs are computed anew.
        """
        old, messages, cusps = before.kept
        numbers = np.arange(len(messages))[:, None]
        is_moved, is_up = numbers == electron, jnp.reshape(electron < self.molecule.n_up, (1, 1))
        is_alike = (numbers < self.molecule.n_up) == is_up
        new = self.electrons(to[None], is_up)
        old_pairs, new_pairs = (
            self.pairs(before.positions - place, is_alike, ~is_moved)
            for place in (before.positions[electron], to)
        )
        messages += self.filters(new_pairs.functions) * new.sent
        messages -= self.filters(old_pairs.functions) * old.sent[electron]
        reversed_pairs = new_pairs.functions * self.pair_basis.reversal.astype(to.dtype)
        own = short_sum(self.filters(reversed_pairs) * old.sent, axis=0)
        state = MessageState(
            jax.tree.map(partial(jnp.where, is_moved), new, old),
            jnp.where(is_moved, own, messages),
            cusps + jnp.sum(new_pairs.cusps - old_pairs.cusps),
        )
        positions = before.positions_with(electron, to)
        after = Cache(positions, *self.log_psi(state, positions), state)
        return after.over(before), after

    def orbitals(self, positions: jax.Array) -> jax.Array:
        """The Slater matrices that pretraining fits, without the mirror images."""
        rows = self.rows(self.heard(positions))[0] * jnp.exp(self.functions(positions).log_factor)
        matrices = self.matrices(rows / ORBITAL_SCALE)[:: 1 + self.is_mirrored]
        return twist_of(self.molecule).on_orbitals(matrices, positions)

    @nn.nowrap
    def with_decay_rates(self, params: Params, rates: np.ndarray) -> Params:
        return params | {"envelope_rate": np.asarray(TAIL_RATE_SHARE * rates.min(), rates.dtype)}

    @nn.nowrap
    def from_mean_field(self, params: Params, target: Matrices) -> Params:
        """`params` with C, D and E fitted so that the orbitals start as those of `target`."""
        basis, twist = self.basis(params["envelope_rate"]), twist_of(self.molecule)
        count = self.determinants // (1 + self.is_mirrored)
        start = fitted_start(basis, twist.in_parts(target, count), twist.parts * count)

        def layer(up: np.ndarray, down: np.ndarray) -> Params:
            """A layer's parameters, from each spin's coefficients [functions, determinants, n]."""
            if self.is_mirrored:
                kernel = np.stack([up, np.roll(down, self.molecule.n_up, axis=2)], axis=2)
            else:
                kernel = np.concatenate([up, down])
            return {"kernel": ORBITAL_SCALE * kernel.reshape(len(kernel), -1)}

        fitted = params | {"atomic": layer(*start.orbitals)}
        fitted["envelope"] = layer(2 * start.envelopes, 2 * start.envelopes)
        if isinstance(basis, BlochBasis) and not self.molecule.symbols:
            # (D b_i) (V h_i) then displaces each orbital's wave in its own way, which is backflow.
            fitted["envelope"] = {"kernel": basis.turned(fitted["atomic"]["kernel"])}
        if self.is_mirrored:
            fitted["parity"] = start.parity
        if len(basis.cores):
            fitted |= {f"mending_{axis}": layer(*start.core_corrections[axis]) for axis in range(3)}
            gradient = self.pair_basis.usual_gradient
            for name, first_columns in (("filters", gradient), ("send", gradient[:0])):
                kernel = np.array(params[name]["kernel"])
                kernel[:, :3] = 0
                kernel[: len(first_columns), :3] = first_columns
                fitted[name] = params[name] | {"kernel": kernel}
        return jax.tree.map(lambda new, old: np.asarray(new, old.dtype), fitted, params)
