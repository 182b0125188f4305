"""A network for periodic cells: `MessageNet` on Bloch functions."""

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from vmcspring import jets
from vmcspring.array_types import Params
from vmcspring.errors import InputError
from vmcspring.jets import Tensor
from vmcspring.models.base import register_model
from vmcspring.models.bloch_basis import BlochBasis
from vmcspring.models.cell_pairs import CellPairs
from vmcspring.models.determinants import zero_dense
from vmcspring.models.messagenet import MessageNet, MessageState
from vmcspring.models.pair_basis import Pairs
from vmcspring.models.parts import Matrices
from vmcspring.models.space.periodic import projected
from vmcspring.systems import Cell

WIDEST_SPACING = 2.0  # bohr; a valence shell's r_s, however much vacuum lies around it


@register_model("cellnet")
class CellNet(MessageNet):
    """`MessageNet` with a `BlochBasis` for the orbitals and `CellPairs` for the messages.

    The pair functions that are even in r_i - r_j also enter the Jastrow factor directly.

    In the electron gas, D b_i (see `MessageNet`) starts as each orbital's plane wave with its phase
    advanced by pi / 2. The term (D b_i) (V h_i) then displaces the wave, which is backflow, and
    each orbital has its own displacement.

    At a general twist k the network makes two real periodic matrices for each determinant, its real
    and imaginary parts, and psi has the factor exp(i k . sum r_i). All parameters are real.
    """

    determinants: int = 2

    periodic = True
    recipe = "periodic"
    psi_version = 1

    @property
    def cell(self) -> Cell:
        if self.molecule.cell is None:
            raise InputError("model.name=cellnet needs a periodic cell. Set system.cell.")
        return self.molecule.cell

    @property
    def real_matrices_per_determinant(self) -> int:
        return 1 if self.cell.is_real else 2

    @property
    def pair_functions(self) -> CellPairs:
        spacing = self.cell.radius_per(self.molecule.n_electrons)
        if self.molecule.symbols:
            return CellPairs(self.cell, 1, min(spacing, WIDEST_SPACING))
        return CellPairs(self.cell, spacing, spacing)

    @property
    def reversal(self) -> np.ndarray:
        return self.pair_functions.reversal

    @nn.nowrap
    def basis(self, kappa: jax.Array) -> BlochBasis:
        return BlochBasis(self.molecule, kappa)

    def setup(self) -> None:
        super().setup()
        self.pair_jastrow = zero_dense(1)

    def pairs(self, vectors: Tensor, is_alike: np.ndarray, is_distinct: np.ndarray) -> Pairs:
        # The depth of the gas's correlation hole in log psi grows as r_s^(3/4), by the plasmon.
        ranges = self.pair_functions.unit**0.75 * jnp.exp(self.log_cusp_ranges)
        functions, cusps = self.pair_functions(vectors, is_alike, is_distinct, ranges)
        return Pairs(functions, cusps + self.pair_jastrow(functions * (self.reversal > 0)))

    def matrices(self, rows: Tensor) -> Tensor:
        if self.cell.is_real:
            return super().matrices(rows)
        half = rows.shape[-1] // 2
        return super().matrices(jets.linear(lambda x: x[..., :half] + 1j * x[..., half:], rows))

    def log_psi(self, state: MessageState, positions: Tensor) -> tuple[jax.Array, Tensor]:
        sign, log_abs = super().log_psi(state, positions)
        if self.cell.is_real:
            return sign, log_abs
        return jets.with_phase(sign, log_abs, self._angles(positions).sum())

    def _angles(self, positions: Tensor) -> Tensor:
        """k . r_i as [n, 1]."""
        return projected(positions, self.cell.wavevector[:, None])

    def orbitals(self, positions: jax.Array) -> jax.Array:
        matrices = super().orbitals(positions)
        return matrices if self.cell.is_real else matrices * jnp.exp(1j * self._angles(positions))

    @nn.nowrap
    def from_mean_field(self, params: Params, target: Matrices) -> Params:
        def real_and_imaginary(positions: jax.Array) -> jax.Array:
            count = self.determinants // (1 + self.is_mirrored)
            u = target(positions) * jnp.exp(-1j * self._angles(positions))
            u = jnp.broadcast_to(u, (count, *u.shape[-2:]))
            return jnp.concatenate([u.real, u.imag])

        fitted = super().from_mean_field(
            params, target if self.cell.is_real else real_and_imaginary
        )
        if self.molecule.symbols:
            return fitted
        kernel = fitted["atomic"]["kernel"]
        blocks = kernel.reshape(-1, 2, len(self.basis(jnp.ones(())).wavevectors), kernel.shape[1])
        turned = (blocks[:, ::-1] * [[[1]], [[-1]]]).reshape(kernel.shape).astype(kernel.dtype)
        return fitted | {"envelope": {"kernel": turned}}
