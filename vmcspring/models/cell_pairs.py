"""Fixed functions of the vector between two electrons in a periodic cell."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from vmcspring import jets
from vmcspring.jets import Tensor
from vmcspring.models.cusps import smooth_part
from vmcspring.models.pair_basis import PairBasis, Pairs
from vmcspring.models.space.periodic import Periodic, plane_waves
from vmcspring.parallel.backend.fusion import stored, storing
from vmcspring.systems import Cell, Molecule
from vmcspring.systems.lattice import integer_box, one_of_each_sign

# Five shells and three vectors, for like spins and then again for unlike, in electron spacings.
CENTERS = np.tile([0.2, 0.5, 0.85, 1.25, 1.7, *[0.3] * 3, *[0.8] * 3, *[1.4] * 3], 2)
AXES = np.tile(np.hstack([np.zeros((3, 5)), *[np.eye(3)] * 3]), 2)
IS_VECTOR = AXES.any(axis=0)
FOR_ALIKE = np.arange(len(CENTERS)) < len(CENTERS) / 2
WIDTHS = np.where(IS_VECTOR, 0.45, 0.25 + 0.1 * CENTERS)
SHELL_SIZE = 0.3  # the amplitude of each Gaussian shell
WAVE_SIZE = 0.1  # the amplitude of each plane wave
WAVES = 27  # the fewest reciprocal lattice vectors G to take, counting zero and both signs
WIDEST_SPACING = 2.0  # bohr; a valence shell's r_s, however much vacuum lies around it


@dataclasses.dataclass(frozen=True)
class CellPairs:
    """The pair basis of a cell: `PairBasis`, Gaussian shells, and the longest plane waves.

    Across a cell the functions of `PairBasis` are so nearly linearly dependent that the optimizer's
    damping would keep training from telling them apart. The shells make up for that. Each
    function's mean over the cell is subtracted, so that a sum of messages stays small however many
    electrons there are.
    """

    cell: Cell
    near: PairBasis
    spacing: float  # bohr; the unit of the shells' centres and widths

    @classmethod
    def of(cls, molecule: Molecule, near: PairBasis) -> "CellPairs":
        """In the electron gas, every length scales with the electrons' spacing."""
        assert molecule.cell is not None
        spacing = molecule.cell.radius_per(molecule.n_electrons)
        if molecule.symbols:
            return cls(molecule.cell, near, min(spacing, WIDEST_SPACING))
        return cls(molecule.cell, dataclasses.replace(near, unit=spacing), spacing)

    @property
    def usual_gradient(self) -> np.ndarray:
        return self.near.usual_gradient

    @property
    def waves(self) -> np.ndarray:
        return one_of_each_sign(self.cell.lattice.reciprocal.shells(WAVES)[1:])

    @property
    def reversal(self) -> np.ndarray:
        of_waves = np.tile(np.repeat([1, -1], len(self.waves)), 2)
        return np.r_[self.near.reversal, np.where(IS_VECTOR, -1, 1), of_waves]

    def __call__(self, vectors: Tensor, is_alike: Any, is_distinct: Any, ranges: Any) -> Pairs:
        # The depth of the gas's correlation hole in log psi grows as r_s^(3/4), by the plasmon.
        local, cusps = self._local(vectors, is_alike, is_distinct, self.near.unit**0.75 * ranges)
        parts = [
            part - is_distinct * jnp.where(is_alike, *means.astype(vectors.dtype))
            for part, means in zip(local, _means(self), strict=True)
        ]
        waves = _stored(plane_waves(vectors, self.waves))
        parts += [waves * (WAVE_SIZE * (is_distinct & spin)) for spin in (is_alike, ~is_alike)]
        return Pairs(_stored(jets.concatenate(list(map(_stored, parts)))), cusps)

    def _local(
        self, vectors: Tensor, is_alike: Any, is_distinct: Any, ranges: Any
    ) -> tuple[list[Tensor], Tensor]:
        seen, squares = Periodic(self.cell.vectors).seen(vectors)
        near = self.near(seen, squares, is_alike, is_distinct, ranges)
        tables = CENTERS, WIDTHS, AXES / (self.spacing * (0.5 + CENTERS)), ~IS_VECTOR
        centers, widths, axes, ones = (table.astype(vectors.dtype) for table in tables)
        is_used = is_distinct & (is_alike == FOR_ALIKE)

        def radial(square: jax.Array) -> jax.Array:
            length = smooth_part(jnp.sqrt(square) / self.spacing, 0.5)
            return is_used * SHELL_SIZE * jnp.exp(-(((length - centers) / widths) ** 2))

        shells = jets.elementwise(radial, squares + (~is_distinct).astype(vectors.dtype))
        return [near.functions, shells * (jets.linear(lambda v: v @ axes, seen) + ones)], near.cusps


def _stored(x: Tensor) -> Tensor:
    """Keep XLA from fusing x into a concatenation, where it would not be vectorized."""
    return jets.linear(stored, x)


@functools.lru_cache(maxsize=16)
def _means(pairs: CellPairs) -> list[np.ndarray]:
    """The rough mean over the cell of each local function, [like and unlike spins, functions]."""
    points = integer_box(4) + 0.5
    with jax.ensure_compile_time_eval(), storing(False):
        vectors = jnp.asarray(points / 9 @ pairs.cell.lattice.basis, np.float32)
        spins = np.array([True, False])[:, None, None]
        local = pairs._local(vectors, spins, np.array([True]), jnp.ones(2))[0]
    is_even = pairs.near.reversal > 0, ~IS_VECTOR
    return [np.asarray(x).mean(axis=1) * even for x, even in zip(local, is_even, strict=True)]
