"""A network for periodic cells: `MessageNet` on Bloch functions."""

import functools

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from vmcspring import jets
from vmcspring.aliases import Params
from vmcspring.backend.fusion import stored, storing
from vmcspring.errors import InputError
from vmcspring.jets import Tensor
from vmcspring.models.base import register_model
from vmcspring.models.bloch_basis import BlochBasis
from vmcspring.models.messagenet import Heard, MessageNet
from vmcspring.models.pair_basis import REVERSAL, Pairs, pair_basis
from vmcspring.models.parts import Matrices
from vmcspring.space import space_of
from vmcspring.space.periodic import Periodic, plane_waves, projected
from vmcspring.systems import Cell
from vmcspring.systems.lattice import integer_box, one_of_each_sign

PAIR_WAVES = 19  # at least so many of the shortest G, with zero and both signs
WAVE_SIZE = 0.1


def _stored(x: Tensor) -> Tensor:
    """Fused with a concatenation, its parts would not be vectorized."""
    return jets.linear(stored, x)


@functools.lru_cache(maxsize=16)
def _means_over(cell: Cell, unit: float) -> np.ndarray:
    """Of the `pair_basis` over the cell, roughly: [like and unlike spins, functions]."""
    points = (integer_box(4) + 0.5) / 9 @ cell.lattice.basis
    with jax.ensure_compile_time_eval(), storing(False):
        seen = Periodic(cell.vectors).seen(jnp.asarray(points, np.float32))
        spins = np.array([True, False])[:, None, None]
        functions = pair_basis(*seen, spins, np.array([True]), jnp.ones(2), unit).functions
    return np.asarray(functions).mean(axis=1) * (REVERSAL > 0)


@register_model("cellnet")
class CellNet(MessageNet):
    """Its pairs also have the longest plane waves, which carry the correlation across the cell.

    In the gas, D b_i starts as each plane wave a quarter turn on. Then (D b_i) (V h_i) shifts it,
    which is backflow, by an amount of each orbital's own.

    At a general twist k it makes twice the determinants, as the real and the imaginary parts of
    periodic ones, and psi has the factor exp(i k . sum r_i). Its parameters are real all the same.
    """

    determinants: int = 2

    periodic = True

    @property
    def cell(self) -> Cell:
        if self.molecule.cell is None:
            raise InputError("model.name=cellnet needs a periodic cell. Set system.cell.")
        return self.molecule.cell

    @property
    def parts(self) -> int:
        return 1 if self.cell.is_real else 2

    @property
    def length(self) -> float:
        """Over which pairs are correlated, in bohr: the gas's r_s, or about a bond's radius."""
        return 1 if self.molecule.symbols else self.cell.radius_per(self.molecule.n_electrons)

    @property
    def pair_waves(self) -> np.ndarray:
        return one_of_each_sign(self.cell.lattice.reciprocal.shells(PAIR_WAVES)[1:])

    @property
    def reversal(self) -> np.ndarray:
        return np.r_[REVERSAL, np.tile(np.repeat([1, -1], len(self.pair_waves)), 2)]

    @nn.nowrap
    def basis(self, kappa: jax.Array) -> BlochBasis:
        return BlochBasis(self.molecule, kappa)

    def pairs(self, vectors: Tensor, is_alike: np.ndarray, is_distinct: np.ndarray) -> Pairs:
        # The depth of the gas's correlation hole in log psi grows as r_s^(3/4), by the plasmon.
        ranges = self.length**0.75 * jnp.exp(self.log_cusp_ranges)
        seen = space_of(self.molecule).seen(vectors)
        near = pair_basis(*seen, is_alike, is_distinct, ranges, self.length)
        waves = _stored(plane_waves(vectors, self.pair_waves))
        # Without their means, the messages stay small however many electrons send them.
        means = _means_over(self.cell, self.length).astype(vectors.dtype)
        parts = [near.functions - is_distinct * jnp.where(is_alike, *means)]
        parts += [waves * (WAVE_SIZE * (is_distinct & spin)) for spin in (is_alike, ~is_alike)]
        return near._replace(functions=_stored(jets.concatenate(list(map(_stored, parts)))))

    def matrices(self, rows: Tensor) -> Tensor:
        if self.cell.is_real:
            return super().matrices(rows)
        half = rows.shape[-1] // 2
        return super().matrices(jets.linear(lambda x: x[..., :half] + 1j * x[..., half:], rows))

    def log_psi(self, heard: Heard, positions: Tensor) -> tuple[jax.Array, Tensor]:
        sign, log_abs = super().log_psi(heard, positions)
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
        def periodic_parts(positions: jax.Array) -> jax.Array:
            count = self.determinants // (1 + self.is_mirrored)
            u = target(positions) * jnp.exp(-1j * self._angles(positions))
            return jnp.repeat(jnp.stack([u.real, u.imag]), count, axis=0)

        fitted = super().from_mean_field(params, target if self.cell.is_real else periodic_parts)
        if self.molecule.symbols:
            return fitted
        kernel = fitted["atomic"]["kernel"]
        blocks = kernel.reshape(-1, 2, len(self.basis(jnp.ones(())).wavevectors), kernel.shape[1])
        turned = (blocks[:, ::-1] * [[[1]], [[-1]]]).reshape(kernel.shape).astype(kernel.dtype)
        return fitted | {"envelope": {"kernel": turned}}
