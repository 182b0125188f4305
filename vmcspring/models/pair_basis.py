"""Fixed functions of the vector between two electrons, and their cusp."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from vmcspring import jets
from vmcspring.jets import Tensor
from vmcspring.models.cusps import cusp_part, smooth_part
from vmcspring.systems import Molecule

# The decay rates of further pair functions, per bohr, which resolve the innermost shell.
SHARP_RADIAL_RATES = (12, 30, 75)  # those up to 2 Z are used
SHARP_VECTOR_RATES = (5, 17, 58)  # those up to Z are used


class Pairs(NamedTuple):
    functions: Tensor  # [..., functions]
    cusps: Tensor  # [..., 1]: each pair's term of log|psi|, with Kato's slope


@dataclasses.dataclass(frozen=True)
class PairBasis:
    """Decaying functions of r_i - r_j: radial ones, and the vector times radial ones.

    The set appears twice, first for pairs of like spin and then for pairs of unlike spin.
    """

    radial_rates: tuple[float, ...] = (0.3, 0.8, 2, 5)  # per bohr
    vector_rates: tuple[float, ...] = (0.4, 1.5)  # per bohr
    unit: float = 1  # multiplies every decay length

    @classmethod
    def resolving(cls, molecule: Molecule) -> "PairBasis":
        """The usual functions, and sharper ones down to the size of the innermost shell."""
        charge = 1 / molecule.finest_length if molecule.symbols else 0
        return cls(
            (*cls.radial_rates, *(rate for rate in SHARP_RADIAL_RATES if rate <= 2 * charge)),
            (*cls.vector_rates, *(rate for rate in SHARP_VECTOR_RATES if rate <= charge)),
        )

    @property
    def rates(self) -> np.ndarray:
        return np.tile([*self.radial_rates, *np.repeat(self.vector_rates, 3)], 2)

    @property
    def axes(self) -> np.ndarray:
        """[3, functions]: the Cartesian axis of each vector function, and zero for a radial one."""
        columns = [np.zeros((3, len(self.radial_rates))), *[np.eye(3)] * len(self.vector_rates)]
        return np.tile(np.hstack(columns), 2)

    @property
    def for_alike(self) -> np.ndarray:
        return np.arange(len(self.rates)) < len(self.rates) / 2

    @property
    def reversal(self) -> np.ndarray:
        """The signs [functions] that take the functions of r_i - r_j to those of r_j - r_i."""
        return np.where(self.axes.any(axis=0), -1, 1)

    @property
    def usual_gradient(self) -> np.ndarray:
        """Coefficients [functions, 3] that approximate a typical pair Jastrow term's gradient."""
        return (self.axes * (self.rates == 1.5) * np.where(self.for_alike, 0.35, 0.7)).T

    def __call__(
        self, vectors: Tensor, squares: Tensor, is_alike: Any, is_distinct: Any, ranges: jax.Array
    ) -> Pairs:
        """The functions and the cusp term of each of vectors[..., 3].

        The squared lengths and both masks are [..., 1]. `ranges` [2] are the cusps' ranges in bohr,
        for like and unlike spins. Everything is zero for an electron paired with itself.
        """
        is_vector, for_alike = self.axes.any(axis=0), self.for_alike
        # The sharper a function, the smaller it is made, or it would spike the local energy.
        sizes = np.where(is_vector, np.minimum(self.rates, 0.8), np.minimum(1, self.rates**-1.5))
        tables = self.rates / self.unit, self.axes / self.unit, sizes
        rates, axes, sizes = (table.astype(vectors.dtype) for table in tables)
        squares += (~is_distinct).astype(vectors.dtype)
        lengths = jets.elementwise(jnp.sqrt, squares)
        is_used = is_distinct & (is_alike == for_alike)

        def radial(r: jax.Array) -> jax.Array:
            # Between unlike spins, psi's part with l = 1 has a kink that the cusp does not give it.
            seen = jnp.where(is_vector & ~for_alike, r, smooth_part(r, 1 / rates))
            return is_used * sizes * jnp.exp(-rates * seen)

        def cusp(r: jax.Array) -> jax.Array:
            like, unlike = cusp_part(r, ranges[0]) / 4, cusp_part(r, ranges[1]) / 2
            return is_distinct * jnp.where(is_alike, like, unlike)

        angular = jets.linear(lambda v: v @ axes, vectors) + (~is_vector).astype(vectors.dtype)
        return Pairs(jets.elementwise(radial, lengths) * angular, jets.elementwise(cusp, lengths))
